"""What a file holds once it is read: metres, Y up, counter-clockwise faces."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import Flags, Floats, Ints, distinct_rows, offsets, ranks, unit
from warpsim.assets.polygons import triangulate
from warpsim.assets.posing import default_blends
from warpsim.assets.rig import Rig
from warpsim.errors import InputError, notice
from warpsim.runtime.limits import MOST_VERTICES, check_count

OPACITY = "displayOpacity"  # the primvar that holds the alpha of vertex colours
Z_UP_TO_Y_UP = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])
TET_FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])  # outward, opposite each corner


@dataclass(frozen=True, eq=False)
class CornerValues:
    """A value at every polygon corner: `values[index]`."""

    values: Floats
    index: Ints


@dataclass(frozen=True, eq=False)
class Primvar:
    """Carried to the export; one number a vertex is also a painted map. Its type and interpolation are USD's."""

    type_name: str
    interpolation: str
    data: CornerValues


def scalar_primvar(values: Floats, index: Ints) -> Primvar:
    return Primvar("float[]", "vertex", CornerValues(np.reshape(values, (-1, 1)).astype(float), index))


@dataclass(frozen=True, eq=False)
class Texture:
    name: str  # a file name with its extension
    data: bytes
    channels: str = "rgb"  # or one of r, g, b, a
    uv_set: str = "st"
    wrap: tuple[str, str] = ("repeat", "repeat")
    scale: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    bias: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    # UVs are tiled, turned counter-clockwise by so many degrees, and shifted, as by UsdTransform2d.
    tiling: tuple[float, ...] = (1.0, 1.0)
    turn: float = 0.0
    shift: tuple[float, ...] = (0.0, 0.0)
    filters: tuple[int | None, int | None] = (None, None)  # glTF's codes, for magnifying and minifying

    @property
    def is_placed(self) -> bool:
        return (self.tiling, self.turn, self.shift) != ((1.0, 1.0), 0.0, (0.0, 0.0))


@dataclass(frozen=True, eq=False)
class Look:
    """A surface material, as the inputs of UsdPreviewSurface: numbers, linear colours or textures."""

    name: str
    inputs: dict[str, float | tuple[float, ...] | Texture]


