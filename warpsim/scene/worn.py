"""What hangs on a rig as it is in its bind pose, and so must be carried into the clip before frame 0."""

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Ints
from warpsim.assets.posing import posed_points
from warpsim.errors import InputError, about
from warpsim.scene.attachments import Attachment
from warpsim.scene.painted import painted_vertices
from warpsim.scene.resolved import PlacedBody


def listed_vertices(table: Attachment, body: PlacedBody) -> Ints:
    """Those that it names by their numbers or by a map."""
    if max(table.vertices, default=0) >= len(body.points):
        raise InputError(f"vertices: {max(table.vertices)} is past the last vertex, {len(body.points) - 1}")
    with about("map"):
        painted = painted_vertices(body.asset, table.map).tolist() if table.map else []
    return np.array([*table.vertices, *painted], np.int64)


def selected_vertices(table: Attachment, body: PlacedBody) -> Ints:
    return np.union1d(np.flatnonzero(table.contains(body.points)), listed_vertices(table, body))


def is_on_bind_pose(table: Attachment, body: PlacedBody, rigged: PlacedBody) -> bool:
    """Whether what it selects lies nearer to that than to the clip's first pose."""
    rig = rigged.asset.rig
    if not (rig and rigged.plays_a_clip) or body.plays_a_clip:
        return False
    chosen = body.points[selected_vertices(table, body)]
    chosen = chosen if len(chosen) else body.points
    posed = rigged.to_world(posed_points(rig, rig.clip(rigged.settings.clip), np.zeros(1))[0] * rigged.settings.scale)
    bound, first = (np.mean(KDTree(points).query(chosen)[0]) for points in (rigged.points, posed))
    return bool(bound < 1.5 * first + 0.01 * rigged.size)
