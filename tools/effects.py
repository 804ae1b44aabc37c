"""The bundled scenes of pressure, seams, dents and hair, each over its whole run on two threads. The baseline is the
time that it shows. The error is the RMS distance of the visible vertices from a run with four times the
`solver.substeps`, over the body's size. Folds and rips are chaotic, so it is more than the error of the steps.
"""

import numpy as np
from measuring import DEVICE, figure, frame_seconds, run_benchmark, verdict

import warpsim

BODIES = {"pillow": "pillow", "shirt": "t_shirt", "finish": "banner", "can": "can", "locks": "groom"}


def two_threads(scene: warpsim.Scene) -> warpsim.World:
    return warpsim.World(scene, device=DEVICE, threads=2 if DEVICE == "cpu" else None)


def frames_of(world: warpsim.World, body: str) -> np.ndarray:
    frames = []
    for _ in range(world.scene.frames):
        world.step()
        frames.append(world.positions(body))
    return np.array(frames)


def main() -> None:
    for name, body in BODIES.items():
        world = two_threads(warpsim.load_scene(name))
        found = frames_of(world, body)
        finer = warpsim.load_scene(name, {"solver.substeps": 4 * world.scene.substeps})
        reference = frames_of(two_threads(finer), body)
        error = np.sqrt(np.square(found - reference).sum(axis=2).mean()) / np.linalg.norm(np.ptp(found[0], axis=0))
        world.reset()
        seconds = frame_seconds(world, repeats=3)
        figure(f"`{name}`: a frame", f"{1e3 * seconds:.3g} ms, error {error:.1%}")
        verdict(f"`{name}`: its speed over real time", 1.0 / (world.scene.fps * seconds), "×", least=0.25)


if __name__ == "__main__":
    run_benchmark(main)
