"""Yeoh's, Mooney and Rivlin's, and Ogden's materials."""

import engineering
import numpy as np
import pytest
import warp as wp
from engineering import RUBBER_TESTS, RUBBERS

from helpers import WEIGHTLESS, ball, beam, block, slow, tip_drop, trajectory, world_of
from warpsim import Body, Material, Region, RegionMaterial

each_rubber = pytest.mark.parametrize("model", RUBBERS)


@each_rubber
@pytest.mark.parametrize("test", RUBBER_TESTS)
@pytest.mark.parametrize("stretch", [slow(1.05), slow(2.0), 4.0])
def test_grips_and_the_stress_read_the_closed_form(model, test, stretch):
    found, right, world = engineering.rubber_stress(model, test, stretch)
    stress, strain = world.stress("block", tensor=True)[0], world.strain("block")[0]
    assert [found, stress[0, 0] - stress[2, 2]] == pytest.approx([right] * 2, rel=0.005)
    assert strain == pytest.approx(np.log(stretch) * np.diag(RUBBER_TESTS[test]), abs=1e-4)


@pytest.mark.slow
@each_rubber
@pytest.mark.parametrize("test", RUBBER_TESTS)
def test_plates_that_press_it_feel_the_closed_form(model, test):
    found, right = engineering.squeezed_rubber(model, test, 1.25, 0.499)
    assert found == pytest.approx(right, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "stretch", "length"),
    [("neo-hookean", 2, 0.1), ("neo-hookean", 3, 0.5), ("yeoh", 4, 0.1), ("mooney-rivlin", 4, 0.03), ("ogden", 4, 0.3)],
)
def test_a_bar_that_is_pulled_between_grips_converges_on_its_force(caplog, model, stretch, length):
    found, right = engineering.pulled_bar(model, stretch, length)
    assert 1.0 < found / right < 1.07 and not caplog.messages  # the grips stiffen it


@pytest.mark.slow
def test_a_thick_balloon_follows_its_pressure_past_the_peak():
    """Its wall is under three cells thick, which makes it 4% too stiff at first, and more as it thins."""
    found, right = engineering.balloon("yeoh", [1.2, 1.4, 1.6, 1.8, 1.95], coefficients=(1e5,))
    assert found.argmax() == right.argmax() == 2 and (np.diff(found[2:]) < 0).all()
    assert found[:3] == pytest.approx(right[:3], rel=0.07) and found == pytest.approx(right, rel=0.1)


@each_rubber
def test_at_small_strain_it_is_the_linear_material_of_its_shear_modulus(device, model):
    coefficients = np.array(RUBBERS[model]) * np.resize([100, 1] if model == "ogden" else 100, len(RUBBERS[model]))
    rubber, linear = (
        tip_drop(trajectory(world_of(beam(poisson=0.45, **keys)), 6))
        for keys in ({"model": model, "coefficients": tuple(coefficients), "young": None}, {"young": 2.9 * 2e7})
    )
    assert rubber == pytest.approx(linear, rel=0.01)


def test_a_flattened_block_comes_back():
    keys = {"model": "ogden", "coefficients": RUBBERS["ogden"], "young": None, "poisson": 0.45, "damping": 0.5}
    world = world_of(block(squash=(1, 0.0, 1), **keys), gravity=WEIGHTLESS)
    world.step(30)
    assert world.measure().volume == pytest.approx(0.008, rel=0.01) and np.abs(world.strain("block")).max() < 0.01


def test_a_region_may_be_of_another_rubber():
    stiff = RegionMaterial(model="mooney-rivlin", coefficients=(8e6, 2e6))
    keys = {"model": "yeoh", "young": None, "poisson": 0.45}
    whole = beam(coefficients=(1e5,), region=[Region(box=[[-9] * 3, [9] * 3], material=stiff)], damping=0.0, **keys)
    drops = [tip_drop(trajectory(world_of(own), 5)) for own in (whole, beam(coefficients=(1e7,), damping=0.0, **keys))]
    assert drops[0] == pytest.approx(drops[1], rel=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "yeoh"}, "has 0 'coefficients'; for model 'yeoh' give C10, C20, C30"),
        ({"model": "yeoh", "coefficients": (-1.0, 2.0)}, "2 C10 = -2 Pa"),
        ({"model": "mooney-rivlin", "coefficients": (1.0, -2.0)}, r"2 \(C10 \+ C01\) = -2 Pa"),
        ({"model": "ogden", "coefficients": (1e5, 2.0, 1e3)}, "has 3 'coefficients'.*mu1, alpha1"),
        ({"model": "ogden", "coefficients": (2.0, 1e5)}, "alpha1 = 100000"),
        ({"model": "yeoh", "coefficients": (1e5,), "young": 1e5}, "has 'young', but model 'yeoh'"),
        ({"coefficients": (1e5,)}, "which are for rubber"),
    ],
)
def test_bad_coefficients_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        Material(**keys)


@pytest.mark.parametrize(
    ("coefficients", "keys", "message"),
    [
        ((1e5, -2e4), {}, "with these C10, C20 the stress falls past a stretch of"),
        ((1e5,), {"method": "modal"}, "method 'modal' keeps only rubber's stiffness at small strain"),
    ],
)
def test_a_rubber_that_will_not_act_as_given_gets_a_note(caplog, coefficients, keys, message):
    material = Material(model="yeoh", coefficients=coefficients, poisson=0.45)
    world_of(Body(mesh=block().mesh, material=material, **keys))
    assert len(caplog.messages) == 1 and message in caplog.messages[0]


@each_rubber
def test_the_forces_on_crooked_cells_are_the_slope_of_their_energy(model):
    material = Material(model=model, coefficients=RUBBERS[model], poisson=0.45)
    method = world_of(Body(mesh=ball(0.1), resolution=3, material=material))._model.roster.methods[0]
    random, rest = np.random.default_rng(0), np.array(method._iterate.position.numpy())
    points = rest * [1.8, 0.9, 0.7, 0] + random.normal(0, 0.006, rest.shape) * [1, 1, 1, 0]

    def gradient(positions):
        found = wp.zeros(len(rest), wp.vec4)
        method._elements[0].add_gradient(wp.array(positions, dtype=wp.vec4), found, viscous=False, everywhere=True)
        return found.numpy().astype(float)

    for _ in range(4):
        move = random.normal(0, 1e-4, rest.shape) * [1, 1, 1, 0]
        rise = (gradient(points + move) - gradient(points - move))[:, 3].sum() / 2
        assert rise == pytest.approx(np.vdot(gradient(points), move), abs=2e-7 * np.linalg.norm(gradient(points)))
