"""Piglets dropped on a floor, and the `fish` with contact and skinning. A step's time is without the skinning, which
runs only when vertices are read. The error is the mean distance from the `projective` body after 1 s, as a share of
its size. An argument names a tetrahedral mesh to drop in place of the large piglet.
"""

import sys
import time

import numpy as np
import warp as wp
from kernel_times import kernel_seconds
from measuring import (
    DEVICE,
    compared_seconds,
    figure,
    frame_seconds,
    in_fresh_process,
    peak_megabytes,
    run_benchmark,
    verdict,
)

import warpsim
from warpsim.scenes.creatures import piglet
from warpsim.world import Inspector

TREE_KERNELS = {("domain_skin", "bound"), ("trees", "box_spheres"), ("trees", "refit")}


def dropped(mesh: warpsim.Asset, method: str, **keys: object) -> warpsim.World:
    size = np.ptp(mesh.points, axis=0).max()
    body = warpsim.Body(name="body", mesh=mesh, method=method, scale=1 / size, **keys)
    floor = warpsim.Plane(point=(0, mesh.points[:, 1].min() / size - 0.1, 0))
    return warpsim.World(warpsim.Scene(body=[body], collider=[floor], frames=60), device=DEVICE)


def against_the_mesh() -> None:
    meshes = piglet(2.0), piglet(2.0 / np.sqrt(10.0))
    few, many = compared_seconds([dropped(mesh, "modal") for mesh in meshes], skinned=False)
    name = f"step with {len(meshes[1].points):,} vertices over that with {len(meshes[0].points):,}"
    verdict(name, many / few, "×", most=1.2)
    mesh, keys = (warpsim.load_asset(sys.argv[1]), {}) if sys.argv[1:] else (meshes[0], {"resolution": 40})
    world, exact = (dropped(mesh, method, **keys) for method in ("modal", "projective"))
    reduced, full = compared_seconds([world, exact], skinned=False)
    error = np.linalg.norm(world.positions("body") - exact.positions("body"), axis=1).mean()
    figure(f"{exact.bodies['body'].elements:,} tetrahedra", f"{1e3 * reduced:.2f} ms a frame, error {error:.1%}")
    verdict("`projective` time over that", full / reduced, "×", least=100)


def fish_cost(bd_tree: bool) -> dict:
    scene = warpsim.load_scene("fish", {"body.0.modal.bd_tree": bd_tree})
    world = warpsim.World(scene, device=DEVICE)
    seconds, peak, surface = frame_seconds(world), peak_megabytes(), world._exposure.surface
    bounding = sum(spent for kernel, spent in kernel_seconds(scene, DEVICE).items() if kernel in TREE_KERNELS)
    return {
        "seconds": seconds,
        "peak": peak,
        "vertices": sum(len(body.points) for body in Inspector(world).bodies),
        "proxy points": len(surface.points),
        "bounding": bounding / (scene.frames * scene.substeps),
        "refit": warp_refit_seconds(surface.points[surface.triangles]),
    }


def warp_refit_seconds(corners: np.ndarray, repeats: int = 200) -> float:
    tree = wp.Bvh(*(wp.array(side, wp.vec3, device=DEVICE) for side in (corners.min(axis=1), corners.max(axis=1))))
    start = time.perf_counter()
    for _ in range(repeats):
        tree.refit()
    wp.synchronize()
    return (time.perf_counter() - start) / repeats


def main() -> None:
    against_the_mesh()
    spheres, boxes = (in_fresh_process(fish_cost, bd_tree) for bd_tree in (True, False))
    counts = ", ".join(f"{spheres[key]:,} {key}" for key in ("vertices", "proxy points"))
    verdict(f"a frame of 20 fish, {counts}", 1e3 * spheres["seconds"], " ms", most=33.3)
    verdict("its peak memory", spheres["peak"], " MB", most=3072)
    figure("the same frame with `bd_tree = false`", f"{1e3 * boxes['seconds']:.1f} ms")
    updates = spheres["bounding"], boxes["bounding"], boxes["refit"]
    figure("updating the trees: BD-trees, refitted boxes, Warp's BVH", ", ".join(f"{1e3 * s:.2f} ms" for s in updates))


if __name__ == "__main__":
    run_benchmark(main)
