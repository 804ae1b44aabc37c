"""glTF and GLB meshes, posed as the file's nodes place them. A node's primitives become one mesh."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.gltf_document import Document
from warpsim.assets.gltf_looks import read_looks, uv_set_name, uv_transform
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, check_indices, surface_asset
from warpsim.errors import notice

_TRIANGLES, _STRIP, _FAN = 4, 5, 6


def read_gltf(path: Path) -> Asset:
    document = Document(path)
    looks = read_looks(document)
    meshes = []
    for index in document.shown_nodes():
        node = document.json["nodes"][index]
        if "mesh" in node and (primitives := _surface_primitives(document, node)):
            mesh = _mesh(document, node, primitives, looks)
            matrix = document.world_matrices[index]
            meshes.append(mesh if "skin" in node else mesh.transformed(matrix[:3, :3], matrix[:3, 3]))
    return surface_asset(meshes)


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
    sizes = [document.json["accessors"][p["attributes"]["POSITION"]]["count"] for p in primitives]
    faces = [_triangles(document, p, size) for p, size in zip(primitives, sizes, strict=True)]
    corners = np.concatenate([part + start for part, start in zip(faces, offsets(sizes), strict=False)]).ravel()
    names = {name for p in primitives for name in p["attributes"]}

    def attribute(name: str, width: int, fallback: float = 0.0) -> Floats:
        parts = []
        for primitive, size in zip(primitives, sizes, strict=True):
            values = np.full((size, width), fallback)
            if name in primitive["attributes"]:
                values[:] = document.accessor(primitive["attributes"][name])[:, :width]
            weights = node.get("weights", source.get("weights", []))
            for weight, target in zip(weights, primitive.get("targets", []), strict=False):
                if weight and name in target:
                    values += weight * document.accessor(target[name])[:, :width]
            parts.append(values)
        return np.concatenate(parts)

    uv_sets = {}
    transforms = np.repeat([uv_transform(material) for material in materials], sizes, axis=0)
    for name in sorted(name for name in names if name.startswith("TEXCOORD_")):
        uvs = np.einsum("nij,nj->ni", transforms[:, :, :2], attribute(name, 2)) + transforms[:, :, 2]
        uv_sets[uv_set_name(int(name[9:]))] = CornerValues(uvs * [1, -1] + [0, 1], corners)  # glTF's v points down
    has_normals = all("NORMAL" in p["attributes"] for p in primitives)
    mesh = Mesh(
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
    if "skin" not in node:
        return mesh

    skin = document.json["skins"][node["skin"]]
    joints = np.array([document.world_matrices[joint] for joint in skin["joints"]])
    if "inverseBindMatrices" in skin:
        joints = joints @ document.accessor(skin["inverseBindMatrices"]).reshape(-1, 4, 4).mT[: len(joints)]
    sets = [name[7:] for name in sorted(names) if name.startswith("JOINTS_")]
    index = np.hstack([attribute(f"JOINTS_{n}", 4) for n in sets]).astype(np.int64)
    weights = np.hstack([attribute(f"WEIGHTS_{n}", 4) for n in sets])
    weights[weights.sum(axis=1) == 0, 0] = 1.0
    blend = np.einsum("nk,nkij->nij", weights / weights.sum(axis=1, keepdims=True), joints[index])
    normals = mesh.normals and CornerValues(np.einsum("nij,nj->ni", blend[:, :3, :3], mesh.normals.values), corners)
    points = np.einsum("nij,nj->ni", blend[:, :3, :3], mesh.points) + blend[:, :3, 3]
    return replace(mesh, points=points, normals=normals)