@dataclass(frozen=True, eq=False)
class Mesh:
    """One polygon mesh as its author made it."""

    name: str
    points: Floats
    counts: Ints  # corners of each polygon
    corners: Ints  # the point at each corner
    uv_sets: dict[str, CornerValues] = field(default_factory=dict)
    normals: CornerValues | None = None
    colors: CornerValues | None = None  # linear RGB
    looks: tuple[Look, ...] = ()
    face_looks: Ints | None = None  # index into `looks`, or -1
    double_sided: bool = False
    primvars: dict[str, Primvar] = field(default_factory=dict)
    subdivision: dict[str, str | list[float]] = field(default_factory=dict)  # attributes of UsdGeom.Mesh
    tangents: CornerValues | None = None  # as in glTF: the bitangent is w (normal x tangent)

    def triangle_corners(self) -> Ints:
        """(t, 3) indices into `corners`: two fewer for each polygon than it has corners."""
        return self._triangle_corners

    @cached_property
    def _triangle_corners(self) -> Ints:
        return triangulate(self.points, self.counts, self.corners)

    def triangles(self) -> Ints:
        return self.corners[self.triangle_corners()]

    def transformed(self, linear: Floats, shift: ArrayLike = 0.0) -> "Mesh":
        """Under x -> linear x + shift. A mirroring also reverses the polygons, so that they still face out."""
        normals = self.normals
        if normals is not None:
            normals = CornerValues(unit(normals.values @ np.linalg.pinv(linear)), normals.index)
        tangents = self.tangents and CornerValues(mapped_tangents(self.tangents.values, linear), self.tangents.index)
        moved = replace(self, points=self.points @ linear.T + np.asarray(shift), normals=normals, tangents=tangents)
        return moved.reversed() if np.linalg.det(linear) < 0 else moved

    def painted(self, srgb: tuple[float, float, float]) -> "Mesh":
        """In one colour, in place of its own colours and looks."""
        colors = CornerValues(linear_color(np.array([srgb])), np.zeros_like(self.corners))
        primvars = {name: primvar for name, primvar in self.primvars.items() if name != OPACITY}
        return replace(self, colors=colors, looks=(), face_looks=None, primvars=primvars)

    def with_opacities(self, alpha: CornerValues) -> "Mesh":
        if (alpha.values == 1.0).all() or not np.isfinite(alpha.values).all():
            return self
        return replace(self, primvars=self.primvars | {OPACITY: Primvar("float[]", "faceVarying", alpha)})

    def reversed(self) -> "Mesh":
        return self._with_corners(self._backward())

    def _backward(self) -> Ints:
        return np.repeat(offsets(self.counts)[1:] - 1, self.counts) - ranks(self.counts)

    def only(self, faces: Flags) -> "Mesh":
        """With all of its points."""
        looks = None if self.face_looks is None else self.face_looks[faces]
        kept = self._with_corners(np.flatnonzero(np.repeat(faces, self.counts)))
        return replace(kept, counts=self.counts[faces], face_looks=looks)

    def piece(self, vertices: Ints, faces: Ints) -> "Mesh":
        """Those alone, in order, which no other face uses."""
        kept = self.only(np.isin(np.arange(len(self.counts)), faces))._with_values(_compacted)
        return replace(kept, points=self.points[vertices], corners=np.searchsorted(vertices, kept.corners))

    def repeated(self, matrices: Floats) -> "Mesh":
        """A copy under each (3, 4) transform, as one mesh."""
        count, linear, normals = len(matrices), matrices[:, :, :3], self.normals
        mirrored = np.linalg.det(linear)[:, None] < 0
        order = np.where(mirrored, self._backward(), np.arange(len(self.corners)))
        tiled, copy = self._with_corners(order.ravel()), np.repeat(np.arange(count), len(self.corners))
        if normals and tiled.normals:
            values = unit((normals.values @ np.linalg.pinv(linear)).reshape(-1, 3))
            normals = CornerValues(values, tiled.normals.index + len(normals.values) * copy)
        return replace(
            tiled,
            points=(self.points @ linear.mT + matrices[:, None, :, 3]).reshape(-1, 3),
            counts=np.tile(self.counts, count),
            corners=tiled.corners + len(self.points) * copy,
            normals=normals,
            face_looks=None if self.face_looks is None else np.tile(self.face_looks, count),
        )

    def _with_corners(self, order: Ints) -> "Mesh":
        reordered = self._with_values(lambda data: CornerValues(data.values, data.index[order]))
        return replace(reordered, corners=self.corners[order])

    def _with_values(self, change: Callable[[CornerValues], CornerValues]) -> "Mesh":
        return replace(
            self,
            uv_sets={name: change(uvs) for name, uvs in self.uv_sets.items()},
            normals=self.normals and change(self.normals),
            colors=self.colors and change(self.colors),
            tangents=self.tangents and change(self.tangents),
            primvars={name: replace(primvar, data=change(primvar.data)) for name, primvar in self.primvars.items()},
        )


def mapped_tangents(tangents: Floats, linear: Floats) -> Floats:
    """Under one (3, 3) map, or one for each. A mirroring turns the bitangent round."""
    along = unit((linear @ tangents[:, :3, None])[..., 0])
    return np.c_[along, np.where(tangents[:, 3] * np.linalg.det(linear) < 0, -1.0, 1.0)]


def _compacted(data: CornerValues) -> CornerValues:
    values, index = np.unique(data.values[data.index], axis=0, return_inverse=True)
    return CornerValues(values, index.ravel())


@dataclass(frozen=True, eq=False)
class Spline:
    """How a file gave a curve, so that it can be written in the same way."""

    basis: str  # "linear", or one of USD's cubic ones
    wrap: str
    from_points: Floats  # the matrix from the curve's points to the file's control points


