"""One Mesh or TetMesh prim, and its time samples."""

import numpy as np
from pxr import Sdf, Usd, UsdGeom, Vt

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import CornerValues, Mesh, boundary_faces
from warpsim.geometry.normals import MovingNormals
from warpsim.output.usd_names import identifier

DEFAULT = Usd.TimeCode.Default()


class MeshPrim:
    """`mesh` is at rest. Everything is in the stage's own units and axes."""

    def __init__(self, stage: Usd.Stage, path: Sdf.Path, mesh: Mesh) -> None:
        self._mesh = mesh
        self.schema = UsdGeom.Mesh.Define(stage, path)
        self.schema.CreateSubdivisionSchemeAttr(UsdGeom.Tokens.none)
        self.schema.CreateFaceVertexCountsAttr(_ints(mesh.counts))
        self.schema.CreateFaceVertexIndicesAttr(_ints(mesh.corners))
        if mesh.double_sided:
            self.schema.CreateDoubleSidedAttr(True)
        for name, uvs in mesh.uv_sets.items():
            primvar = self._primvar(identifier(name), Sdf.ValueTypeNames.TexCoord2fArray, uvs.index)
            primvar.Set(Vt.Vec2fArray.FromNumpy(uvs.values.astype(np.float32)))
        if mesh.colors is not None:
            self._set_colors(mesh.colors)
        self.normals = MovingNormals(mesh)
        self._normals = self._primvar("normals", Sdf.ValueTypeNames.Normal3fArray, self.normals.index)

    def set_points(
        self,
        points: Floats,
        velocities: Floats | None = None,
        time: Usd.TimeCode = DEFAULT,
        normals: Floats | None = None,
    ) -> None:
        """`normals` are one for each of `self.normals.rest`; by default they follow the faces."""
        _set_points(self.schema, points, velocities, time)
        self._normals.Set(_vectors(self.normals.at(points).values if normals is None else normals), time)

    def _primvar(self, name: str, kind: Sdf.ValueTypeName, index: Ints) -> UsdGeom.Primvar:
        primvar = UsdGeom.PrimvarsAPI(self.schema).CreatePrimvar(name, kind, UsdGeom.Tokens.faceVarying)
        primvar.SetIndices(_ints(index))
        return primvar

    def _set_colors(self, colors: CornerValues) -> None:
        if len(colors.values) == 1:
            primvar = self.schema.CreateDisplayColorPrimvar(UsdGeom.Tokens.constant)
        elif len(colors.values) == len(self._mesh.points) and np.array_equal(colors.index, self._mesh.corners):
            primvar = self.schema.CreateDisplayColorPrimvar(UsdGeom.Tokens.vertex)
        else:
            primvar = self._primvar("displayColor", Sdf.ValueTypeNames.Color3fArray, colors.index)
        primvar.Set(_vectors(colors.values))


class TetMeshPrim:
    """A guide, so that renderers leave it out."""

    def __init__(self, stage: Usd.Stage, path: Sdf.Path, tets: Ints) -> None:
        self.schema = UsdGeom.TetMesh.Define(stage, path)
        self.schema.CreatePurposeAttr(UsdGeom.Tokens.guide)
        self.schema.CreateTetVertexIndicesAttr(Vt.Vec4iArray.FromNumpy(tets.astype(np.int32)))
        self.schema.CreateSurfaceFaceVertexIndicesAttr(Vt.Vec3iArray.FromNumpy(boundary_faces(tets).astype(np.int32)))

    def set_points(self, points: Floats, time: Usd.TimeCode = DEFAULT) -> None:
        _set_points(self.schema, points, None, time)


def _set_points(schema: UsdGeom.PointBased, points: Floats, velocities: Floats | None, time: Usd.TimeCode) -> None:
    values = _vectors(points)
    schema.CreatePointsAttr().Set(values, time)
    schema.CreateExtentAttr().Set(UsdGeom.PointBased.ComputeExtent(values), time)
    if velocities is not None:
        schema.CreateVelocitiesAttr().Set(_vectors(velocities), time)


def _vectors(values: Floats) -> Vt.Vec3fArray:
    return Vt.Vec3fArray.FromNumpy(np.ascontiguousarray(values, np.float32))


def _ints(values: Ints) -> Vt.IntArray:
    return Vt.IntArray.FromNumpy(np.ascontiguousarray(values, np.int32))
