"""Materials that change on a built world."""

import numpy as np
import pytest

from helpers import EXPLICIT, IMPLICIT, WEIGHTLESS, beam, block, brick, five_methods, tip_drop, trajectory, usd_points
from sheets import cloth
from warpsim import (
    Cable,
    Export,
    Fabric,
    InputError,
    Material,
    Muscle,
    Pin,
    Plane,
    Region,
    RegionMaterial,
    Scene,
    UsdWriter,
    World,
)

END = Pin(box=[[-1, -1, -1], [-0.099, 1, 1]])
HALF = {"box": [[0.5, -1, -1], [1, 1, 1]]}


def made_of(body, material):
    return body.model_copy(update={"material": material})


@pytest.mark.parametrize(
    ("body", "material", "in_place"),
    [
        (beam(), Material(young=1.2e7), True),
        (beam(), Material(young=6e5), True),
        (beam(), Material(young=4.5e7), True),
        (beam(), Material(young=2e6, damping=0.6), True),
        (beam(), Material(frequency=3.5), True),
        (beam(young=None), Material(young=2e7), True),
        (beam(young=None, frequency=3.0), Material(frequency=2.0), True),
        (beam(poisson=0.49), Material(young=1e7, poisson=0.49), True),
        (beam(damping=0.0), Material(young=1e7, damping=0.0), True),
        (brick(young=2e4, damping=0.3, pin=[END]), Material(young=1e4, damping=0.6), True),
        (beam(region=[Region(**HALF, material=RegionMaterial(stiffness=0.2))]), Material(young=1e7), True),
        (beam(region=[Region(**HALF, material=RegionMaterial(young=1e6))]), Material(young=1e7), False),
        (beam(muscle=[Muscle(name="m", **HALF, direction=(1, 0, 0), value=0.5)]), Material(young=1e7), False),
        (beam(), Material(young=5e8), False),
        (beam(), Material(young=5e6, density=300.0), False),
        (beam(), Material(model="yeoh", coefficients=(1e6, 0, 0), poisson=0.45), False),
        (beam(modes=6), Material(young=2e7), False),
        (beam(particles=12), Material(young=2e7), False),
        (beam(domains=2), Material(young=2e7), False),
    ],
)
def test_it_moves_as_a_body_that_was_built_of_it(body, material, in_place):
    world, built = World(Scene(body=[body])), World(Scene(body=[made_of(body, material)]))
    model, before = world._model, trajectory(world, 12)
    world.set_material(body.name, material)
    world.reset()
    found, expected = trajectory(world, 12), trajectory(built, 12)
    swing = np.abs(expected - expected[0]).max()
    assert np.abs(found - expected).max() < 0.01 * swing < 0.1 * np.abs(before - expected).max()
    assert (world._model is model) == in_place
    assert world.bodies[body.name].young == pytest.approx(built.bodies[body.name].young, rel=1e-3)
    assert world.measure().elastic == pytest.approx(built.measure().elastic, rel=0.05)


def test_sag_and_stress_follow_the_modulus_in_each_world(device):
    """Euler and Bernoulli: the sag goes as 1 / E, and the stress does not depend on E."""
    moduli, world = 1e8 * np.array([0.4, 1.0, 2.5]), World(Scene(body=[beam(young=1e8, damping=1.0)]), worlds=3)
    start = world.positions("beam")[0]
    world.set_material("beam", [Material(young=young, damping=1.0) for young in moduli])
    world.step(40)
    for _ in range(2):
        sags = np.array([tip_drop(np.array([start, points]))[1] for points in world.positions("beam")])
        assert sags * moduli == pytest.approx([sags[1] * 1e8] * 3, rel=0.01)
        stress = world.stress("beam").max(axis=1)
        assert stress == pytest.approx([stress[1]] * 3, rel=0.01)
        world.settle()


