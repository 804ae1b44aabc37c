"""A throw is found that brings a soft block to rest on a target, after a bounce and a slide. It draws throw.png."""

import numpy as np
from matplotlib.figure import Figure

import warpsim

FRAMES, TARGET, NEAR_ENOUGH = 90, np.array([1.2, 0.4]), 2e-3
rubber = warpsim.Material(young=6e4, damping=0.1)
block = warpsim.Body(name="block", mesh="builtin:cube", scale=(0.2, 0.1, 0.2), position=(0, 0.35, 0), material=rubber)
world = warpsim.World(warpsim.Scene(body=[block], collider=[warpsim.Plane(friction=0.3)]))
vertices = len(world.positions("block"))


def throw(speeds: np.ndarray) -> tuple[warpsim.Rollout, np.ndarray]:
    """A rollout from these speeds along x and z, and the middle of the block in each frame."""
    trial = world.rollout(FRAMES, {"block.velocity": (speeds[0], 0.5, speeds[1])})
    return trial, trial.positions("block").mean(axis=1)


def aim(speeds: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """By Newton's method: each of the two coordinates of the end has a gradient of its own."""
    tried = []
    for _ in range(12):
        trial, middles = throw(speeds)
        tried.append(middles)
        if np.linalg.norm(miss := middles[-1, [0, 2]] - TARGET) < NEAR_ENOUGH:
            break
        ends = np.zeros((2, FRAMES, vertices, 3))
        ends[0, -1, :, 0] = ends[1, -1, :, 2] = 1.0 / vertices
        jacobian = [trial.gradient(positions={"block": end})["block.velocity"][[0, 2]] for end in ends]
        speeds = speeds - np.linalg.solve(jacobian, miss)
    return speeds, tried


if __name__ == "__main__":
    speeds, tried = aim(np.array([1.5, -0.3]))
    print(f"after {len(tried)} throws: {speeds[0]:.3f} m/s along x, and {speeds[1]:.3f} along z")

    picture = Figure((8, 3.0), layout="constrained")
    side, above = picture.subplots(1, 2)
    for number, middles in enumerate(tried, 1):
        side.plot(middles[:, 0], middles[:, 1], label=f"throw {number}")
        above.plot(middles[:, 0], middles[:, 2])
    above.plot(*TARGET, "kx")
    side.set(xlabel="x, m", ylabel="height of the middle, m")
    above.set(xlabel="x, m", ylabel="z, m")
    side.legend()
    picture.savefig("throw.png")
