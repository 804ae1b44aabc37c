"""A character's step with blended, globally linear and nonlinear elasticity, and how far each is from the last."""

import argparse
import sys
import time

import numpy as np
from measuring import machine, peak_megabytes, verdict

import warpsim


def play(source: str, overrides: dict) -> tuple[float, float, np.ndarray]:
    """Seconds of set-up, seconds per second of motion, and the frames."""
    scene = warpsim.load_scene(source, overrides)
    start = time.perf_counter()
    world, name = warpsim.World(scene, device="cpu"), scene.body[0].name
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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="pup")
    parser.add_argument("--clip")
    arguments = parser.parse_args()
    print(machine())
    chosen = {"body.0.clip": arguments.clip} if arguments.clip else {}
    play(arguments.source, chosen | {"frames": 1})  # compiles
    setup, cost, _ = play(arguments.source, chosen)
    met = [
        verdict("default: times faster than real time", 1 / cost, 4, True),
        verdict("default: set-up", setup, 10, False, " s"),
        verdict("default: peak memory", peak_megabytes(), 1024, False, " MB"),
    ]
    raw = chosen | {"body.0.lattice.raw": True, "gravity": [0, 0, 0]}
    runs = {
        kind: play(arguments.source, raw | {"body.0.lattice.elasticity": kind})
        for kind in ("nonlinear", "blended", "linear")
    }
    exact = runs["nonlinear"][2]
    for kind, (_, cost, frames) in runs.items():
        distance = np.linalg.norm(frames - exact, axis=2) / np.ptp(exact[0], axis=0).max()
        print(
            f"raw, {kind:9}: {cost:5.2f} s a second, "
            f"from nonlinear by {distance.mean():.2%} of the size, at most {distance.max():.1%}"
        )
    met.append(verdict("nonlinear time over blended", runs["nonlinear"][1] / runs["blended"][1], 10, True))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