@pytest.mark.parametrize("solver", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
@pytest.mark.parametrize("factor", [0.34, 9.0, 30.0])
def test_a_sleeping_block_wakes_and_is_squeezed_as_its_new_modulus_says(solver, factor):
    """A column of height L is shortened by its weight by rho g L^2 / 2E."""
    keys = {"poisson": 0.0, "damping": 0.5}
    world = World(Scene(body=[block(position=(0, 0.1, 0), young=5e4, **keys)], collider=[Plane()], solver=solver))
    world.step(120)
    asleep = world.snapshot()
    world.set_material("block", Material(young=5e4 * factor, **keys))
    for _ in range(2):
        world.step(60)
        heights = np.sort(world.positions("block")[:, 1])
        shortening = 0.2 - (heights[-16:].mean() - heights[:16].mean())
        assert shortening == pytest.approx(1e3 * 9.81 * 0.2**2 / (2 * 5e4 * factor), rel=0.05)
        world.restore(asleep)


def test_a_mask_leaves_the_other_worlds_bit_for_bit():
    changed, plain = (World(Scene(body=[beam()]), worlds=3) for _ in range(2))
    for world in (changed, plain):
        world.step(3)
    changed.set_material("beam", Material(young=1e7), mask=[0, 1, 0])
    found, expected = trajectory(changed, 10), trajectory(plain, 10)
    assert np.array_equal(found[:, [0, 2]], expected[:, [0, 2]]) and np.abs(found - expected)[:, 1].max() > 0.01


def test_a_wide_range_of_moduli_shares_a_few_preparations():
    materials = [Material(young=young) for young in np.geomspace(1e6, 1e8, 24)]
    world = World(Scene(body=[beam()]), worlds=24)
    world.set_material("beam", materials)
    assert len({row[0] for row in world._model.prepared}) <= 4
    found = trajectory(world, 10)
    for k in (0, 7, 23):
        expected = trajectory(World(Scene(body=[made_of(beam(), materials[k])])), 10)
        assert np.abs(found[:, k] - expected).max() < 0.01 * np.abs(expected - expected[0]).max()


@pytest.mark.parametrize("worlds", [None, 2])
def test_a_new_preparation_keeps_the_motion_the_controls_and_a_view(worlds):
    cable = Cable(name="flexor", points=[(2, 0.05, -0.1), (2, 0.05, 0.1)])
    scene = Scene(
        body=[*five_methods(), block(name="arm", position=(2, 0, 0), cable=[cable])],
        collider=[Plane(point=(0, -0.1, 0))],
    )
    world = World(scene, worlds=worlds)
    view = world.device_positions("b3")
    world.actuate("flexor", 20.0)
    world.step(12)
    before, snapshot = {name: world.positions(name) for name in world.bodies}, world.snapshot()
    for name in world.bodies:
        world.set_material(name, [Material(young=1e5, poisson=poisson) for poisson in (0.33, 0.27)][: worlds or 1])
    for _ in range(2):
        assert world.frame == 12 and np.all(world.actuator("flexor").force == 20.0)
        assert all(np.abs(world.positions(name) - points).max() < 5e-4 for name, points in before.items())
        world.step(3)
        assert np.array_equal(view.numpy(), world.positions("b3"))
        world.restore(snapshot)


def test_an_export_goes_on_through_a_new_preparation(folder):
    world = World(Scene(body=[block(particles=12)], export=Export(tets=False)))
    writer, expected = UsdWriter(world), []
    for frame in range(6):
        world.set_material("block", Material(young=1e6 * (1 + frame // 3)))
        writer.add_frame()
        expected.append(world.positions("block"))
        world.step()
    writer.save("a.usda")
    assert usd_points("a.usda")["/World/block"] == pytest.approx(np.array(expected), abs=1e-6)


def test_each_world_and_each_moment_has_its_own_fabric():
    fabrics = [Fabric(like="knit"), Fabric(like="denim", density=1.0)]
    sheet = cloth(pin=[Pin(box=[[-9, -9, -9], [0.01, 9, 9]])])
    built = World(Scene(body=[sheet]), worlds=2, materials={"cloth": fabrics})
    changed = World(Scene(body=[sheet]), worlds=2)
    changed.set_material("cloth", fabrics)
    found = trajectory(built, 10)
    assert trajectory(changed, 10) == pytest.approx(found, abs=1e-5)
    assert np.abs(found[:, 0] - found[:, 1]).max() > 1e-3
    alone = World(Scene(body=[sheet.model_copy(update={"fabric": fabrics[1]})]))
    assert trajectory(alone, 10) == pytest.approx(found[:, 1], abs=2e-3)


def test_one_copy_or_all_take_it():
    world = World(Scene(body=[block(count=2)], gravity=WEIGHTLESS))
    world.set_material("block_1", Material(young=2e6))
    assert [info.young for info in world.bodies.values()] == [1e6, 2e6]
    world.set_material("block", Material(young=5e5))
    assert [info.young for info in world.bodies.values()] == [5e5, 5e5]


@pytest.mark.parametrize(
    ("name", "material", "words"),
    [
        ("cloth", Material(), "is cloth; give it a warpsim.Fabric"),
        ("beam", Fabric(), "is a solid; give it a warpsim.Material"),
        ("beam", 1e5, "warpsim.Material"),
        ("bean", Material(), "beam"),
        ("beam", Material(frequency=3.0), "a region gives 'young'"),
    ],
)
def test_a_wrong_material_is_refused(name, material, words):
    scene = Scene(body=[beam(region=[Region(**HALF, material=RegionMaterial(young=1e6))]), cloth(position=(0, 2, 0))])
    with pytest.raises(InputError, match=f"materials: .*{words}"):
        World(scene, worlds=2, materials={name: [material] * 2})
    with pytest.raises(InputError, match=f"set_material: .*{words}"):
        World(scene).set_material(name, material)
