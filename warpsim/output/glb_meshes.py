"""Meshes as glTF primitives, whose vertices are split wherever a corner has values of its own."""

import numpy as np

from warpsim.arrays import Floats, Ints, coordinate_rows, distinct_rows
from warpsim.assets.model import OPACITY, CornerValues, Mesh
from warpsim.assets.rig import Rig
from warpsim.baking.weights import Weights
from warpsim.documents import Json
from warpsim.geometry.normals import MovingNormals
from warpsim.output.glb_file import INDICES, VERTICES, GlbFile
from warpsim.output.glb_materials import PAINT, GlbMaterials


class GlbMesh:
    def __init__(self, file: GlbFile, mesh: Mesh) -> None:
        self._file, self._mesh = file, mesh
        given = _corner_attributes(mesh)
        kinds = [distinct_rows(attribute.values)[1][attribute.index] for attribute in given.values()]
        first, self._index = distinct_rows(np.column_stack([mesh.corners, *kinds]))
        self._vertex = mesh.corners[first]
        self._values: dict[str, np.ndarray] = {
            name: attribute.values[attribute.index[first]] for name, attribute in given.items()
        }
        self._values["POSITION"] = mesh.points[self._vertex]
        self._morphs: Json = {}
        self._targets: list[Json] = []

    def add_weights(self, rig: Rig, first: int) -> None:
        """The rig's vertices from `first` on are its own."""
        weights = Weights.strongest(rig.weights[first + self._vertex])
        shares = weights.shares.astype(np.float32)
        shares[:, 0] += 1.0 - shares.sum(axis=1)
        self._values |= {"JOINTS_0": weights.joints * (shares > 0), "WEIGHTS_0": shares}

    def add_morphs(self, rig: Rig, first: int, linear: Floats) -> Ints:
        """Returns the targets that move it. `linear` takes the rig's bind pose to the mesh's space."""
        morphs = rig.morphs[coordinate_rows(first + self._vertex)]
        targets = np.unique(morphs.indices)
        for target in targets:
            offsets = morphs[:, [target]].toarray().reshape(-1, 3) @ linear.T
            self._targets.append({"POSITION": self._file.accessor(offsets, target=VERTICES, bounds=True)})
        names = [rig.morph_names[target] for target in targets]
        self._morphs = (
            {"weights": rig.morph_defaults[targets].tolist(), "extras": {"targetNames": names}} if names else {}
        )
        return targets

    def write(self, materials: GlbMaterials) -> int:
        mesh, file = self._mesh, self._file
        attributes = {
            name: file.accessor(
                values, "uint16" if name == "JOINTS_0" else "float32", VERTICES, bounds=name == "POSITION"
            )
            for name, values in self._values.items()
        }
        of_faces = mesh.face_looks if mesh.looks and mesh.face_looks is not None else np.full(len(mesh.counts), -1)
        looks = np.repeat(of_faces, mesh.counts - 2)
        triangles, primitives = self._index[mesh.triangle_corners()], []
        for look in dict.fromkeys(looks.tolist()):
            indices = file.accessor(
                triangles[looks == look].ravel(), "uint16" if len(self._vertex) < 2**16 - 1 else "uint32", INDICES
            )
            material = materials.material(
                mesh.looks[look] if look >= 0 else PAINT, list(mesh.uv_sets), mesh.double_sided
            )
            targets = {"targets": self._targets} if self._targets else {}
            primitives.append({"attributes": attributes, "indices": indices, "material": material} | targets)
        return file.add("meshes", {"name": mesh.name, "primitives": primitives} | self._morphs)


def _corner_attributes(mesh: Mesh) -> dict[str, CornerValues]:
    normals, corners = MovingNormals(mesh), np.arange(len(mesh.corners))
    given = {"NORMAL": CornerValues(_or_up(normals.rest), normals.index)}
    if tangents := mesh.tangents:
        given["TANGENT"] = CornerValues(np.c_[_or_up(tangents.values[:, :3]), tangents.values[:, 3]], tangents.index)
    colors = None if mesh.colors is None or (mesh.looks and len(mesh.colors.values) == 1) else mesh.colors
    if opacity := mesh.primvars.get(OPACITY):
        rgb = colors.values[colors.index, :3] if colors else np.ones((len(corners), 3))
        given["COLOR_0"] = CornerValues(np.c_[rgb, opacity.data.values[opacity.data.index, 0]].clip(0, 1), corners)
    elif colors:
        given["COLOR_0"] = CornerValues(colors.values[:, :3].clip(0, 1), colors.index)
    for number, uvs in enumerate(mesh.uv_sets.values()):
        given[f"TEXCOORD_{number}"] = CornerValues(uvs.values * [1, -1] + [0, 1], uvs.index)
    return given


def _or_up(directions: Floats) -> Floats:
    """glTF allows none of length 0."""
    return np.where(directions.any(axis=1, keepdims=True), directions, [0.0, 1.0, 0.0])
