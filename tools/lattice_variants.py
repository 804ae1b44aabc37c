"""The running `pup`, at its defaults and then raw with each kind of elasticity. The error is the distance from the
nonlinear run, as a share of its size. An argument names another rig.
"""

import argparse
import time
from timeit import repeat

import numpy as np
import warp as wp
from measuring import DEVICE, figure, peak_megabytes, run_benchmark, verdict

import warpsim


def play(source: str, overrides: dict) -> tuple[float, float, np.ndarray]:
    """Seconds of set-up, seconds per second of motion, and the frames."""
    scene = warpsim.load_scene(source, overrides)
    start = time.perf_counter()
    world, name = warpsim.World(scene, device=DEVICE), scene.body[0].name
    setup, first, best = time.perf_counter() - start, world.snapshot(), np.inf
    for _ in range(3):
        world.restore(first)
        frames, seconds = [], 0.0
        for _ in range(scene.frames):
            start = time.perf_counter()
            world.step()
            seconds += time.perf_counter() - start
            frames.append(world.positions(name))
        best = min(best, seconds)
    return setup, best / world.time, np.array(frames)


def dynamics_seconds(source: str, overrides: dict) -> float:
    """Without contact, and without moving the visible vertices."""
    world = warpsim.World(warpsim.load_scene(source, overrides | {"collider": []}), device=DEVICE)
    with wp.ScopedDevice(world.device):
        return min(repeat(lambda: (world._take_substep(), wp.synchronize()), number=120, repeat=3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="pup")
    parser.add_argument("--clip")
    arguments = parser.parse_args()
    chosen = {"body.0.clip": arguments.clip} if arguments.clip else {}
    play(arguments.source, chosen | {"frames": 1})  # compiles
    setup, cost, _ = play(arguments.source, chosen)
    verdict("speed over real time", 1 / cost, "×", least=4)
    verdict("set-up", setup, " s", most=10)
    verdict("peak memory", peak_megabytes(), " MB", most=1024)
    raw = chosen | {"body.0.lattice.raw": True, "gravity": [0, 0, 0]}
    runs = {
        kind: play(arguments.source, raw | {"body.0.lattice.elasticity": kind})
        for kind in ("nonlinear", "blended", "linear")
    }
    exact = runs["nonlinear"][2]
    for kind, (_, cost, frames) in runs.items():
        distance = np.linalg.norm(frames - exact, axis=2) / np.ptp(exact[0], axis=0).max()
        error = f", error {distance.mean():.2%}, at most {distance.max():.1%}" * (kind != "nonlinear")
        figure(f"raw, {kind}", f"{cost:.2f} s a second{error}")
    verdict("nonlinear time over blended", runs["nonlinear"][1] / runs["blended"][1], "×", least=10)
    full, blended = (
        dynamics_seconds(arguments.source, raw | {"body.0.lattice.elasticity": kind})
        for kind in ("nonlinear", "blended")
    )
    figure("the same without contact and skinning, which they share", f"{full / blended:.1f}×")


if __name__ == "__main__":
    run_benchmark(main)
