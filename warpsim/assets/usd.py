"""USD meshes and tetrahedral meshes, as they stand at the stage's start time or in their bind pose."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from pxr import Sdf, Usd, UsdGeom

from warpsim.arrays import Ints, offsets
from warpsim.assets.files import left_out
from warpsim.assets.model import Asset, CornerValues, Mesh, Primvar, posed_asset, surface_asset
from warpsim.assets.usd_curves import display_color, read_curves
from warpsim.assets.usd_instancers import instanced_prims, is_prototype, shown_instancers
from warpsim.assets.usd_looks import LookReader
from warpsim.assets.usd_rig import UsdRig
from warpsim.assets.usd_shapes import SHAPES, shape_mesh
from warpsim.assets.usd_stage import open_stage, shown_prims, start_time, world_matrix
from warpsim.errors import about, notice
from warpsim.runtime.limits import MOST_VERTICES, check_count

_UV_NAMES = ("st", "st0", "uv", "UVMap", "map1")
_NUMERIC = re.compile(r"bool|u?int|half|float|double|color|normal|point|vector|texCoord")
_SUBDIVISION = (
    "subdivisionScheme", "interpolateBoundary", "faceVaryingLinearInterpolation", "triangleSubdivisionRule",
    "creaseIndices", "creaseLengths", "creaseSharpnesses", "cornerIndices", "cornerSharpnesses",
)  # fmt: skip


def read_usd(path: Path) -> Asset:
    stage = open_stage(path)
    time = start_time(stage)
    shown = [shape for shape in shown_prims(stage, time, UsdGeom.Gprim) if not is_prototype(shape.GetPrim())]
    if volumes := [UsdGeom.TetMesh(prim) for prim in shown if prim.GetPrim().IsA(UsdGeom.TetMesh)]:
        if len(shown) > len(volumes):
            notice(
                f"{path}: its TetMesh prims are simulated, and its {len(shown) - len(volumes)} other prims are left out"
            )
        return _join([_tet_mesh(volume, time) for volume in volumes])
    kinds = [prim.GetPrim().GetTypeName() for prim in shown]
    left_out(path, (f"its {kind} prims" for kind in kinds if kind not in ("Mesh", "BasisCurves", *SHAPES)))
    if "BasisCurves" in kinds and not {"Mesh", *SHAPES} & set(kinds):
        return read_curves(shown_prims(stage, time, UsdGeom.BasisCurves), time)
    looks, rig, read = LookReader(path), UsdRig(stage, path), []
    for prim, kind in zip(shown, kinds, strict=True):
        if kind == "Mesh":
            mesh = read_mesh(UsdGeom.Mesh(prim), time, looks)
        elif kind == "BasisCurves":
            tubes = read_curves([UsdGeom.BasisCurves(prim)], time).meshes[0]
            back = np.linalg.pinv(np.vstack([world_matrix(prim, time), [0, 0, 0, 1]]))
            mesh = _dressed(tubes.transformed(back[:3, :3], back[:3, 3]), prim, time, looks)
        elif kind in SHAPES:
            mesh = _dressed(shape_mesh(prim.GetPrim(), time), prim, time, looks)
        else:
            continue
        if len(mesh.counts):
            read.append(mesh)
            rig.add_mesh(prim, mesh.points)
    for instancer in shown_instancers(stage, time):
        if instancer.GetPositionsAttr().ValueMightBeTimeVarying():
            left_out(path, [f"the motion of the instances of '{_name(instancer)}'"])
        for mesh in read_instances(instancer, time, looks):
            read.append(mesh)
            rig.add_mesh(instancer, mesh.points)
    if not read:
        rig.add_skeletons()
    return posed_asset(read, rig.build())


def read_instances(instancer: UsdGeom.PointInstancer, time: Usd.TimeCode, looks: LookReader) -> list[Mesh]:
    """A mesh for all the instances of each prim, in the instancer's space and under its name."""
    meshes = []
    for prim, matrices in instanced_prims(instancer, time):
        if prim.IsA(UsdGeom.Mesh):
            mesh = read_mesh(UsdGeom.Mesh(prim), time, looks)
        elif prim.GetTypeName() in SHAPES:
            mesh = _dressed(shape_mesh(prim, time), UsdGeom.Gprim(prim), time, looks)
        else:
            left_out(looks.path, [f"its instanced {prim.GetTypeName()} prims"])
            continue
        check_count(len(mesh.points) * len(matrices), MOST_VERTICES, "vertices in its instances")
        meshes += [replace(mesh.repeated(matrices), name=_name(instancer))] if len(mesh.counts) else []
    return meshes


