"""A modulus for each element of a slab is fitted to how its top moves, and shows a hidden lump. It draws lump.png."""

from itertools import permutations

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import warpsim

FRAMES, YOUNG, LUMP, LUMP_RADIUS = 6, 2e4, np.array([0.04, 0.02, -0.03]), 0.03
CELLS = np.array([10, 2, 10])  # each of 2 cm, and of six tetrahedra


def slab() -> warpsim.Asset:
    """Each tetrahedron is a walk from one corner of its cell to the opposite one, an axis at a time."""
    corners = np.argwhere(np.ones(CELLS + 1))
    walks = np.array([np.cumsum([(0, 0, 0), *steps], axis=0) for steps in permutations(np.eye(3, dtype=int))])
    tets = np.ravel_multi_index(np.moveaxis(np.argwhere(np.ones(CELLS))[:, None, None] + walks, -1, 0), CELLS + 1)
    return warpsim.Asset.from_tets(0.02 * corners - (0.1, 0.0, 0.1), tets.reshape(-1, 4))


gel, base = warpsim.Material(young=YOUNG, damping=0.3), warpsim.Pin(box=[[-1, -1, -1], [1, 1e-4, 1]])
world = warpsim.World(warpsim.Scene(body=[warpsim.Body(name="slab", mesh=slab(), material=gel, pin=[base])]))
centres, start = world.element_centres("slab"), world.positions("slab")
top = start[:, 1] > 0.039


def sag(moduli: np.ndarray) -> tuple[warpsim.Rollout, np.ndarray]:
    """A rollout in which the slab takes its weight, and the moves of its top."""
    trial = world.rollout(FRAMES, {"slab.young": moduli})
    return trial, (trial.positions("slab") - start)[:, top]


def fit(recorded: np.ndarray) -> np.ndarray:
    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        trial, moves = sag(moduli := YOUNG * np.exp(logs))
        of_positions = np.zeros((FRAMES, *start.shape))
        of_positions[:, top] = 2.0 * (moves - recorded)
        total = np.square(moves - recorded).sum()
        return np.log(total), moduli * trial.gradient(positions={"slab": of_positions})["slab.young"] / total

    found = minimize(
        loss, np.zeros(len(centres)), jac=True, method="L-BFGS-B", bounds=[(-2, 2)], options={"maxiter": 30}
    )
    return YOUNG * np.exp(found.x)


if __name__ == "__main__":
    in_lump = np.linalg.norm(centres - LUMP, axis=1) < LUMP_RADIUS
    truth = YOUNG * np.where(in_lump, 4.0, 1.0)
    moduli = fit(sag(truth)[1] + np.random.default_rng(0).normal(0.0, 1e-6, (FRAMES, top.sum(), 3)))
    print(f"of {len(moduli)} elements, those in the lump have {moduli[in_lump].mean():.3g} Pa", end=" ")
    print(f"and the others {moduli[~in_lump].mean():.3g}")

    picture = Figure((7.5, 3.2), layout="constrained")
    for axes, values, title in zip(picture.subplots(1, 2), (truth, moduli), ("true", "fitted"), strict=True):
        cells = {"x": centres[:, 0], "y": centres[:, 2], "bins": 10, "range": [(-0.1, 0.1)] * 2}
        means = np.histogram2d(**cells, weights=values)[0] / np.histogram2d(**cells)[0]
        shown = axes.imshow(1e-3 * means.T, origin="lower", extent=(-100, 100, -100, 100), vmin=15, vmax=80)
        axes.set(title=title, xlabel="x, mm", ylabel="z, mm")
    picture.colorbar(shown, label="Young's modulus, kPa")
    picture.savefig("lump.png")
