"""The running `pup`, at its defaults and then raw with each kind of elasticity. `regional` is the published step. The
error is the distance from the nonlinear run, as a share of its size. An argument names another rig.
"""

import argparse
import time
from timeit import repeat

import numpy as np
import warp as wp
from measuring import compared_seconds, figure, frame_seconds, one_thread, peak_megabytes, run_benchmark, verdict

import warpsim


def prepare(source: str, overrides: dict) -> warpsim.World:
    return one_thread(warpsim.load_scene(source, overrides))


def play(world: warpsim.World) -> np.ndarray:
    """It leaves the world where it was."""
    start, frames = world.snapshot(), []
    for _ in range(world.scene.frames):
        world.step()
        frames.append(world.positions(world.scene.body[0].name))
    world.restore(start)
    return np.array(frames)


def dynamics_seconds(source: str, overrides: dict) -> float:
    """Without contact, and without moving the visible vertices."""
    world = prepare(source, overrides | {"collider": []})
    return min(repeat(lambda: (world._model.stepper._take_step(), wp.synchronize()), number=120, repeat=3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="pup")
    parser.add_argument("--clip")
    arguments = parser.parse_args()
    chosen = {"body.0.clip": arguments.clip} if arguments.clip else {}
    prepare(arguments.source, chosen).step()  # compiles
    scene = warpsim.load_scene(arguments.source, chosen)
    start = time.perf_counter()
    world = one_thread(scene)
    setup = time.perf_counter() - start
    verdict("speed over real time", 1 / (scene.fps * frame_seconds(world)), "×", least=4)
    verdict("set-up", setup, " s", most=10)
    verdict("peak memory", peak_megabytes(), " MB", most=1024)
    raw = chosen | {"body.0.lattice.raw": True, "gravity": [0, 0, 0]}
    kinds = {kind: raw | {"body.0.lattice.elasticity": kind} for kind in ("nonlinear", "blended", "regional", "linear")}
    worlds = [prepare(arguments.source, overrides) for overrides in kinds.values()]
    runs = [play(world) for world in worlds]
    costs = compared_seconds(worlds)
    exact = runs[0]
    for kind, cost, frames in zip(kinds, costs, runs, strict=True):
        distance = np.linalg.norm(frames - exact, axis=2) / np.ptp(exact[0], axis=0).max()
        error = f", error {distance.mean():.2%}, at most {distance.max():.1%}" * (kind != "nonlinear")
        figure(f"raw, {kind}", f"{1e3 * cost:.2f} ms a frame{error}")
    verdict("nonlinear time over blended", costs[0] / costs[1], "×", least=10)
    full, blended = (dynamics_seconds(arguments.source, kinds[kind]) for kind in ("nonlinear", "blended"))
    figure("the same without contact and skinning, which they share", f"{full / blended:.1f}×")


if __name__ == "__main__":
    run_benchmark(main)
