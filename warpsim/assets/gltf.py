"""glTF and GLB meshes, posed as the file's nodes place them. A node's primitives become one mesh."""

from functools import partial
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.files import left_out
from warpsim.assets.gltf_document import Document
from warpsim.assets.gltf_looks import baked_transform, read_looks, uv_set_name
from warpsim.assets.gltf_rig import GltfRig
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, check_indices, posed_asset, scalar_primvar
from warpsim.assets.rig import UNMOVED, compose
from warpsim.assets.vrm import with_avatar
from warpsim.documents import Json
from warpsim.errors import notice
from warpsim.runtime.limits import MOST_VERTICES, check_count

_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_PATHS = ("TRANSLATION", "ROTATION", "SCALE")
_MOVING = ("POSITION", "JOINTS_", "WEIGHTS_")
_READ = (*_MOVING, "NORMAL", "TANGENT", "TEXCOORD_", "COLOR_0")


def read_gltf(path: Path) -> Asset:
    document = Document(path)
    looks = read_looks(document)
    rig, meshes = GltfRig(document), []
    for index in document.shown_nodes():
        node = document.json["nodes"][index]
        if "mesh" in node and (primitives := _surface_primitives(document, node)):
            mesh = _mesh(document, node, primitives, looks)
            binding = _binding(document, _with_own_points(primitives)[0])
            instances = _instances(document, node, len(mesh.points)) if len(mesh.counts) else []
            meshes += [mesh] * len(instances)
            for offset in instances:
                rig.add_mesh(index, offset, mesh.points, *binding)
    return posed_asset(meshes, with_avatar(rig.build(), document.json, rig.nodes))


def _instances(document: Document, node: Json, points: int) -> list[Floats]:
    """Each one's matrix in the node."""
    given = node.get("extensions", {}).get("EXT_mesh_gpu_instancing", {}).get("attributes", {})
    read = {path: document.accessor(given[name]) for path, name in enumerate(_PATHS) if name in given}
    count = max(map(len, read.values()), default=1)
    check_count(count * points, MOST_VERTICES, "vertices, with its instances")
    parts = np.tile(UNMOVED, (count, 1, 1))
    for path, values in read.items():
        parts[:, path, : values.shape[1]] = values
    return list(compose(parts))


def _with_own_points(primitives: list[Json]) -> tuple[list[Json], list[int]]:
    """One primitive for each set of points that they use, and which of those sets each one has."""
    keys = [
        repr(
            (
                sorted(item for item in primitive["attributes"].items() if item[0].startswith(_MOVING)),
                primitive.get("targets"),
            )
        )
        for primitive in primitives
    ]
    distinct = list(dict.fromkeys(keys))
    return [primitives[keys.index(key)] for key in distinct], [distinct.index(key) for key in keys]


def _surface_primitives(document: Document, node: Json) -> list[Json]:
    primitives = document.json["meshes"][node["mesh"]]["primitives"]
    kept = [p for p in primitives if p.get("mode", _TRIANGLES) >= _TRIANGLES and "POSITION" in p["attributes"]]
    if len(kept) < len(primitives):
        notice(f"{document.path}: the points and lines of mesh {node['mesh']} are left out")
    return kept


def _triangles(document: Document, primitive: Json, point_count: int) -> Ints:
    index = document.accessor(primitive["indices"])[:, 0] if "indices" in primitive else np.arange(point_count)
    check_indices(index, point_count, "a face", "point")
    i = np.arange(max(len(index) - 2, 0))
    if primitive.get("mode") == _STRIP:
        return index[np.stack([i, i + 1 + i % 2, i + 2 - i % 2], axis=1)]
    if primitive.get("mode") == _FAN:
        return index[np.stack([i + 1, i + 2, 0 * i], axis=1)]
    return index.reshape(-1, 3)


