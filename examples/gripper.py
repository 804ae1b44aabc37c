"""A gripper closes on a soft block until it feels a force, and lifts it."""

import numpy as np

import warpsim

GRIP = 3.0  # N
block = warpsim.Body(
    name="block",
    mesh="builtin:cube",
    scale=0.05,
    position=(0, 0.025, 0),
    material=warpsim.Material(young=5e4, damping=0.2),
)
jaws = [
    warpsim.Box(name=name, center=(0.035 * side, 0.04, 0), size=(0.01, 0.07, 0.07), friction=0.8)
    for name, side in (("left", -1), ("right", 1))
]
scene = warpsim.Scene(body=[block], collider=[warpsim.Plane(name="table"), *jaws])


def pick_up(world: warpsim.World, grip: float | np.ndarray = GRIP) -> None:
    """It works alike on one world or on many."""
    closed = 0.0 * world.contact_force("right")[..., 0]
    for frame in range(90):
        closed += 3e-4 * (1.0 - world.contact_force("right")[..., 0] / grip).clip(-1.0, 1.0)
        lifted = np.array([0.0, 0.1, 0.0]) * np.clip((frame - 40) / 40, 0.0, 1.0)
        world.move("left", lifted + np.multiply.outer(closed, (1, 0, 0)))
        world.move("right", lifted - np.multiply.outer(closed, (1, 0, 0)))
        world.step()


if __name__ == "__main__":
    world = warpsim.World(scene)
    pick_up(world)
    print(f"held at {world.pose('block')[1, 3]:.3f} m with {world.contact_force('right')[0]:.2f} N")
