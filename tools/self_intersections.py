"""Drop a mesh with self-collision off and on, and count the pairs of its own triangles that cross."""

import argparse
import time

import numpy as np
from scipy.spatial import KDTree

import warpsim
from warpsim.arrays import distinct_rows
from warpsim.scene.overrides import parse_assignment
from warpsim.scene.placement import place_bodies


def edges_cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether an edge of each triangle of `a` passes through its triangle of `b`; both are (n, 3, 3)."""

    def side(p, q, r, s):
        return np.einsum("ij,ij->i", np.cross(q - p, r - p), s - p) > 0

    crossing = np.zeros(len(a), bool)
    u, v, w = b.transpose(1, 0, 2)
    for p, q in zip(a.transpose(1, 0, 2), np.roll(a, 1, axis=1).transpose(1, 0, 2), strict=True):
        within = (side(p, q, u, v) == side(p, q, v, w)) & (side(p, q, v, w) == side(p, q, w, u))
        crossing |= within & (side(u, v, w, p) != side(u, v, w, q))
    return crossing


def crossing_pairs(points: np.ndarray, triangles: np.ndarray) -> set[tuple[int, int]]:
    corners = points[triangles]
    middles = corners.mean(axis=1)
    radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    near = KDTree(middles).query_ball_point(middles, 2 * radii)
    a, b = np.repeat(np.arange(len(near)), [len(found) for found in near]), np.concatenate(near)
    kept = (radii[a] >= radii[b]) & ~(triangles[a, :, None] == triangles[b, None]).any(axis=(1, 2))
    a, b = a[kept], b[kept]
    crossing = edges_cross(corners[a], corners[b]) | edges_cross(corners[b], corners[a])
    return set(map(tuple, np.sort(np.c_[a, b][crossing], axis=1).tolist()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a mesh, or a scene whose first body is meant")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    for on in (False, True):
        scene = warpsim.load_scene(
            arguments.source, dict(map(parse_assignment, arguments.set)) | {"body.0.self_collision": on}
        )
        body, world = place_bodies(scene)[0], warpsim.World(scene)
        first, welded = distinct_rows(body.points)
        at_rest = crossing_pairs(body.points[first], welded[body.asset.triangles])
        counts, seconds = [], 0.0
        for _ in range(6):
            start = time.perf_counter()
            world.step(scene.frames // 6)
            seconds += time.perf_counter() - start
            counts.append(
                len(crossing_pairs(world.positions(body.name)[first], welded[body.asset.triangles]) - at_rest)
            )
        print(
            f"self_collision = {on!s:5}: new crossing pairs at six times {counts}, "
            f"{1e3 * seconds / world.frame:.0f} ms a frame"
        )


if __name__ == "__main__":
    main()
