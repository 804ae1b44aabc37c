"""Polygons as triangles."""

import numpy as np

from warpsim.arrays import Floats, Ints, frame_around, offsets, ranks, sum_by


def fans(counts: Ints) -> Ints:
    """(t, 3) corners."""
    spans = np.maximum(counts - 2, 0)
    first, step = np.repeat(offsets(counts)[:-1], spans), ranks(spans)
    return np.stack([first, first + step + 1, first + step + 2], axis=1)


@np.errstate(all="ignore")  # a mesh too large for float64 is refused by its size
def triangulate(points: Floats, counts: Ints, corners: Ints) -> Ints:
    """As fans, but by clipping ears where a fan would leave its polygon."""
    triangles = fans(counts)
    if counts.max(initial=0) <= 3:
        return triangles
    polygon = np.repeat(np.arange(len(counts)), np.maximum(counts - 2, 0))
    a, b, c = points[corners[triangles]].transpose(1, 0, 2)
    areas = np.cross(b - a, c - a)
    facing = sum_by(polygon, areas, len(counts))
    flipped = np.einsum("td,td->t", areas, facing[polygon]) < -1e-9 * np.square(facing).sum(axis=1)[polygon]
    for concave in np.unique(polygon[flipped]).tolist():
        first = np.searchsorted(polygon, concave)
        ring = triangles[first, 0] + np.arange(counts[concave])
        ears = _ears(points[corners[ring]] @ frame_around(facing[concave])[[2, 0]].T)
        if len(ears) == len(ring) - 2:  # else its outline crosses itself
            triangles[first : first + len(ears)] = ring[ears]
    return triangles


def _ears(outline: Floats) -> Ints:
    """Of a counter-clockwise outline."""
    from mapbox_earcut import triangulate_float64

    ears = (
        triangulate_float64(outline.astype(np.float64), np.array([len(outline)], np.uint32))
        .reshape(-1, 3)
        .astype(np.int64)
    )
    return np.sort(ears, axis=1)  # in the outline's own order
