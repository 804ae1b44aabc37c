"""Each of 64 worlds gets another modulus: by `set_material`, or by building them again with `materials`. The error is
the largest difference between the two during 30 frames, as a share of the body's size.
"""

import runpy
import time
from pathlib import Path

import numpy as np
from measuring import figure, one_thread, rounded, run_benchmark, verdict

import warpsim

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
WORLDS, FRAMES = 64, 30


def timed(job):
    began = time.perf_counter()
    return job(), time.perf_counter() - began


def compare(label: str, scene: warpsim.Scene, spread: float) -> None:
    """The moduli lie between 1 / `spread` and `spread` times the scene's own."""
    body = scene.body[0]
    changed = one_thread(scene, worlds=WORLDS)
    moduli = changed.bodies[body.name].young * np.geomspace(1.0 / spread, spread, WORLDS)
    materials = [body.material.model_copy(update={"young": young}) for young in moduli.tolist()]
    built, building = timed(lambda: one_thread(scene, worlds=WORLDS, materials={body.name: materials}))
    _, setting = timed(lambda: changed.set_material(body.name, materials))
    stepping, error, size = np.zeros(2), 0.0, np.ptp(built.positions(body.name)[0], axis=0).max()
    for _ in range(FRAMES):
        stepping += [timed(world.step)[1] for world in (changed, built)]
        error = max(error, np.abs(changed.positions(body.name) - built.positions(body.name)).max() / size)
    label = f"{label}, moduli within {spread:g} times"
    verdict(f"{label}: set_material over building, which takes {building:.3g} s", setting / building, "×", most=0.05)
    figure(f"{label}: a frame after it", f"{rounded(stepping[0] / stepping[1])}× as long, error {100 * error:.2f}%")


def main() -> None:
    scenes = {
        "the bar of `fit.py`": runpy.run_path(str(EXAMPLES / "fit.py"))["scene"],
        "the block of `gripper.py`": runpy.run_path(str(EXAMPLES / "gripper.py"))["scene"],
        "`cantilever`": warpsim.load_scene("cantilever"),
    }
    for label, scene in scenes.items():
        for spread in (2.0, 9.0, 100.0):
            compare(label, scene, spread)


if __name__ == "__main__":
    run_benchmark(main)
