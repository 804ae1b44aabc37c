"""A silicone beam's Young's modulus and damping are fitted to a recorded trace of its tip. It draws fit.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import warpsim

FRAMES = 60
clamp = warpsim.Pin(box=[[-1, -1, -1], [0, 1, 1]])
bar = warpsim.Body(name="bar", mesh="builtin:cube", scale=(0.5, 0.1, 0.1), position=(0.25, 0, 0), pin=[clamp])
scene = warpsim.Scene(body=[bar])
world = warpsim.World(scene)
start = world.positions("bar")
tip = start[:, 0].argmax()


def swing(young: float, damping: float) -> tuple[warpsim.Rollout, np.ndarray]:
    """A rollout, and the height of its tip in each frame."""
    trial = world.rollout(FRAMES, {"bar.young": young, "bar.damping": damping})
    return trial, trial.positions("bar")[:, tip, 1] - start[tip, 1]


def fit(recorded: np.ndarray, young: float, damping: float) -> np.ndarray:
    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The squared misses over the squared trace, and its derivatives by the logarithms of the two values."""
        trial, heights = swing(*np.exp(logs))
        misses, size = heights - recorded, recorded @ recorded
        of_positions = np.zeros((FRAMES, *start.shape))
        of_positions[:, tip, 1] = 2.0 * misses / size
        slopes = trial.gradient(positions={"bar": of_positions})
        return misses @ misses / size, np.exp(logs) * [slopes["bar.young"], slopes["bar.damping"]]

    first = np.log([young, damping])
    bounds = np.c_[first - 2.0, first + 2.0]
    return np.exp(minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-5).x)


if __name__ == "__main__":
    recorded = swing(2e6, 0.06)[1] + np.random.default_rng(0).normal(0.0, 1e-4, FRAMES)
    young, damping = fit(recorded, 1e7, 0.3)
    print(f"E = {young:.4g} Pa, damping = {damping:.4f}")

    picture, times = Figure((6, 3.2), layout="constrained"), np.arange(1, FRAMES + 1) / world.scene.fps
    axes = picture.subplots(subplot_kw={"xlabel": "time, s", "ylabel": "height of the tip, mm"})
    axes.plot(times, 1e3 * recorded, "k.", label="recorded")
    axes.plot(times, 1e3 * swing(1e7, 0.3)[1], label="first guess")
    axes.plot(times, 1e3 * swing(young, damping)[1], label="fitted")
    axes.legend(loc="lower right")
    picture.savefig("fit.png")