def _dressed(mesh: Mesh, prim: UsdGeom.Gprim, time: Usd.TimeCode, looks: LookReader) -> Mesh:
    """A mesh that stands for another kind of prim."""
    bound, face_looks = looks.of_mesh(prim, len(mesh.counts))
    return replace(mesh, name=_name(prim), colors=display_color(prim, time, mesh), looks=bound, face_looks=face_looks)


def _values(attribute: Usd.Attribute, time: Usd.TimeCode, dtype: type) -> np.ndarray:
    value = attribute.Get(time)
    return np.array([] if value is None else value, dtype)


def _name(prim: UsdGeom.Imageable) -> str:
    return str(prim.GetPrim().GetDisplayName() or prim.GetPrim().GetName())


def read_mesh(mesh: UsdGeom.Mesh, time: Usd.TimeCode, looks: LookReader) -> Mesh:
    """In its own space."""
    counts = _values(mesh.GetFaceVertexCountsAttr(), time, np.int64)
    corners = _values(mesh.GetFaceVertexIndicesAttr(), time, np.int64)
    points = _values(mesh.GetPointsAttr(), time, float).reshape(-1, 3)
    bare = Mesh(_name(mesh), points, counts, corners)
    if not len(counts):
        return bare
    with about(mesh.GetPath()):
        surface_asset([bare])

    def spread(name: str, values: np.ndarray, interpolation: str, index: Ints | None = None) -> CornerValues | None:
        if not len(values):
            return None
        element = {
            "constant": np.zeros_like(corners),
            "uniform": np.repeat(np.arange(len(counts)), counts),
            "faceVarying": np.arange(len(corners)),
        }.get(interpolation, corners)
        index = np.arange(len(values)) if index is None or not len(index) else index
        if element.max() >= len(index) or index.max() >= len(values) or index.min() < 0:
            notice(f"{looks.path}: {mesh.GetPath()}: '{name}' does not match its interpolation and is left out")
            return None
        return CornerValues(values.reshape(len(values), -1), index[element])

    def primvar(source: UsdGeom.Primvar) -> CornerValues | None:
        if not source:
            return None
        index = np.array(source.GetIndices(time), np.int64)
        values = _values(source.GetAttr(), time, float)
        values = values if source.GetTypeName().isArray else values[None]
        return spread(source.GetName(), values, source.GetInterpolation(), index)

    primvars = UsdGeom.PrimvarsAPI(mesh)
    uv_sets = {
        source.GetPrimvarName(): uvs
        for source in primvars.GetPrimvarsWithValues()
        if source.GetTypeName() == Sdf.ValueTypeNames.TexCoord2fArray
        or (source.GetTypeName() == Sdf.ValueTypeNames.Float2Array and source.GetPrimvarName() in _UV_NAMES)
        if (uvs := primvar(source))
    }
    normals = primvar(primvars.GetPrimvar("normals")) or spread(
        "normals", _values(mesh.GetNormalsAttr(), time, float), mesh.GetNormalsInterpolation()
    )
    others = [
        source
        for source in primvars.GetPrimvarsWithAuthoredValues()
        if source.GetPrimvarName() not in (*uv_sets, "normals", "displayColor")
        and not source.GetPrimvarName().startswith("skel:")
    ]
    numeric = [
        variable
        for variable in others
        if variable.GetElementSize() == 1 and _NUMERIC.match(str(variable.GetTypeName()))
    ]
    left_out(looks.path, (f"primvar '{variable.GetPrimvarName()}'" for variable in others if variable not in numeric))
    moving = [
        variable.GetPrimvarName()
        for variable in primvars.GetPrimvarsWithAuthoredValues()
        if variable.ValueMightBeTimeVarying()
    ]
    moving += ["visibility"] * mesh.GetVisibilityAttr().ValueMightBeTimeVarying()
    left_out(looks.path, (f"the animation of '{name}'" for name in moving if name != "normals"))
    bound, face_looks = looks.of_mesh(mesh, len(counts))
    read = replace(
        bare,
        uv_sets=uv_sets,
        normals=normals,
        colors=primvar(primvars.FindPrimvarWithInheritance("displayColor")),
        looks=bound,
        face_looks=face_looks,
        double_sided=bool(mesh.GetDoubleSidedAttr().Get()),
        primvars={
            variable.GetPrimvarName(): Primvar(str(variable.GetTypeName().arrayType), variable.GetInterpolation(), data)
            for variable in numeric
            if (data := primvar(variable))
        },
        subdivision=_subdivision(mesh, time),
    )
    read = read.only(~np.isin(np.arange(len(counts)), _values(mesh.GetHoleIndicesAttr(), time, np.int64)))
    return read.reversed() if mesh.GetOrientationAttr().Get() == "leftHanded" else read


