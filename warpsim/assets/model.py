"""What a file holds once it is read: metres, Y up, counter-clockwise faces."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import Floats, Ints, distinct_rows, offsets, ranks, unit
from warpsim.assets.rig import Rig
from warpsim.errors import InputError
from warpsim.limits import MOST_VERTICES, check_count

Z_UP_TO_Y_UP = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])
TET_FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])  # outward, opposite each corner


@dataclass(frozen=True, eq=False)
class CornerValues:
    """A value at every polygon corner: `values[index]`."""

    values: Floats
    index: Ints


@dataclass(frozen=True, eq=False)
class Texture:
    name: str  # a file name with its extension
    data: bytes
    channels: str = "rgb"  # or one of r, g, b, a
    uv_set: str = "st"
    wrap: tuple[str, str] = ("repeat", "repeat")
    scale: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    bias: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)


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

    def triangle_corners(self) -> Ints:
        """(t, 3) indices into `corners`: each polygon as a fan."""
        fans = np.maximum(self.counts - 2, 0)
        first = np.repeat(offsets(self.counts)[:-1], fans)
        step = ranks(fans)
        return np.stack([first, first + step + 1, first + step + 2], axis=1)

    def triangles(self) -> Ints:
        return self.corners[self.triangle_corners()]

    def transformed(self, linear: Floats, shift: ArrayLike = 0.0) -> "Mesh":
        """Under x -> linear x + shift. A mirroring also reverses the polygons, so that they still face out."""
        normals = self.normals
        if normals is not None:
            normals = CornerValues(unit(normals.values @ np.linalg.pinv(linear)), normals.index)
        moved = replace(self, points=self.points @ linear.T + np.asarray(shift), normals=normals)
        return moved.reversed() if np.linalg.det(linear) < 0 else moved

    def painted(self, srgb: tuple[float, float, float]) -> "Mesh":
        """In one colour, in place of its own colours and looks."""
        colors = CornerValues(linear_color(np.array([srgb])), np.zeros_like(self.corners))
        return replace(self, colors=colors, looks=(), face_looks=None)

    def reversed(self) -> "Mesh":
        order = np.repeat(offsets(self.counts)[1:] - 1, self.counts) - ranks(self.counts)

        def reorder(data: CornerValues) -> CornerValues:
            return CornerValues(data.values, data.index[order])

        return replace(
            self,
            corners=self.corners[order],
            uv_sets={name: reorder(uvs) for name, uvs in self.uv_sets.items()},
            normals=self.normals and reorder(self.normals),
            colors=self.colors and reorder(self.colors),
        )


@dataclass(frozen=True, eq=False)
class Curve:
    points: Floats
    radius: float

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
        polygons = np.asarray(faces, np.int64)
        if polygons.ndim != 2:
            raise InputError(f"faces have shape {polygons.shape}; give one row of point indices per polygon")
        counts = np.full(len(polygons), polygons.shape[1])
        return surface_asset([Mesh(name, np.asarray(points, float), counts, polygons.ravel())])

    @staticmethod
    def from_tets(points: ArrayLike, tets: ArrayLike, regions: ArrayLike | None = None, name: str = "mesh") -> "Asset":
        """From (n, 3) points and (t, 4) tetrahedra of either winding. The boundary becomes the visible mesh."""
        x, cells = np.asarray(points, float), np.array(tets, np.int64)
        if cells.ndim != 2 or cells.shape[1] != 4 or not len(cells):
            raise InputError("has no tetrahedra; it needs at least one, of four point indices")
        check_points(x)
        check_indices(cells, len(x), "a tetrahedron", "point")
        inverted = np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) < 0
        cells[inverted] = cells[inverted][:, [0, 1, 3, 2]]
        faces = boundary_faces(cells)
        if not len(faces):
            raise InputError("its tetrahedra have no outside, since they repeat their points; mesh it again")
        ids = np.zeros(len(cells), np.int64) if regions is None else np.asarray(regions).astype(np.int64)
        if ids.shape != (len(cells),):
            raise InputError(f"has {ids.size} region ids for {len(cells)} tetrahedra; give one each")
        return Asset((Mesh(name, x, np.full(len(faces), 3), faces.ravel()),), cells, ids)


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


def posed_asset(bound: Asset, rig: Rig) -> Asset:
    """From meshes as they were bound. A rig with neither a skin nor a clip only places them, and is not kept."""
    points, linear = rig.default_blends()
    check_points(points)
    meshes, first = [], offsets([len(mesh.points) for mesh in bound.meshes])
    for mesh, own in zip(bound.meshes, map(slice, first, first[1:]), strict=True):
        volume, normals = np.linalg.det(linear[own]), mesh.normals
        if normals is not None:
            first_use, index = distinct_rows(np.c_[mesh.corners, normals.index])
            maps, values = linear[own][mesh.corners[first_use]], normals.values[normals.index[first_use]]
            cofactors = np.cross(np.roll(maps, -1, axis=1), np.roll(maps, -2, axis=1))
            normals = CornerValues(unit(np.einsum("nij,nj->ni", cofactors, values) * np.sign(volume.sum())), index)
        posed = replace(mesh, points=points[own], normals=normals)
        meshes.append(posed.reversed() if volume.sum() < 0 else posed)
    return Asset(tuple(meshes), rig=rig if rig.clips or rig.is_joint.any() else None)


def linear_color(srgb: Floats) -> Floats:
    return np.where(srgb <= 0.04045, srgb / 12.92, ((np.maximum(srgb, 0.0) + 0.055) / 1.055) ** 2.4)
