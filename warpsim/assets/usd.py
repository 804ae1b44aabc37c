"""USD meshes and tetrahedral meshes, as they stand at the stage's start time or in their bind pose."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pxr import Sdf, Usd, UsdGeom

from warpsim.arrays import Ints, offsets
from warpsim.assets.model import Asset, CornerValues, Mesh, posed_asset, surface_asset
from warpsim.assets.usd_curves import read_curves
from warpsim.assets.usd_looks import LookReader
from warpsim.assets.usd_rig import UsdRig
from warpsim.assets.usd_stage import open_stage, shown_prims, start_time, world_matrix
from warpsim.errors import about, notice

_UV_NAMES = ("st", "st0", "uv", "UVMap", "map1")


def read_usd(path: Path) -> Asset:
    stage = open_stage(path)
    time = start_time(stage)
    meshes = shown_prims(stage, time, UsdGeom.Mesh)
    if volumes := shown_prims(stage, time, UsdGeom.TetMesh):
        if meshes:
            notice(f"{path}: its TetMesh prims are simulated, and its {len(meshes)} Mesh prims are left out")
        return _join([_tet_mesh(volume, time) for volume in volumes])
    if not meshes and (curves := shown_prims(stage, time, UsdGeom.BasisCurves)):
        return read_curves(curves, time)
    if shown_prims(stage, time, UsdGeom.PointInstancer):
        notice(f"{path}: a PointInstancer is read as its prototypes alone; make its instances real to simulate them")
    looks, rig, read = LookReader(path), UsdRig(stage, path), []
    for prim in meshes:
        if len((mesh := read_mesh(prim, time, looks)).counts):
            read.append(mesh)
            rig.add_mesh(prim, mesh.points)
    return posed_asset(surface_asset(read), rig.build())


def _values(attribute: Usd.Attribute, time: Usd.TimeCode, dtype: type) -> np.ndarray:
    value = attribute.Get(time)
    return np.array([] if value is None else value, dtype)


def _name(prim: Any) -> str:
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
        return spread(source.GetName(), _values(source.GetAttr(), time, float), source.GetInterpolation(), index)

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
    bound, face_looks = looks.of_mesh(mesh, len(counts))
    read = replace(
        bare,
        uv_sets=uv_sets,
        normals=normals,
        colors=primvar(primvars.FindPrimvarWithInheritance("displayColor")),
        looks=bound,
        face_looks=face_looks,
        double_sided=bool(mesh.GetDoubleSidedAttr().Get()),
    )
    return read.reversed() if mesh.GetOrientationAttr().Get() == "leftHanded" else read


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
