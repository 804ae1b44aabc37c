"""Which triangle tests each point and edge of a surface, and what lies next to those."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, distinct_rows, offsets, sum_by, unit
from warpsim.geometry.soup import area_vectors


@dataclass(frozen=True)
class Topology:
    """A triangle whose corners are one point stands for an ellipsoid, and has neither edges nor a fan."""

    owns: Ints  # per triangle, a bit for each corner that it is the first to have
    wings: Ints  # for the first triangle at each edge, the far corner of the last one; else -1
    fan_start: Ints
    fan: Ints  # for each triangle at a point: its other two corners, and whether it is two-sided
    normal: Floats  # of each point; zero on a sheet

    @staticmethod
    def of(points: Floats, triangles: Ints, two_sided: Flags) -> "Topology":
        corner, following, far = (np.roll(triangles, -k, axis=1).ravel() for k in range(3))
        owns = np.isin(np.arange(len(corner)), np.unique(corner, return_index=True)[1]).reshape(-1, 3)
        first, edge = distinct_rows(np.sort(np.c_[corner, following], axis=1))
        last, wings, is_edge = np.zeros(len(first), np.int64), np.full(len(corner), -1), corner != following
        last[edge] = np.arange(len(edge))
        wings[first] = far[last]
        fan = np.c_[following, far, np.repeat(two_sided, 3)][is_edge][np.argsort(corner[is_edge], kind="stable")]
        facing = unit(area_vectors(points, triangles)) * ~two_sided[:, None]
        return Topology(
            owns @ np.array([1, 2, 4]),
            np.where(is_edge, wings, -1).reshape(-1, 3),
            offsets(np.bincount(corner[is_edge], minlength=len(points))),
            fan,
            unit(sum_by(corner, np.repeat(facing, 3, axis=0), len(points))),
        )


def patch_corners(patch: Ints, triangles: Ints) -> tuple[Ints, Ints]:
    """Where each patch's points start, and those in order. `patch` is each triangle's."""
    count = triangles.max(initial=0) + 1
    of_patch, corners = np.divmod(np.unique(np.repeat(patch, 3) * count + triangles.ravel()), count)
    return offsets(np.bincount(of_patch)), corners
