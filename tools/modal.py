"""Piglets dropped on a floor, and the `fish` with contact and skinning. A step's time is without the skinning, which
runs only when vertices are read. The error is the mean distance from the `projective` body after 1 s, as a share of
its size. Trees are timed on two bumpy balls that touch at one place. An argument
names a tetrahedral mesh to drop in place of the large piglet.
"""

import sys
from dataclasses import replace

import numpy as np
from kernel_times import kernel_seconds
from measuring import (
    DEVICE,
    compared_seconds,
    figure,
    frame_seconds,
    in_fresh_process,
    one_thread,
    peak_megabytes,
    run_benchmark,
    series,
    verdict,
)

import warpsim
from warpsim.assets.primitives import capsule_mesh
from warpsim.scenes.creatures import piglet

TREE_KERNELS = {("reduced.domain_skin", "bound"), ("contact.patches", "bound_patches"), ("core.trees", "refit")}


def dropped(mesh: warpsim.Asset, method: str, **keys: object) -> warpsim.World:
    size = np.ptp(mesh.points, axis=0).max()
    body = warpsim.Body(name="body", mesh=mesh, method=method, scale=1 / size, **keys)
    floor = warpsim.Plane(point=(0, mesh.points[:, 1].min() / size - 0.1, 0))
    return one_thread(warpsim.Scene(body=[body], collider=[floor], frames=60))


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


def fish_cost() -> dict:
    world = one_thread(warpsim.load_scene("fish", {"solver.contact": "coarse"}))
    vertices = sum(len(body.points) for body in world.inspector.bodies)
    return {"seconds": frame_seconds(world, repeats=1), "peak": peak_megabytes(), "vertices": vertices}


def bounding(around: int, bd_tree: bool) -> tuple[int, float]:
    """Triangles of each of two bumpy balls that meet, and the seconds in a step for which their trees are updated."""
    ball = capsule_mesh(0.5, around=around)
    bumps = 1 + 0.03 * np.prod(np.sin(around / 2 * ball.points), axis=1, keepdims=True)
    mesh, keys = (
        warpsim.Asset((replace(ball, points=bumps * ball.points),)),
        {"modal": {"bd_tree": bd_tree}, "modes": 16},
    )
    bodies = [
        warpsim.Body(name=f"ball{side}", mesh=mesh, position=(0.52 * side, 0, 0), velocity=(-0.2 * side, 0, 0), **keys)
        for side in (-1, 1)
    ]
    scene = warpsim.Scene(body=bodies, gravity=(0, 0, 0), frames=10)
    runs = [kernel_seconds(scene, DEVICE) for _ in range(2)]
    spent = sum(min(run[own] for run in runs) for own in TREE_KERNELS)
    return len(one_thread(scene)._model.stepper.collision.surface.triangles) // 2, spent / (
        scene.frames * scene.substeps
    )


def trees() -> None:
    spheres, boxes = (np.array([bounding(around, own) for around in (32, 48, 80, 200)]) for own in (True, False))
    for label, own in (("BD-tree", spheres), ("refitted boxes", boxes)):
        series("Updating the trees", ("triangles", "ms a step"), label, own[:, 0], 1e3 * own[:, 1], "joined")
    ratios = ", ".join(f"{b / a:.2f}× at {count:,.0f}" for (count, a), (_, b) in zip(spheres, boxes, strict=True))
    figure("refitted boxes' time over the BD-tree's, by a ball's triangles", ratios)


def main() -> None:
    against_the_mesh()
    coarse, exact = in_fresh_process(fish_cost), frame_seconds(one_thread(warpsim.load_scene("fish")), repeats=1)
    verdict(f"a frame of 20 fish, {coarse['vertices']:,} vertices", 1e3 * exact, " ms", most=33.3)
    verdict("with coarse contact", 1e3 * coarse["seconds"], " ms", most=33.3)
    verdict("its peak memory", coarse["peak"], " MB", most=3072)
    trees()


if __name__ == "__main__":
    run_benchmark(main)
