"""Young's modulus and damping are fitted to a recorded tip trace. The trials of each round are worlds."""

import numpy as np
from scipy.optimize import least_squares

import warpsim

FRAMES, NUDGE = 60, 0.01
clamp = warpsim.Pin(box=[[-1, -1, -1], [0, 1, 1]])
scene = warpsim.Scene(
    body=[warpsim.Body(name="bar", mesh="builtin:cube", scale=(0.5, 0.1, 0.1), position=(0.25, 0, 0), pin=[clamp])]
)
worlds = {count: warpsim.World(scene, worlds=count) for count in (1, 4)}  # for a guess, and for the trials round it


def tip_traces(trials: np.ndarray) -> np.ndarray:
    """(trials, frames), from the logarithms of each one's modulus and damping."""
    world = worlds[len(trials)]
    world.reset()
    world.set_material("bar", [warpsim.Material(young=young, damping=damping) for young, damping in np.exp(trials)])
    start, heights = world.positions("bar")[0], []
    tip = start[:, 0].argmax()
    for _ in range(FRAMES):
        world.step()
        heights.append(world.positions("bar")[:, tip, 1] - start[tip, 1])
    return np.transpose(heights)


def fit(recorded: np.ndarray, young: float, damping: float) -> np.ndarray:
    def slopes(guess: np.ndarray) -> np.ndarray:
        traces = tip_traces(guess + NUDGE * np.r_[np.eye(2), -np.eye(2)])
        return (traces[:2] - traces[2:]).T / (2.0 * NUDGE)

    start = np.log([young, damping])
    found = least_squares(
        lambda guess: tip_traces(guess[None])[0] - recorded, start, slopes, bounds=(start - 3, start + 3), xtol=1e-4
    )
    return np.exp(found.x)


if __name__ == "__main__":
    recorded = tip_traces(np.log([[2e6, 0.06]]))[0] + np.random.default_rng(0).normal(0.0, 1e-4, FRAMES)
    young, damping = fit(recorded, 1e7, 0.3)
    print(f"E = {young:.4g} Pa, damping = {damping:.4f}")
