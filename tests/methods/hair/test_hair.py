"""Guides of hair, against the theory of rods."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import warpsim
from grooms import THICKNESS, centres, curves_file, exported_curves, hair, mane
from helpers import WEIGHTLESS, block, slow, trajectory, world_of
from warpsim import Body, Export, Hair, InputError, Keyframe, Material, Pin, Plane, Scene, Solver, Sphere, World
from warpsim.assets.curves import curve_asset
from warpsim.scenes import builtin_asset

STEPS = {"small": Solver(), "implicit": Solver(integrator="bdf2")}
LENGTH = 0.3
PER_LENGTH, MOMENT = 1000 * np.pi * THICKNESS**2 / 4, np.pi * THICKNESS**4 / 64
STRAIGHT = np.linspace([0, 0, 0], [LENGTH, 0, 0], 13)
TURNS = np.linspace(0, 4 * np.pi, 49)
CURL = np.c_[0.02 * TURNS, 0.02 * np.sin(TURNS) - 0.001 * TURNS**2, 0.02 * (1 - np.cos(TURNS))]


def beside(line, z):
    return line + np.array([0, 0, z])


def path(world, frames, body="hair"):
    return centres(trajectory(world, frames, body))


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(("length", "sag"), [(0.3, 0.02), slow(0.1, 0.03), slow(1.0, 0.04)])
def test_a_guide_sags_and_swings_as_a_cantilever(device, step, length, sag):
    young = PER_LENGTH * 9.81 * length**3 / (8 * sag * MOMENT)
    line = STRAIGHT * length / LENGTH
    assert -path(world_of(hair(line, young=young, damping=0.6), solver=STEPS[step]), 90)[-1, -1, 1] == pytest.approx(
        sag * length, rel=0.02
    )
    world = world_of(hair(line, young=young, damping=0.01), solver=STEPS[step])
    tip, hertz = path(world, 120)[:, -1, 1], 3.516 / (2 * np.pi * length**2) * np.sqrt(young * MOMENT / PER_LENGTH)
    spectrum = np.abs(np.fft.rfft((tip - tip.mean()) * np.hanning(len(tip)), 2**14))
    assert spectrum.argmax() * 60 / 2**14 == pytest.approx(hertz, rel=0.05)
    assert world.bodies["hair"].frequencies_hz[0] == pytest.approx(hertz)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("poisson", [0.0, 0.45])
def test_a_quarter_circle_twists_under_a_load_across_it(step, poisson):
    """Castigliano: the tip gives by F r^3 (pi / 4 EI + (3 pi / 4 - 2) / GJ)."""
    angle, radius, young = np.linspace(0, np.pi / 2, 25), 0.2, 1e10
    arc = radius * np.c_[np.sin(angle), 0 * angle, 1 - np.cos(angle)]
    body = hair(arc, young=young, poisson=poisson, damping=0.7, resolution=24)
    world, force = world_of(body, gravity=WEIGHTLESS, solver=STEPS[step]), 4e-3
    for _ in range(40):
        world.apply_force("hair", (0, -force, 0), range(96, 100))
        world.step()
    expected = force * radius**3 / (young * MOMENT) * (np.pi / 4 + (3 * np.pi / 4 - 2) * (1 + poisson))
    assert -centres(world.positions("hair"))[-1, 1] == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("step", STEPS)
def test_a_curl_turns_with_its_root(step):
    """Its root turns about its own axis, which only twist can pass on."""
    axis = CURL[4] / np.linalg.norm(CURL[4])
    turn = Rotation.from_rotvec(1.2 * axis)
    keys = [Keyframe(time=0.3, rotation=turn.as_euler("xyz", degrees=True))]
    pin = Pin(vertices=[0], keyframes=keys, pivot=(0, 0, 0), easing="smooth")
    world = world_of(hair(CURL, pin=[pin], frequency=5.0, damping=0.5), gravity=WEIGHTLESS, solver=STEPS[step])
    assert np.abs(path(world, 90)[-1] - turn.apply(CURL)).max() < 5e-4


@pytest.mark.parametrize("step", STEPS)
def test_a_sag_free_groom_keeps_its_shape_at_the_defaults(device, step):
    lines = [CURL, beside(STRAIGHT, 0.1), beside(0.05 * STRAIGHT, 0.2), beside(STRAIGHT[:, [1, 0, 2]], 0.3)]
    frames = path(world_of(hair(*lines, sag_free=True), solver=STEPS[step]), 120)
    assert np.abs(frames[0] - np.concatenate(lines)).max() < 1e-7
    assert np.linalg.norm(frames - frames[0], axis=2).max() < 1e-3 * LENGTH
    assert np.ptp(path(world_of(hair(*lines), solver=STEPS[step]), 20), axis=0).max() > 0.3 * LENGTH


@pytest.mark.parametrize("speed", [3.0, slow(12.0)])
@pytest.mark.parametrize("young", [None, 1e6, slow(4e9)])
def test_whipped_about_it_hardly_stretches_and_calms_down(caplog, speed, young):
    shakes = [Keyframe(time=0.1 * k, translation=(0, 0, 0.067 * speed * (k % 2))) for k in range(1, 7)]
    body = hair(STRAIGHT, CURL, young=young, pin=[Pin(vertices=[0, 52], keyframes=shakes, easing="smooth")])
    world = world_of(body, wind={})
    frames = path(world, 420)  # the limpest is a pendulum that only the air slows
    lengths = np.linalg.norm(np.diff(frames[:, :13], axis=1), axis=2).sum(axis=1)
    assert np.abs(lengths / LENGTH - 1).max() < 0.02 * speed
    speeds = np.linalg.norm(np.diff(frames, axis=0), axis=2).mean(axis=1)
    assert speeds[-60:].max() < 0.2 * speeds.max() and not caplog.records


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("kind", ["shape", "flesh"])
def test_it_lies_on_what_is_under_it(device, step, kind):
    lines = [beside(STRAIGHT, z) for z in np.linspace(-0.02, 0.02, 5)]
    slab = [block((0.6, 0.1, 0.2), (6, 1, 2), position=(0.2, -0.1, 0), young=2e4)] * (kind == "flesh")
    floor = Plane(point=(0, -0.15 if slab else -0.05, 0))
    world = world_of(hair(*lines, young=1e7), *slab, collider=[floor], solver=STEPS[step])
    frames = path(world, 60)
    top = world.positions("block")[:, 1].max() if slab else -0.05
    assert frames[-1, :, 1].min() == pytest.approx(top + THICKNESS / 2, abs=1.2e-3)
    assert 0.4 < world.contact_force("hair")[1] / (9.81 * world.bodies["hair"].mass) < 1.0


def test_wind_blows_it_aside():
    """A limp strand hangs straight, at the angle where the drag balances its weight."""
    world = world_of(hair(-STRAIGHT[:, [1, 0, 2]], young=1e5), wind={"velocity": (3, 0, 0), "gusts": 0})
    x, y, _ = path(world, 240)[-60:, -1].mean(axis=0)
    drag = 0.5 * 1.2 * 1.2 * THICKNESS * 3**2 / np.sqrt(3)
    assert -x / y == pytest.approx(drag / (9.81 * PER_LENGTH), rel=0.1)


def test_copies_and_worlds_move_alike_and_resume():
    scene = Scene(body=[hair(CURL, count=2)], collider=[Sphere(center=(0.15, -0.2, 0), radius=0.05, ignore=["hair"])])
    world = World(scene, worlds=2, materials={"hair": [Material(), Material(frequency=3.0)]})
    world.step(5)
    saved, after = world.snapshot(), trajectory(world, 5, "hair_1")
    moves = [world.positions(name) - world.positions(name)[:, :1] for name in world.bodies]
    assert np.abs(moves[0] - moves[1]).max() < 1e-4 < 0.01 < np.abs(moves[0][0] - moves[0][1]).max()
    world.restore(saved)
    assert np.array_equal(trajectory(world, 5, "hair_1"), after)


@pytest.mark.parametrize(
    ("basis", "wrap"),
    [("linear", "nonperiodic"), ("bspline", "pinned"), ("catmullRom", "nonperiodic"), ("bezier", "nonperiodic")],
)
def test_curves_come_out_as_they_went_in(folder, basis, wrap):
    lines = [CURL[::8], beside(STRAIGHT[:10], 0.1)]
    weights = np.r_[np.linspace(1, 2, 7), np.ones(10)]
    lifted = Pin(box=[[-1, -1, -1], [1, 1, 1]], keyframes=[Keyframe(time=0.05, translation=(0, 0.1, 0))])
    body = Body(mesh=curves_file("a.usda", lines, basis=basis, wrap=wrap, firm=weights), method="hair", pin=[lifted])
    warpsim.run(Scene(body=[body], frames=3, export=Export(units="cm", velocities=True)), "out.usda")
    curves, _stage, frames = exported_curves("out.usda")
    assert frames[0] == pytest.approx(100 * np.concatenate(lines), abs=1e-3)
    assert frames[-1] == pytest.approx(frames[0] + [0, 10, 0], abs=1e-3)
    assert list(curves.GetCurveVertexCountsAttr().Get()) == [7, 10] and curves.GetWrapAttr().Get() == wrap
    assert basis in (curves.GetBasisAttr().Get(), curves.GetTypeAttr().Get())
    assert curves.GetWidthsAttr().Get()[0] == pytest.approx(0.2)
    assert tuple(curves.GetDisplayColorAttr().Get()[0]) == pytest.approx((0.3, 0.2, 0.1))
    assert np.array(curves.GetPrim().GetAttribute("primvars:firm").Get()) == pytest.approx(weights, abs=1e-4)
    assert np.array(curves.GetVelocitiesAttr().Get(2))[:, 1] == pytest.approx(200, rel=0.01)


def test_painted_stiffness_is_a_factor_on_the_modulus(folder):
    file = curves_file("a.usda", [STRAIGHT, beside(STRAIGHT, 0.1)], firm=np.repeat([1.0, 3.0], 13))
    body = Body(
        name="hair", mesh=file, method="hair", material={"frequency": 4, "damping": 0.7}, maps={"stiffness": "firm"}
    )
    tips = path(world_of(body), 60)[-1, [12, 25], 1]
    assert tips[0] / tips[1] == pytest.approx(3.0, rel=0.02)


@pytest.mark.parametrize("method", ["skin", slow("lattice")])
def test_hair_on_a_rig_keeps_its_roots_swings_and_closes_its_loop(folder, caplog, method):
    groom = Hair(mesh=curves_file("mane.usda", mane()), run_in=0.3)
    pup = Body(mesh="builtin:pup", method=method, loop=True, hair=[groom], rotation=(0, 90, 0), scale=1.5)
    world = world_of(pup)
    assert "explicit" in world.inspector.step_summary
    skin = world_of(pup.model_copy(update={"hair": (), "method": "skin"}))
    frames, under = path(world, 30, "mane"), trajectory(skin, 30)
    rest = builtin_asset("pup").points
    scalp = [np.linalg.norm(rest - line[0], axis=1).argmin() for line in mane()]
    assert np.abs(frames[:, ::7] - under[:, scalp]).max() < 1e-4
    assert np.ptp(np.linalg.norm(frames[:, 6::7] - frames[:, ::7], axis=2), axis=0).max() > 2e-3
    assert np.abs(frames[-1] - frames[0]).max() < 3e-3 and not caplog.records


def test_what_is_no_hair_is_refused_and_many_ropes_get_a_note(caplog):
    with pytest.raises(InputError, match="hair needs a file of curves alone"):
        world_of(Body(mesh="builtin:cube", method="hair"))
    with pytest.raises(InputError, match="hair: needs a rigged file"):
        world_of(block(hair=[Hair(mesh=curve_asset([STRAIGHT], "groom"))]))
    world_of(Body(name="ropes", mesh=curve_asset([beside(STRAIGHT, k) for k in range(12)], "groom")))
    assert 'if its 12 curves are hair, method = "hair" is far quicker' in caplog.text