def _mesh(document: Document, node: Json, primitives: list[Json], looks: tuple[Look, ...]) -> Mesh:
    source = document.json["meshes"][node["mesh"]]
    materials: list[Json]
    materials = [document.json["materials"][p["material"]] if "material" in p else {} for p in primitives]
    sizes = [_point_count(document, primitive) for primitive in primitives]
    faces = [_triangles(document, p, size) for p, size in zip(primitives, sizes, strict=True)]
    owners, owner = _with_own_points(primitives)
    first_point = offsets([_point_count(document, primitive) for primitive in owners])[owner]
    corners, index = (
        np.concatenate([part + start for part, start in zip(faces, first, strict=False)]).ravel()
        for first in (first_point, offsets(sizes))
    )
    names = {name for p in primitives for name in p["attributes"]}
    painted = _custom_scalars(document, primitives)
    left_out(document.path, [f"attribute {name}" for name in sorted(names - painted) if not name.startswith(_READ)])

    attribute = partial(_attribute, document, primitives)
    uv_sets = {}
    for name in sorted(name for name in names if name.startswith("TEXCOORD_")):
        transforms = np.repeat([baked_transform(material, int(name[9:])) for material in materials], sizes, axis=0)
        uvs = np.einsum("nij,nj->ni", transforms[:, :2, :2], attribute(name, 2)) + transforms[:, :2, 2]
        uv_sets[uv_set_name(int(name[9:]))] = CornerValues(uvs * [1, -1] + [0, 1], index)  # glTF's v points down
    has_normals, has_tangents = (all(name in p["attributes"] for p in primitives) for name in ("NORMAL", "TANGENT"))
    left_out(document.path, ["tangents that only a part of a mesh has"] * ("TANGENT" in names and not has_tangents))
    rgba = attribute("COLOR_0", 4, 1.0)
    mesh = Mesh(
        name=node.get("name") or source.get("name") or f"mesh{node['mesh']}",
        points=_attribute(document, owners, "POSITION", 3),
        counts=np.full(len(corners) // 3, 3),
        corners=corners,
        uv_sets=uv_sets,
        normals=CornerValues(attribute("NORMAL", 3), index) if has_normals else None,
        colors=CornerValues(rgba[:, :3], index) if "COLOR_0" in names else None,
        looks=looks,
        face_looks=np.repeat([p.get("material", -1) for p in primitives], [len(part) for part in faces]),
        double_sided=any(material.get("doubleSided") for material in materials),
        tangents=CornerValues(attribute("TANGENT", 4, 1.0), index) if has_normals and has_tangents else None,
        primvars={name: scalar_primvar(attribute(name, 1), index) for name in sorted(painted)},
    )
    return mesh.with_opacities(CornerValues(rgba[:, 3:], index))


def _custom_scalars(document: Document, primitives: list[Json]) -> set[str]:
    """The attributes that can be painted maps."""
    listed = [item for primitive in primitives for item in primitive["attributes"].items()]
    return {name for name, at in listed if name.startswith("_") and document.json["accessors"][at]["type"] == "SCALAR"}


def _point_count(document: Document, primitive: Json) -> int:
    count: int = document.json["accessors"][primitive["attributes"]["POSITION"]]["count"]
    check_count(count, MOST_VERTICES, "vertices")
    return count


def _attribute(
    document: Document, primitives: list[Json], name: str, width: int, fallback: float = 0.0, target: int = -1
) -> Floats:
    """Over all primitives, of the mesh itself or of one of its morph targets."""
    parts = []
    for primitive in primitives:
        accessors = (
            dict(enumerate(primitive.get("targets", []))).get(target, {}) if target >= 0 else primitive["attributes"]
        )
        parts.append(np.full((_point_count(document, primitive), width), fallback))
        if name in accessors:
            values = document.accessor(accessors[name])[:, :width]
            parts[-1][:, : values.shape[1]] = values
    return np.concatenate(parts)


def _binding(document: Document, primitives: list[Json]) -> tuple[Ints, Floats, list[Floats]]:
    """Joints, weights and morph offsets."""
    attribute = partial(_attribute, document, primitives)
    sets = sorted({name[7:] for p in primitives for name in p["attributes"] if name.startswith("JOINTS_")})
    joints, weights = (
        np.hstack([attribute("", 0), *(attribute(f"{k}_{n}", 4) for n in sets)]) for k in ("JOINTS", "WEIGHTS")
    )
    targets = max(len(primitive.get("targets", [])) for primitive in primitives)
    return joints.astype(np.int64), weights, [attribute("POSITION", 3, target=target) for target in range(targets)]
