"""Which tetrahedron each of many points is in."""

import numpy as np
import warp as wp
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import locating
from warpsim.runtime.device import upload


def locate(points: Floats, nodes: Floats, tets: Ints) -> Ints:
    """For a point outside them all, a near one. Always on the CPU, so that every device gets the same answer."""
    origin, size = nodes.min(axis=0), np.ptp(nodes, axis=0).max()
    corners, points = (nodes[tets] - origin) / size, (points - origin) / size
    with wp.ScopedDevice("cpu"):
        low, high = upload(corners.min(axis=1) - 1e-6, wp.vec3), upload(corners.max(axis=1) + 1e-6, wp.vec3)
        boxes, found = wp.Bvh(low, high, "median"), wp.zeros(len(points), int)
        inverse = upload(np.linalg.inv((corners[:, 1:] - corners[:, :1]).mT), wp.mat33)
        origins = upload(corners[:, 0], wp.vec3)
        launch(locating.locate, len(points), [boxes.id, origins, inverse, upload(points, wp.vec3), found])
    tet = found.numpy().astype(np.int64)
    if (tet < 0).any():
        tet[tet < 0] = KDTree(corners.mean(axis=1)).query(points[tet < 0])[1]
    return tet
