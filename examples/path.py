"""The tensions of three cables in each frame are found, so that a trunk's tip follows a spiral. It draws path.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import warpsim

CABLES, FRAMES, MOST_TENSION, SMOOTHNESS = ("front", "left", "right"), 90, 40.0, 1e-6
WEIGHT = 1e3  # of the loss, so that a first step along its gradient is some newtons long
world = warpsim.World(warpsim.load_scene("trunk", {"body.0.resolution": 12}))
start = world.positions("trunk")
tip = start[:, 1].argmin()
share = np.arange(1, FRAMES + 1) / FRAMES
radius, angle = 0.12 * np.sin(0.5 * np.pi * share) ** 2, 2.5 * np.pi * share
path = start[tip, [0, 2]] + radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]  # seen from above


def pull(tensions: np.ndarray) -> tuple[warpsim.Rollout, np.ndarray]:
    """A rollout, and where its tip is in each frame."""
    trial = world.rollout(FRAMES, dict(zip(CABLES, tensions.reshape(3, FRAMES), strict=True)))
    return trial, trial.positions("trunk")[:, tip, [0, 2]]


def loss(tensions: np.ndarray) -> tuple[float, np.ndarray]:
    """The squared misses, and a little for each change of a tension."""
    trial, places = pull(tensions)
    changes = np.diff(tensions.reshape(3, FRAMES))
    total = np.square(places - path).sum() + SMOOTHNESS * np.square(changes).sum()
    of_positions = np.zeros((FRAMES, *start.shape))
    of_positions[:, tip, [0, 2]] = 2.0 * (places - path)
    slopes = trial.gradient(positions={"trunk": of_positions})
    of_changes = -2.0 * SMOOTHNESS * np.diff(changes, prepend=0.0, append=0.0)
    return WEIGHT * total, WEIGHT * (np.array([slopes[cable] for cable in CABLES]) + of_changes).ravel()


if __name__ == "__main__":
    bounds = [(0.0, MOST_TENSION)] * (3 * FRAMES)
    tensions = minimize(
        loss, np.ones(3 * FRAMES), jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 30}
    ).x
    places = pull(tensions)[1]
    miss = np.sqrt(np.square(places - path).sum(axis=1).mean())
    print(f"the tip is {1e3 * miss:.1f} mm from its path, as a root mean square")

    picture = Figure((8, 3.4), layout="constrained")
    above, pulls = picture.subplots(1, 2)
    above.plot(*(1e3 * path.T), "k.", label="path")
    above.plot(*(1e3 * places.T), label="tip")
    above.set(xlabel="x, mm", ylabel="z, mm", aspect="equal")
    pulls.plot(np.arange(1, FRAMES + 1) / world.scene.fps, tensions.reshape(3, FRAMES).T, label=CABLES)
    pulls.set(xlabel="time, s", ylabel="tension, N")
    for axes in (above, pulls):
        axes.legend(loc="upper left")
    picture.savefig("path.png")
