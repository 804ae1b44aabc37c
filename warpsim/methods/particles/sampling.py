"""A solid, a sheet or a curve as many small samples that meet at faces. Particles are clusters of them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, best_by, outer, unit
from warpsim.assets.curves import subdivided
from warpsim.assets.model import TET_FACES
from warpsim.errors import InputError, notice
from warpsim.geometry.graphs import components, ring_links, sharing_pairs
from warpsim.geometry.soup import Soup, area_vectors, clean_soup, refine, weld
from warpsim.geometry.volume import tet_volumes
from warpsim.meshing.volumes import body_volume
from warpsim.scene.resolved import PlacedBody

DEFAULT_COUNTS = {"solid": 100, "sheet": 400, "curve": 40}  # folds need more than a solid does
CELLS_PER_PARTICLE, FEWEST_CELLS, MOST_CELLS = 12, 1500, 60_000  # enough to find a cluster's moments
TRIANGLES_PER_PARTICLE, SEGMENTS_PER_PARTICLE = 24, 8  # likewise
SHEET_THICKNESS = 0.005  # of its size
GLUE = 0.02  # of its size


@dataclass(frozen=True)
class MaterialSamples:
    """Small pieces of a body's material, in world space. A spread is the covariance of a sample's or a face's own
    points.
    """

    form: str
    count: int  # of particles
    centre: Floats
    volume: Floats
    spread: Floats
    regions: Ints
    pairs: Ints  # the two samples at each face
    area: Floats  # a vector from the first to the second
    place: Floats
    face_spread: Floats
    of_vertex: Ints  # the sample at each visible vertex
    thickness: float = 0.0


def sample_body(body: PlacedBody) -> MaterialSamples:
    settings, asset = body.settings, body.asset
    form = "curve" if asset.curves else "sheet" if body.is_sheet else "solid"
    idle = {
        "solid": ("thickness",),
        "sheet": ("resolution", "meshing"),
        "curve": ("resolution", "meshing", "sheet", "glue"),
    }
    for key in idle[form]:
        if getattr(settings, key) is not None:
            notice(f"{body.key}.{key} has no effect on the particles of a {form}")
    count = settings.particles or round(body.detail * DEFAULT_COUNTS[form])
    if form == "sheet":
        return _sheet(body, clean_soup(body.points, asset.triangles), count)
    return _curves(body, count) if form == "curve" else _solid(body, count)


def _simplex_spread(corners: Floats) -> Floats:
    arms, count = corners - corners.mean(axis=1, keepdims=True), corners.shape[1]
    return arms.mT @ arms / (count * (count + 1))


def _solid(body: PlacedBody, count: int) -> MaterialSamples:
    volume = body_volume(body, int(np.clip(CELLS_PER_PARTICLE * count, FEWEST_CELLS, MOST_CELLS)))
    nodes, tets = body.to_world(volume.nodes), volume.tets
    if count > len(tets) // 4:
        if body.settings.particles:
            raise InputError(
                f"particles: {count} are more than its {len(tets)} tetrahedra can carry; "
                f"use at most {max(len(tets) // 4, 1)}, or a finer mesh"
            )
        count = max(len(tets) // 4, 1)
    faces = tets[:, TET_FACES].reshape(-1, 3)
    sides = sharing_pairs(np.sort(faces, axis=1))
    pairs, corners = sides // 4, nodes[faces[sides[:, 0]]]
    # What a cell holds lies toward its heavier corners.
    centre = np.einsum("tk,tkd->td", volume.corner_volume, nodes[tets]) / volume.corner_volume.sum(axis=1)[:, None]
    fill = np.minimum(volume.corner_volume.sum(axis=1) / tet_volumes(nodes, tets), 1.0)
    at_node = np.zeros(len(nodes), np.int64)
    at_node[tets] = np.arange(len(tets))[:, None]
    nearest = np.take_along_axis(volume.visible.nodes, volume.visible.weights.argmax(axis=1)[:, None], axis=1)[:, 0]
    return MaterialSamples(
        form="solid",
        count=count,
        centre=centre,
        volume=volume.corner_volume.sum(axis=1),
        spread=_simplex_spread(nodes[tets]) * fill[:, None, None],
        regions=volume.regions,
        pairs=pairs,
        area=area_vectors(nodes, faces[sides[:, 0]]) * volume.fill[pairs].min(axis=1)[:, None],
        place=corners.mean(axis=1),
        face_spread=_simplex_spread(corners),
        of_vertex=at_node[nearest],
    )


def _sheet(body: PlacedBody, soup: Soup, count: int) -> MaterialSamples:
    thickness = body.settings.thickness or SHEET_THICKNESS * body.size
    longest = 2.0 * np.sqrt(soup.patch_area.sum() / (TRIANGLES_PER_PARTICLE * count))
    if count > 4 * len(soup.points) and body.settings.particles:
        raise InputError(
            f"particles: {count} are more than its {len(soup.points)} vertices can show; "
            f"use at most {4 * len(soup.points)}, or a finer mesh"
        )
    points, triangles, _ = refine(soup.points, soup.triangles, longest)
    vectors, centre = area_vectors(points, triangles), points[triangles].mean(axis=1)
    links = ring_links(triangles)
    sides = sharing_pairs(np.sort(links, axis=1))
    pairs, ends = sides // 3, points[links[sides[:, 0]]]
    area = thickness * np.cross(ends[:, 1] - ends[:, 0], unit(vectors)[pairs[:, 0]])
    glued = _glue(centre, pairs, GLUE * body.size if body.settings.glue is None else body.settings.glue)
    across = outer(unit(vectors)) * thickness**2 / 12.0
    at_point = np.zeros(len(points), np.int64)
    at_point[triangles] = np.arange(len(triangles))[:, None]
    return MaterialSamples(
        form="sheet",
        count=count,
        centre=centre,
        volume=thickness * np.linalg.norm(vectors, axis=1) + 1e-9 * thickness * longest**2,
        spread=_simplex_spread(points[triangles]) + across,
        regions=np.zeros(len(triangles), np.int64),
        pairs=np.r_[pairs, glued],
        area=np.r_[area, thickness * longest * unit(centre[glued[:, 1]] - centre[glued[:, 0]])],
        place=np.r_[ends.mean(axis=1), centre[glued].mean(axis=1)],
        face_spread=np.r_[_simplex_spread(ends) + across[pairs[:, 0]], across[glued[:, 0]]],
        of_vertex=np.where(soup.point_of >= 0, at_point[soup.point_of], KDTree(centre).query(body.points)[1]),
        thickness=thickness,
    )


def _glue(centre: Floats, pairs: Ints, reach: float) -> Ints:
    """Pairs that sew each piece to the others where it comes within `reach` of them."""
    piece = components(len(centre), pairs)
    if not (piece.any() and reach):
        return np.zeros((0, 2), np.int64)
    near = KDTree(centre).query_pairs(reach, output_type="ndarray")
    near = near[piece[near[:, 0]] != piece[near[:, 1]]]
    return near[best_by(near[:, 0], -np.linalg.norm(centre[near[:, 0]] - centre[near[:, 1]], axis=1))]


def _curves(body: PlacedBody, count: int) -> MaterialSamples:
    curves, scale = body.asset.curves, np.array(body.settings.scale)
    count = count if body.settings.particles else max(count, 8 * len(curves))
    lines = [body.to_world(curve.points * scale) for curve in curves]
    length = sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines)
    lines = [subdivided(line, length / (SEGMENTS_PER_PARTICLE * count)) for line in lines]
    ends = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    radius, along, centre = curves[0].radius * np.cbrt(scale.prod()), ends[:, 1] - ends[:, 0], ends.mean(axis=1)
    sides = sharing_pairs(weld(ends.reshape(-1, 3), 1e-6 * length)[1][:, None])
    pairs, across = sides // 2, (np.eye(3) - outer(unit(along))) * radius**2 / 4.0
    return MaterialSamples(
        form="curve",
        count=count,
        centre=centre,
        volume=np.pi * radius**2 * np.linalg.norm(along, axis=1),
        spread=_simplex_spread(ends) + across,
        regions=np.zeros(len(ends), np.int64),
        pairs=pairs,
        area=np.pi * radius**2 * unit(centre[pairs[:, 1]] - centre[pairs[:, 0]]),
        place=ends.reshape(-1, 3)[sides[:, 0]],
        face_spread=across[pairs[:, 0]],
        of_vertex=np.asarray(KDTree(centre).query(body.points)[1]),
        thickness=2.0 * radius,
    )