@dataclass(frozen=True, eq=False)
class Curve:
    points: Floats
    radius: float
    maps: dict[str, Floats] = field(default_factory=dict)  # painted weights, one at each point
    spline: Spline | None = None
    is_guide: bool = False  # of hair, whose tube is slighter

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())


@dataclass(frozen=True, eq=False)
class Asset:
    """Meshes to draw and, if the file has them, tetrahedra over the meshes' points taken in order."""

    meshes: tuple[Mesh, ...]
    tets: Ints | None = None  # positively oriented
    regions: Ints | None = None  # an id for each tetrahedron
    region_names: dict[str, int] = field(default_factory=dict)
    source: Path | str | None = None
    rig: Rig | None = None  # the meshes stand in its default pose
    curves: tuple[Curve, ...] = ()  # the meshes are tubes round them
    # Where a file's groups overlap, each overlap is a region of its own. These are the ones that a group takes in.
    overlaps: dict[int, tuple[int, ...]] = field(default_factory=dict)

    def in_region(self, regions: Ints, chosen: int | str) -> Flags:
        """Which of these ids are of a region, given by its number or its name."""
        number = self.region_names.get(str(chosen), chosen)
        return np.isin(regions, [number, *self.overlaps.get(number, ())] if isinstance(number, int) else [])

    @property
    def points(self) -> Floats:
        return np.concatenate([mesh.points for mesh in self.meshes])

    @property
    def triangles(self) -> Ints:
        starts = offsets([len(mesh.points) for mesh in self.meshes])
        return np.concatenate([mesh.triangles() + start for mesh, start in zip(self.meshes, starts, strict=False)])

    @staticmethod
    def from_surface(points: ArrayLike, faces: ArrayLike, name: str = "mesh") -> "Asset":
        """From (n, 3) points and (f, k) polygons of k corners each."""
        polygons = _array("faces", faces, np.int64)
        if polygons.ndim != 2:
            raise InputError(f"faces have shape {polygons.shape}; give one row of point indices per polygon")
        counts = np.full(len(polygons), polygons.shape[1])
        return surface_asset([Mesh(name, _array("points", points, float), counts, polygons.ravel())])

    @staticmethod
    def from_tets(points: ArrayLike, tets: ArrayLike, regions: ArrayLike | None = None, name: str = "mesh") -> "Asset":
        """From (n, 3) points and (t, 4) tetrahedra of either winding. The boundary becomes the visible mesh."""
        x, cells = _array("points", points, float), _array("tets", tets, np.int64).copy()
        if cells.ndim != 2 or cells.shape[1] != 4 or not len(cells):
            raise InputError("has no tetrahedra; it needs at least one, of four point indices")
        check_points(x)
        check_indices(cells, len(x), "a tetrahedron", "point")
        inverted = np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) < 0
        cells[inverted] = cells[inverted][:, [0, 1, 3, 2]]
        faces = boundary_faces(cells)
        if not len(faces):
            raise InputError("its tetrahedra have no outside, since they repeat their points; mesh it again")
        ids = np.zeros(len(cells), np.int64) if regions is None else _array("regions", regions, np.int64).copy()
        if ids.shape != (len(cells),):
            raise InputError(f"has {ids.size} region ids for {len(cells)} tetrahedra; give one each")
        return Asset((Mesh(name, x, np.full(len(faces), 3), faces.ravel()),), cells, ids)


def _array(what: str, values: ArrayLike, dtype: type) -> np.ndarray:
    try:
        return np.asarray(values, dtype)
    except (TypeError, ValueError):
        raise InputError(f"{what}: is no array of numbers; give one whose rows are equally long") from None


def boundary_faces(tets: Ints) -> Ints:
    """The outward triangles that only one tetrahedron has. A tetrahedron listed twice counts once."""
    once = np.sort(distinct_rows(np.sort(tets, axis=1))[0])
    faces = tets[once][:, TET_FACES].reshape(-1, 3)
    _, index = distinct_rows(np.sort(faces, axis=1))
    return faces[np.bincount(index)[index] == 1]


