"""Flesh with a yield_strain, against the theory of a perfectly plastic bar."""

import numpy as np
import pytest

import warpsim
from helpers import EXPLICIT, IMPLICIT, WEIGHTLESS, block, brick, slow, trajectory, world_of
from warpsim import InputError, Keyframe, Material, Pin, Plane, Solver, World

SIZE = (0.4, 0.05, 0.05)
LEFT, RIGHT = [[-1, -1, -1], [-0.2 + 1e-6, 1, 1]], [[0.2 - 1e-6, -1, -1], [1, 1, 1]]


def bar(form, **keys):
    keys = {"young": 1e6, "damping": 0.3, "name": "bar"} | keys
    return block(SIZE, (16, 2, 2), **keys) if form == "tets" else brick(SIZE, resolution=16, **keys)


def volume(points, triangles):
    return np.linalg.det(points[triangles]).sum() / 6.0


def strained(form, strain, solver, **keys):
    """Taken slowly to a strain, and held there."""
    pull = [Keyframe(time=0.5, translation=(SIZE[0] * strain, 0, 0))]
    pins = [Pin(box=LEFT), Pin(name="end", box=RIGHT, keyframes=pull, easing="smooth")]
    world = world_of(bar(form, pin=pins, **keys), gravity=WEIGHTLESS, solver=solver)
    world.step(45)
    return world


def let_go(world, form, **keys):
    free = world_of(bar(form, **keys), gravity=WEIGHTLESS, solver=world.scene.solver)
    state, theirs = free.snapshot(), world.snapshot()._arrays
    state._arrays.update({key: theirs[key] for key in theirs if key.startswith("0.") and "spin" not in key})
    free.restore(state)
    free.step(45)
    return free


@pytest.mark.parametrize("solver", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
@pytest.mark.parametrize("form", ["cells", "tets"])
@pytest.mark.parametrize(
    ("strain", "limit", "young"),
    [(0.1, 0.02, 1e6), slow(0.2, 0.05, 2e5), slow(0.03, 0.005, 1e7), slow(-0.03, 0.004, 1e6)],
)
def test_a_bar_past_its_yield_keeps_the_plastic_strain_and_its_volume(solver, form, strain, limit, young):
    keys = {"yield_strain": limit, "young": young}
    held = strained(form, strain, solver, **keys)
    pull = -held.reaction("end")[0, 0] * (1 + strain) / (SIZE[1] * SIZE[2])
    assert pull == pytest.approx(np.sign(strain) * young * limit, rel=0.1 if form == "cells" else 0.2)
    points, mesh = let_go(held, form, **keys).positions("bar"), bar(form).mesh
    length = np.linalg.norm(np.subtract(*(points[side * mesh.points[:, 0] > 0.199].mean(axis=0) for side in (1, -1))))
    assert length / SIZE[0] - 1 == pytest.approx((1 + strain) / (1 + np.sign(strain) * limit) - 1, rel=0.05)
    if form == "tets":  # the cells' visible mesh is only the eight corners
        assert volume(points, mesh.triangles) == pytest.approx(np.prod(SIZE), rel=0.005)


@pytest.mark.parametrize("form", ["cells", "tets"])
def test_below_its_yield_it_moves_as_if_it_had_none(form):
    elastic, plastic = (strained(form, 0.02, IMPLICIT, **keys) for keys in ({}, {"yield_strain": 0.1}))
    assert np.abs(plastic.positions("bar") - elastic.positions("bar")).max() < 1e-5
    assert plastic.stress("bar") == pytest.approx(elastic.stress("bar"), rel=0.01)


def test_the_stress_that_is_read_stops_at_the_yield_stress():
    world = strained("tets", 0.1, IMPLICIT, yield_strain=0.02)
    middle = np.abs(bar("tets").mesh.points[:, 0]) < 0.1
    assert np.median(world.stress("bar")[middle]) == pytest.approx(2e4, rel=0.05)


def clay(size=(0.1, 0.1, 0.1), **keys):
    return brick(size, **({"resolution": 6, "position": (0, 0.051, 0), "velocity": (0, -2, 0)} | keys))


@pytest.mark.parametrize("solver", [Solver(), Solver(integrator="alpha", substeps=32)], ids=["default", "implicit"])
def test_a_blow_flattens_it_by_the_work_that_it_brings(device, caplog, solver):
    """Taylor's test: the yield stress times the strain is the kinetic energy of each cubic metre, less what springs
    back. It holds for a slender bar, whose sideways inertia is small.
    """
    keys = {"young": 4e6, "yield_strain": 0.005, "damping": 0.002, "resolution": 24}
    rod = clay((0.05, 0.3, 0.05), position=(0, 0.151, 0), **keys)
    world = world_of(rod, collider=[Plane(friction=0)], gravity=WEIGHTLESS, solver=solver)
    start = world.measure().volume
    world.step(12)
    assert -np.log(np.ptp(world.positions("block")[:, 1]) / 0.3) == pytest.approx((2000 - 50) / 2e4, rel=0.25)
    assert world.measure().volume == pytest.approx(start, rel=0.005) and not caplog.records


def test_long_implicit_steps_get_a_note_that_they_dent_too_little(caplog):
    world_of(clay(yield_strain=0.02), collider=[Plane()], solver=IMPLICIT)
    assert "body.block.yield_strain: in implicit steps a blow" in caplog.text


def test_a_plate_that_is_one_cell_thick_stays_bent():
    """Its elastic energy is then that of the yield stress, and not that of the bend."""
    pins = [
        Pin(box=box, keyframes=[Keyframe(time=0.5, translation=(-0.016 * side, 0, 0), rotation=(0, 0, -40 * side))])
        for box, side in ((LEFT, -1), (RIGHT, 1))
    ]
    worlds = [world_of(brick(SIZE, pin=pins, resolution=8, yield_strain=y), gravity=WEIGHTLESS) for y in (0.005, None)]
    for world in worlds:
        world.step(45)
    at_yield = 0.5 * 1e6 * 0.005**2 * np.prod(SIZE)
    assert worlds[0].measure().elastic < 1.5 * at_yield < 0.05 * worlds[1].measure().elastic


def test_a_dent_is_part_of_the_state_of_each_world():
    scene = warpsim.Scene(body=[clay(yield_strain=0.02), block(name="other", position=(1, 0.2, 0))], collider=[Plane()])
    world = World(scene, worlds=2)
    world.step(10)
    dented, after = world.snapshot(), trajectory(world, 3)
    world.reset(mask=[True, False])
    world.set_state("block", velocities=np.zeros((8, 3)), mask=[True, False])
    world.step(10)
    assert np.ptp(world.positions("block")[..., 1], axis=1) == pytest.approx([0.1, 0.095], abs=0.002)
    world.restore(dented)
    assert np.array_equal(trajectory(world, 3), after)
    world.set_material("block", Material(young=3e6))
    world.step(5)
    assert np.ptp(world.positions("block")[..., 1], axis=1).max() < 0.097


def test_rubber_does_not_yield():
    with pytest.raises(InputError, match=r"body\.block.*yield_strain: rubber does not yield; remove it"):
        world_of(block(young=None, model="yeoh", coefficients=[1e5], poisson=0.49, yield_strain=0.1))
