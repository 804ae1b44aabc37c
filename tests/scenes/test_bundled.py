import numpy as np
import pytest

import warpsim
from helpers import slow
from warpsim.scenes import bundled_scenes

LONG_TO_PREPARE = ("cape", "catch", "crowd", "dragon", "full_oak", "medley", "oak", "tumbler")


@pytest.mark.parametrize("name", [slow(name) if name in LONG_TO_PREPARE else name for name in bundled_scenes()])
@pytest.mark.slow
def test_a_bundled_scene_starts_and_moves(name):
    world = warpsim.World(warpsim.load_scene(name))
    before = {body: world.positions(body) for body in world.bodies}
    assert world.measure().penetration < 0.02
    world.step(5)
    assert 1e-4 < max(np.abs(world.positions(body) - points).max() for body, points in before.items()) < 0.5


def is_passive(scene):
    """Whether nothing in it can do work."""
    moved = [*scene.collider, *(own for body in scene.body for own in (*body.pin, *body.bone, *body.skeleton))]
    motors = [joint.motor for body in scene.body for joint in body.joint]
    plays = [
        body.actuator or body.soft_actuators or body.worn or body.clip is not None or body.loop or body.strength
        for body in scene.body
    ]
    return not (scene.wind or any(motors) or any(plays) or any(own.keyframes for own in moved))


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_scenes())
def test_a_bundled_scene_converges_keeps_its_shape_and_gains_no_energy_to_its_end(name):
    scene = warpsim.load_scene(name)
    world = warpsim.World(scene)
    floors = [own for own in scene.collider if isinstance(own, warpsim.Plane) and not own.keyframes]
    sizes = {body.name: np.linalg.norm(np.ptp(body.points, axis=0)) for body in world.inspector.bodies}
    start, moving = world.measure(), 0.0
    passive = is_passive(scene) and all(info.method not in ("lattice", "skin") for info in world.bodies.values())
    while world.frame < scene.frames:
        world.step(5)
        now = world.measure()
        moving = max(moving, now.kinetic + now.elastic)
        assert not passive or now.energy < start.energy + 0.05 * moving
        for body, size in sizes.items():
            points = world.positions(body)
            assert np.linalg.norm(np.ptp(points, axis=0)) < 2 * size
            for floor in floors:
                assert ((points - floor.point) @ floor.normal).min() > -0.2 * size * np.linalg.norm(floor.normal)
    if convergence := world.inspector.convergence:
        assert convergence.missed_steps().max() <= 0.01 * world.frame * world.scene.substeps
    assert scene.solver == warpsim.Solver(contact=scene.solver.contact)
    assert now.volume == pytest.approx(start.volume, rel=0.15) or any(own.squash != (1, 1, 1) for own in scene.body)