def _subdivision(mesh: UsdGeom.Mesh, time: Usd.TimeCode) -> dict[str, str | list[float]]:
    """Of a mesh that states a scheme. Most that leave it to USD's fallback are meant as polygons."""
    stated = {
        name: stated_attribute.Get(time)
        for name in _SUBDIVISION
        if (stated_attribute := mesh.GetPrim().GetAttribute(name)).HasAuthoredValue()
    }
    if (
        stated.get("subdivisionScheme", "catmullClark" if {"creaseIndices", "cornerIndices"} & set(stated) else "none")
        == "none"
    ):
        return {}
    return {"subdivisionScheme": "catmullClark"} | {
        name: value if isinstance(value, str) else list(value) for name, value in stated.items()
    }


def _tet_mesh(volume: UsdGeom.TetMesh, time: Usd.TimeCode) -> Asset:
    matrix = world_matrix(volume, time)
    points = _values(volume.GetPointsAttr(), time, float).reshape(-1, 3) @ matrix[:, :3].T + matrix[:, 3]
    tets = _values(volume.GetTetVertexIndicesAttr(), time, np.int64)
    regions = np.zeros(len(tets), np.int64)
    names = {_name(volume): 0}
    for subset in UsdGeom.Subset.GetGeomSubsets(volume, "tetrahedron"):
        names[_name(subset)] = max(names.values()) + 1
        regions[_values(subset.GetIndicesAttr(), time, np.int64)] = names[_name(subset)]
    with about(volume.GetPath()):
        return replace(Asset.from_tets(points, tets, regions, _name(volume)), region_names=names)


def _join(parts: list[Asset]) -> Asset:
    """One asset in which every TetMesh, and every subset of one, is a named region."""
    first_points = offsets([len(part.points) for part in parts])
    ids: dict[str, int] = {}
    tets, regions = [], []
    for part, first in zip(parts, first_points, strict=False):
        assert part.tets is not None and part.regions is not None
        renumbered = np.zeros(max(part.region_names.values()) + 1, np.int64)
        for name, region in part.region_names.items():
            renumbered[region] = ids.setdefault(name, len(ids))
        tets.append(part.tets + first)
        regions.append(renumbered[part.regions])
    return Asset(tuple(part.meshes[0] for part in parts), np.concatenate(tets), np.concatenate(regions), ids)
