"""One Mesh or TetMesh prim, and its time samples."""

import numpy as np
from pxr import Sdf, Usd, UsdGeom, Vt

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.model import CornerValues, Mesh, Primvar, boundary_faces
from warpsim.geometry.normals import MovingNormals
from warpsim.output.usd_names import identifier

DEFAULT = Usd.TimeCode.Default()


class MeshPrim:
    """`mesh` is at rest. Everything is in the stage's own units and axes."""

    def __init__(self, stage: Usd.Stage, path: Sdf.Path, mesh: Mesh) -> None:
        self._mesh, self.point_count = mesh, len(mesh.points)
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
        for name, value in mesh.subdivision.items():
            self.schema.GetPrim().GetAttribute(name).Set(value)
        for name, variable in mesh.primvars.items():
            self._carry(name, variable)
        self.normals = MovingNormals(mesh)
        self._stress: UsdGeom.Primvar | None = None
        self._normals = None  # a subdivision surface has its own
        if not mesh.subdivision:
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
        if self._normals:
            self._normals.Set(vectors(self.normals.at(points).values if normals is None else normals), time)

    def set_stress(self, stress: Floats, time: Usd.TimeCode) -> None:
        if not self._stress:
            with Usd.EditContext(stage := self.schema.GetPrim().GetStage(), stage.GetRootLayer()):
                primvars = UsdGeom.PrimvarsAPI(self.schema)
                self._stress = primvars.CreatePrimvar("stress", Sdf.ValueTypeNames.FloatArray, UsdGeom.Tokens.vertex)
        self._stress.Set(Vt.FloatArray.FromNumpy(stress.astype(np.float32)), time)

    def _primvar(self, name: str, kind: Sdf.ValueTypeName, index: Ints) -> UsdGeom.Primvar:
        primvar = UsdGeom.PrimvarsAPI(self.schema).CreatePrimvar(name, kind, UsdGeom.Tokens.faceVarying)
        primvar.SetIndices(_ints(index))
        return primvar

    def _carry(self, name: str, variable: Primvar) -> None:
        mesh, values, kind = self._mesh, variable.data.values, Sdf.ValueTypeNames.Find(variable.type_name)
        if variable.interpolation in ("vertex", "varying"):
            index = np.arange(len(mesh.points)).clip(max=len(values) - 1)
            index[mesh.corners] = variable.data.index
        else:
            first = offsets(mesh.counts)[:-1]
            index = variable.data.index[
                {"constant": first[:1], "uniform": first}.get(variable.interpolation, np.arange(len(mesh.corners)))
            ]
        spelling = name if Sdf.Path.IsValidNamespacedIdentifier(name) else identifier(name)
        primvar = UsdGeom.PrimvarsAPI(self.schema).CreatePrimvar(spelling, kind, variable.interpolation)
        values = values.astype(np.array(kind.type.pythonClass(1)).dtype)
        primvar.Set(kind.type.pythonClass.FromNumpy(np.ascontiguousarray(values[index])))

    def _set_colors(self, colors: CornerValues) -> None:
        if len(colors.values) == 1:
            primvar = self.schema.CreateDisplayColorPrimvar(UsdGeom.Tokens.constant)
        elif len(colors.values) == len(self._mesh.points) and np.array_equal(colors.index, self._mesh.corners):
            primvar = self.schema.CreateDisplayColorPrimvar(UsdGeom.Tokens.vertex)
        else:
            primvar = self._primvar("displayColor", Sdf.ValueTypeNames.Color3fArray, colors.index)
        primvar.Set(vectors(colors.values))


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
    values = vectors(points)
    schema.CreatePointsAttr().Set(values, time)
    schema.CreateExtentAttr().Set(UsdGeom.PointBased.ComputeExtent(values), time)
    if velocities is not None:
        schema.CreateVelocitiesAttr().Set(vectors(velocities), time)


def vectors(values: Floats) -> Vt.Vec3fArray:
    return Vt.Vec3fArray.FromNumpy(np.ascontiguousarray(values, np.float32))


def _ints(values: Ints) -> Vt.IntArray:
    return Vt.IntArray.FromNumpy(np.ascontiguousarray(values, np.int32))
