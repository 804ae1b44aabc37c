"""glTF and GLB meshes, posed as the file's nodes place them. A node's primitives become one mesh."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.gltf_document import Document
from warpsim.assets.gltf_looks import read_looks, uv_set_name, uv_transform
from warpsim.assets.gltf_rig import GltfRig
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, check_indices, posed_asset, surface_asset
from warpsim.errors import notice
from warpsim.limits import MOST_VERTICES, check_count

_TRIANGLES, _STRIP, _FAN = 4, 5, 6


def read_gltf(path: Path) -> Asset:
    document = Document(path)
    looks = read_looks(document)
    rig, meshes = GltfRig(document), []
    for index in document.shown_nodes():
        node = document.json["nodes"][index]
        if "mesh" in node and (primitives := _surface_primitives(document, node)):
            mesh = _mesh(document, node, primitives, looks)
            if len(mesh.counts):
                meshes.append(mesh)
                rig.add_mesh(index, mesh.points, *_binding(document, primitives))
    return posed_asset(surface_asset(meshes), rig.build())


def _surface_primitives(document: Document, node: dict[str, Any]) -> list[dict[str, Any]]:
    primitives = document.json["meshes"][node["mesh"]]["primitives"]
    kept = [p for p in primitives if p.get("mode", _TRIANGLES) >= _TRIANGLES and "POSITION" in p["attributes"]]
    if len(kept) < len(primitives):
        notice(f"{document.path}: the points and lines of mesh {node['mesh']} are left out")
    return kept


def _triangles(document: Document, primitive: dict[str, Any], point_count: int) -> Ints:
    index = document.accessor(primitive["indices"])[:, 0] if "indices" in primitive else np.arange(point_count)
    check_indices(index, point_count, "a face", "point")
    i = np.arange(max(len(index) - 2, 0))
    if primitive.get("mode") == _STRIP:
        return index[np.stack([i, i + 1 + i % 2, i + 2 - i % 2], axis=1)]
    if primitive.get("mode") == _FAN:
        return index[np.stack([i + 1, i + 2, 0 * i], axis=1)]
    return index.reshape(-1, 3)


def _mesh(document: Document, node: dict[str, Any], primitives: list[dict[str, Any]], looks: tuple[Look, ...]) -> Mesh:
    source = document.json["meshes"][node["mesh"]]
    materials: list[dict[str, Any]]
    materials = [document.json["materials"][p["material"]] if "material" in p else {} for p in primitives]
    sizes = [_point_count(document, primitive) for primitive in primitives]
    faces = [_triangles(document, p, size) for p, size in zip(primitives, sizes, strict=True)]
    corners = np.concatenate([part + start for part, start in zip(faces, offsets(sizes), strict=False)]).ravel()
    names = {name for p in primitives for name in p["attributes"]}

    attribute = partial(_attribute, document, primitives)
    uv_sets = {}
    transforms = np.repeat([uv_transform(material) for material in materials], sizes, axis=0)
    for name in sorted(name for name in names if name.startswith("TEXCOORD_")):
        uvs = np.einsum("nij,nj->ni", transforms[:, :, :2], attribute(name, 2)) + transforms[:, :, 2]
        uv_sets[uv_set_name(int(name[9:]))] = CornerValues(uvs * [1, -1] + [0, 1], corners)  # glTF's v points down
    has_normals = all("NORMAL" in p["attributes"] for p in primitives)
    return Mesh(
        name=node.get("name") or source.get("name") or f"mesh{node['mesh']}",
        points=attribute("POSITION", 3),
        counts=np.full(len(corners) // 3, 3),
        corners=corners,
        uv_sets=uv_sets,
        normals=CornerValues(attribute("NORMAL", 3), corners) if has_normals else None,
        colors=CornerValues(attribute("COLOR_0", 3, 1.0), corners) if "COLOR_0" in names else None,
        looks=looks,
        face_looks=np.repeat([p.get("material", -1) for p in primitives], [len(part) for part in faces]),
        double_sided=any(material.get("doubleSided") for material in materials),
    )


def _point_count(document: Document, primitive: dict[str, Any]) -> int:
    count: int = document.json["accessors"][primitive["attributes"]["POSITION"]]["count"]
    check_count(count, MOST_VERTICES, "vertices")
    return count


def _attribute(
    document: Document, primitives: list[dict[str, Any]], name: str, width: int, fallback: float = 0.0, target: int = -1
) -> Floats:
    """Over all primitives, of the mesh itself or of one of its morph targets."""
    parts = []
    for primitive in primitives:
        accessors = (
            dict(enumerate(primitive.get("targets", []))).get(target, {}) if target >= 0 else primitive["attributes"]
        )
        parts.append(np.full((_point_count(document, primitive), width), fallback))
        if name in accessors:
            parts[-1][:] = document.accessor(accessors[name])[:, :width]
    return np.concatenate(parts)


def _binding(document: Document, primitives: list[dict[str, Any]]) -> tuple[Ints, Floats, list[Floats]]:
    """Joints, weights and morph offsets."""
    attribute = partial(_attribute, document, primitives)
    sets = sorted({name[7:] for p in primitives for name in p["attributes"] if name.startswith("JOINTS_")})
    joints, weights = (
        np.hstack([attribute("", 0), *(attribute(f"{k}_{n}", 4) for n in sets)]) for k in ("JOINTS", "WEIGHTS")
    )
    targets = max(len(primitive.get("targets", [])) for primitive in primitives)
    return joints.astype(np.int64), weights, [attribute("POSITION", 3, target=target) for target in range(targets)]