def check_points(points: Floats) -> None:
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"points have shape {points.shape}; give three coordinates for each")
    check_count(len(points), MOST_VERTICES, "vertices")
    bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(bad):
        raise InputError(f"point {bad[0]} (counting from 0) has a NaN or infinite coordinate; repair or delete it")


def check_indices(index: Ints, count: int, user: str, thing: str) -> None:
    bad = index[(index < 0) | (index >= count)]
    if len(bad):
        raise InputError(
            f"index out of range: {user} names {thing} {bad[0]} (counting from 0) but there are {count}; "
            "export the mesh again"
        )


def surface_asset(meshes: list[Mesh]) -> Asset:
    """The meshes that have faces, checked."""
    meshes = [mesh for mesh in meshes if len(mesh.counts)]
    if not meshes:
        raise InputError("has no faces; a body needs polygons or tetrahedra, so export it again as a mesh")
    for mesh in meshes:
        check_points(mesh.points)
        if mesh.counts.min() < 3 or mesh.counts.sum() != len(mesh.corners):
            raise InputError("has a face with missing corners; the file may be truncated, so export it again")
        check_indices(mesh.corners, len(mesh.points), "a face", "point")
        for data in (*mesh.uv_sets.values(), mesh.normals, mesh.colors):
            if data is not None:
                check_indices(data.index, len(data.values), "a face", "UV, normal or colour")
    return Asset(tuple(meshes))


def without_nans(asset: Asset) -> Asset:
    """Exporters write them for the normals and UVs of faces that have no area."""

    def finite(mesh: Mesh, what: str, data: CornerValues | None) -> CornerValues | None:
        if data is None or np.isfinite(data.values).all():
            return data
        derived = what in ("normals", "tangents")
        outcome = "are left out" if derived else "is read as 0"
        notice(f"{asset.source}: mesh '{mesh.name}' has NaN in its {what}, which {outcome}")
        return None if derived else CornerValues(np.nan_to_num(data.values, posinf=0, neginf=0), data.index)

    meshes = [
        replace(
            mesh,
            normals=finite(mesh, "normals", mesh.normals),
            tangents=finite(mesh, "tangents", mesh.tangents),
            colors=finite(mesh, "colours", mesh.colors),
            uv_sets={name: finite(mesh, "UVs", uvs) or uvs for name, uvs in mesh.uv_sets.items()},
        )
        for mesh in asset.meshes
    ]
    return replace(asset, meshes=tuple(meshes))


def posed_asset(meshes: list[Mesh], rig: Rig) -> Asset:
    """From meshes as they were bound. A rig with neither a skin nor a clip only places them, and is not kept."""
    if not meshes and rig.clips:
        return Asset((), rig=rig)
    bound = surface_asset(meshes)
    points, linear = default_blends(rig)
    check_points(points)
    meshes, first = [], offsets([len(mesh.points) for mesh in bound.meshes])
    for mesh, vertices in zip(bound.meshes, map(slice, first, first[1:]), strict=True):
        volume, normals = np.linalg.det(linear[vertices]), mesh.normals
        if normals is not None:
            first_use, index = distinct_rows(np.c_[mesh.corners, normals.index])
            maps, values = linear[vertices][mesh.corners[first_use]], normals.values[normals.index[first_use]]
            cofactors = np.cross(np.roll(maps, -1, axis=1), np.roll(maps, -2, axis=1))
            normals = CornerValues(unit(np.einsum("nij,nj->ni", cofactors, values) * np.sign(volume.sum())), index)
        if tangents := mesh.tangents:
            at_corners = mapped_tangents(tangents.values[tangents.index], linear[vertices][mesh.corners])
            tangents = CornerValues(at_corners, np.arange(len(at_corners)))
        posed = replace(mesh, points=points[vertices], normals=normals, tangents=tangents)
        meshes.append(posed.reversed() if volume.sum() < 0 else posed)
    return Asset(tuple(meshes), rig=rig if rig.clips or rig.is_joint.any() else None)


def linear_color(srgb: Floats) -> Floats:
    return np.where(srgb <= 0.04045, srgb / 12.92, ((np.maximum(srgb, 0.0) + 0.055) / 1.055) ** 2.4)
