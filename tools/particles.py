"""The `crowd` with contact and skinning; the same at two counts, in pens filled equally deep; and one piglet dropped
at each method's defaults. Its error is the mean distance from the `projective` piglet, as a share of its size, 0.2 s
after they land; later they tumble apart. The paper's crowd ran on four cores and was skinned on a GPU. Here one core
does it all, and every step is solved to the tolerance. The crowds' frames are timed in one run.
"""

import numpy as np
from measuring import (
    compared_seconds,
    figure,
    frame_seconds,
    in_fresh_process,
    one_thread,
    peak_megabytes,
    run_benchmark,
    verdict,
)

import warpsim


def crowd(each: int | None = None, contact: str = "coarse") -> warpsim.World:
    """`each` is the count of every kind of toy."""
    scene, changes = warpsim.load_scene("crowd"), {}
    if each:
        widen = np.sqrt(each / scene.body[0].count)
        box = np.array(scene.body[0].scatter.box) * [widen, 1.0, widen]
        changes = {"body.*.count": each, "body.*.scatter.box": box.tolist()}
        changes |= {f"collider.{i}.point": (widen * np.array(scene.collider[i].point)).tolist() for i in range(1, 5)}
    return one_thread(warpsim.load_scene("crowd", changes | {"solver.contact": contact}))


def crowd_cost(contact: str) -> dict:
    world = crowd(contact=contact)
    return {
        "seconds": frame_seconds(world, repeats=1),
        "peak": peak_megabytes(),
        "bodies": len(world.bodies),
        "particles": sum(info.elements for info in world.bodies.values()),
        "vertices": sum(len(body.points) for body in world.inspector.bodies),
        "penetration": world.measure().penetration,
    }


def dropped_piglet(method: str) -> warpsim.World:
    body = warpsim.Body(mesh="builtin:piglet", method=method, position=(0, 0.2, 0))
    return one_thread(warpsim.Scene(body=[body], collider=[warpsim.Plane()], frames=90))


def main() -> None:
    run = in_fresh_process(crowd_cost, "coarse")
    counts = ", ".join(f"{run[key]:,} {key}" for key in ("bodies", "particles", "vertices"))
    verdict(f"a frame of {counts}", 1e3 * run["seconds"], " ms", most=33.3)
    figure("its visible meshes' deepest overlap at the end", f"{1e3 * run['penetration']:.0f} mm")
    verdict("its peak memory", run["peak"], " MB", most=2048)
    run = in_fresh_process(crowd_cost, "exact")
    figure("the same with exact contact", f"{1e3 * run['seconds']:,.0f} ms, overlap {1e3 * run['penetration']:.1f} mm")
    few, many = compared_seconds([crowd(10), crowd(100)], repeats=1)
    verdict("time of 400 bodies over 40", many / few, "×", most=12)
    worlds = [dropped_piglet(method) for method in ("particles", "projective")]
    starts = [world.snapshot() for world in worlds]
    skinned, full = compared_seconds(worlds)
    for world, start in zip(worlds, starts, strict=True):
        world.restore(start)
        world.step(24)
    points, exact = (world.positions("piglet") for world in worlds)
    error = np.linalg.norm(points - exact, axis=1).mean() / np.ptp(exact, axis=0).max()
    figure("a piglet", f"{1e3 * skinned:.2f} ms a frame with skinning, error {error:.1%}")
    verdict("`projective` time over that", full / skinned, "×", least=10)


if __name__ == "__main__":
    run_benchmark(main)
