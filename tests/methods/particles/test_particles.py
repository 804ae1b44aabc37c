"""Oriented particles against quadrature, the paper's step and beam theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pxr import Usd, UsdGeom, UsdSkel
from scipy.spatial.transform import Rotation

import warpsim
from helpers import CLAMP, WEIGHTLESS, block, boxes, shape_error, tip_drop, trajectory, world_of
from oracles.oriented_particles import Ellipsoids
from warpsim import Body, Export, InputError, Keyframe, Material, Pin, Plane, Scene, Solver
from warpsim.methods.particles import local_global

BEAM_SAG = 1000 * 0.1**2 * 9.81 / (8 * 1e8 * 0.1**4 / 12)  # w L^4 / (8 E I)


def bar(particles=20, **keys):
    keys = {"position": (0.5, 0, 0), "pin": [CLAMP], "young": 1e8, "damping": 0.7} | keys
    return block((1.0, 0.1, 0.1), (40, 4, 4), name="bar", particles=particles, **keys)


def sag(body, fps=60, iterations=10):
    return -tip_drop(trajectory(world_of(body, fps=fps, solver=Solver(iterations=iterations)), fps))[-1]


def poses(world, body):
    matrices = world.inspector.binding(body).pose().matrices
    return matrices[:, :3, 3], matrices[:, :3, :3]


def lump(**keys):
    return block((0.4, 0.3, 0.2), (5, 4, 3), particles=9, bonds="ellipsoids", young=2e5, damping=0.0, **keys)


def oracle_of(world):
    graph = world._model.roster.methods[0]._packed.prepared[0].graph
    k = graph.bonds.stiffness[0] / graph.volume[graph.bonds.pairs[0]].sum()
    return Ellipsoids(graph.centre, graph.spread, graph.volume, graph.mass, graph.bonds.pairs, k)


@given(st.tuples(*[st.sampled_from([-0.8, 0.1, 0.7, 1.6])] * 3), st.integers(1, 3))
def test_the_elastic_energy_is_the_integral_over_the_ellipsoids(squash, frames):
    world = world_of(lump(squash=squash, rotation=(20, 30, 40)), gravity=WEIGHTLESS, fps=240)
    world.step(frames)
    assert world.measure().elastic == pytest.approx(oracle_of(world).elastic(*poses(world, "block")), rel=1e-4)


def test_the_kinetic_energy_is_the_integral_over_the_ellipsoids():
    spin = np.array([3.0, -5.0, 2.0])
    world = world_of(lump(velocity=(0.2, 0, 0), angular_velocity=spin))
    oracle, (x, turns) = oracle_of(world), poses(world, "block")
    exact = oracle.kinetic(np.cross(spin, x) + np.array([0.2, 0, 0]), np.tile(spin, (len(x), 1)), turns)
    assert world.measure().kinetic == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("linear", ["cholesky", "cg"])
def test_a_step_is_the_papers(device, linear):
    solver = Solver(integrator="euler", substeps=1, iterations=200, linear=linear)
    world = world_of(lump(squash=(1.2, 0.8, 1.0), rotation=(20, 30, 40)), solver=solver)
    start = poses(world, "block")[0]
    exact, exact_turns = oracle_of(world).step_from_rest(start, 1 / 60, np.array([0, -9.81, 0]))
    world.step()
    x, turns = poses(world, "block")
    assert np.abs(x - exact).max() < 2e-3 * np.abs(exact - start).max()
    assert np.abs(turns - exact_turns).max() < 1e-2 * np.abs(exact_turns - np.eye(3)).max()


def test_a_launch_for_each_colour_gives_the_sweep_of_one_thread(monkeypatch):
    scene = Scene(body=[lump(squash=(0.7, 1.2, 1.0))])
    swept = trajectory(warpsim.World(scene, device="cpu"), 3)
    monkeypatch.setattr(local_global, "is_serial", lambda: False)  # as on a GPU
    assert np.array_equal(trajectory(warpsim.World(scene, device="cpu"), 3), swept)


def test_a_bars_sag_is_the_materials_whatever_the_settings():
    usual = sag(bar())
    assert usual == pytest.approx(BEAM_SAG, rel=0.2)
    assert sag(bar(), iterations=1000) == pytest.approx(usual, rel=0.05)
    assert sag(bar(), fps=30) == pytest.approx(sag(bar(), fps=240), rel=0.05)
    assert [sag(bar(young=2e8)), sag(bar(young=4e8))] == pytest.approx([usual / 2, usual / 4], rel=0.05)
    assert sag(bar(40)) == pytest.approx(usual, rel=0.2)


def test_a_full_twist_spreads_evenly():
    turned = Pin(box=[[0.999, -1, -1], [2, 1, 1]], keyframes=[Keyframe(time=1.0, rotation=(360, 0, 0))])
    world = world_of(bar(pin=[CLAMP, turned], young=5e6), gravity=WEIGHTLESS)
    world.step(100)
    x, turns = poses(world, "bar")
    turns = turns[np.argsort(x[:, 0])]
    steps = np.degrees(Rotation.from_matrix(turns[1:] @ turns[:-1].mT).as_rotvec()[:, 0])
    assert steps.sum() == pytest.approx(360, abs=20)
    assert steps[2:-2] == pytest.approx(steps[2:-2].mean(), rel=0.01)


def test_directions_at_one_point_turn_the_material():
    keys = [Keyframe(time=0.5, rotation=(90, 0, 0))]
    pin = Pin(point=(1, 0, 0), directions=[(0, 1, 0), (0, 0, 1)], keyframes=keys)
    world = world_of(bar(pin=[CLAMP, pin], young=5e6), gravity=WEIGHTLESS)
    world.step(60)
    x, turns = poses(world, "bar")
    assert turns[x[:, 0].argmax()] @ [0, 1, 0] == pytest.approx([0, 0, 1], abs=0.1)


@pytest.mark.parametrize("squash", [0.0, -1.0])
def test_a_collapsed_body_recovers(squash):
    rest = block((0.4, 0.3, 0.2), (6, 5, 4), particles=40, young=1e5, damping=0.5)
    world = world_of(rest.model_copy(update={"squash": (squash,) * 3}), gravity=WEIGHTLESS)
    assert shape_error(rest.mesh.points, world.positions("block")) > 0.05
    world.step(120)
    assert shape_error(rest.mesh.points, world.positions("block")) < 0.01 * 0.4


def test_density_does_not_change_free_rotation():
    light, heavy = (
        trajectory(world_of(body, gravity=WEIGHTLESS), 60)
        for body in (bar(pin=[], angular_velocity=(0, 0, np.pi), density=density) for density in (1.0, 1000.0))
    )
    assert np.abs(light - heavy).max() < 2e-3
    assert heavy[-1] == pytest.approx((heavy[0] - [0.5, 0, 0]) * [-1, -1, 1] + [0.5, 0, 0], abs=5e-3)


@pytest.mark.parametrize(("spin", "substeps", "kept"), [(30.0, None, 30.0), (300.0, None, 300.0), (300.0, 2, 60.0)])
def test_a_free_particle_keeps_its_spin_unless_it_is_stepped_too_coarsely(spin, substeps, kept):
    world = world_of(
        block(particles=1, angular_velocity=(0, spin, 0)), gravity=WEIGHTLESS, solver=Solver(substeps=substeps)
    )
    inertia = world.measure().angular_momentum[1] / spin
    world.step(10)
    assert world.measure().angular_momentum[1] / inertia == pytest.approx(kept, rel=1e-3)


def test_a_tube_of_cloth_collapses():
    height, angle = np.mgrid[0:0.7:15j, 0 : 2 * np.pi : 25j].reshape(2, -1)
    points = np.c_[0.2 * np.cos(angle), height + 0.1, 0.1 * np.sin(angle)]
    corner = np.arange(15 * 25).reshape(15, 25)[:-1, :-1].reshape(-1, 1)
    mesh = warpsim.Asset.from_surface(points, corner + np.array([0, 25, 26, 1]))
    world = world_of(Body(name="tube", mesh=mesh, particles=150, sheet=True), collider=[Plane()])
    world.step(120)
    assert world.positions("tube")[:, 1].max() < 0.35


def test_it_stays_bent_only_past_its_yield_strain():
    def left(yield_strain):
        body = block((0.4, 0.3, 0.2), (5, 4, 3), particles=12, squash=(0.7, 1, 1), yield_strain=yield_strain)
        return shape_error(body.mesh.points, trajectory(world_of(body, gravity=WEIGHTLESS), 60)[-1])

    assert left(0.9) < 1e-4 and left(0.02) > 0.01


def test_no_bond_and_no_weight_bridges_a_gap():
    fork = boxes([[0, 0, 0], [0.1, 0.23, 0.1]], [[0, 0, 0], [1, 0.1, 0.1]], [[0, 0.13, 0], [1, 0.23, 0.1]])
    world = world_of(Body(mesh=fork, particles=30))
    structure, joints = world.inspector.structure("body"), world.inspector.binding("body").joints
    upper, far = structure.nodes[:, 1] > 0.115, structure.nodes[:, 0] > 0.3
    links, tips = structure.links[far[structure.links].any(axis=1)], fork.points[:, 0] == 1
    assert len(links) > 10 and (upper[links[:, 0]] == upper[links[:, 1]]).all()
    assert (upper[joints.nodes[tips]] == (fork.points[tips, 1:2] > 0.115)).all()


ROPES = {
    "a.toml": "[[body]]\nname = 'a'\ncurve = [[0, 0, 0], [0.5, 0, 0], [1, 0, 0]]\n",
    "a.obj": "v 0 0 0\nv 0.5 0 0\nv 1 0 0\nl 1 2 3\n",
    "a.usda": '#usda 1.0\n(\nmetersPerUnit = 1\nupAxis = "Y"\n)\n'
    'def BasisCurves "a"\n{\nuniform token type = "linear"\n'
    "int[] curveVertexCounts = [3]\npoint3f[] points = [(0, 0, 0), (0.5, 0, 0), (1, 0, 0)]\n}\n",
}


@pytest.mark.parametrize("name", ROPES)
def test_a_rope_hangs_from_its_pin(folder, name):
    (folder / name).write_text(ROPES[name])
    keys = {"collider": [], "body.a.pin": [{"point": [0, 0, 0]}], "wind": {"drag": 300.0}}
    world = warpsim.World(warpsim.load_scene(name, keys))
    world.step(240)
    assert world.bodies["a"].method == "particles"
    assert world.positions("a")[:, 1].min() == pytest.approx(-1.0, abs=0.04)


def test_a_sheet_catches_a_block_of_another_method():
    edges = [Pin(box=[[side * 0.49, -1, -1], [side, 1, 1]]) for side in (-1, 1)]
    sheet = Body(mesh="builtin:sheet", particles=100, pin=edges, material=Material(young=2e6, damping=0.5))
    alone, loaded = (world_of(*bodies) for bodies in ([sheet], [sheet, block(position=(0, 0.15, 0), damping=0.3)]))
    lowest = [trajectory(world, 90, "sheet")[-1, :, 1].min() for world in (alone, loaded)]
    assert lowest[1] < 1.2 * lowest[0] < 0
    assert loaded.positions("block")[:, 1].min() > lowest[1] - 0.01


def test_the_skinned_export_is_the_baked_one(folder):
    body = block(particles=12, young=3e4, position=(0, 0.2, 0), rotation=(20, 0, 30), count=2)
    for name, skinned in (("baked.usdc", False), ("skinned.usdc", True)):
        export = Export(skinned=skinned, up_axis="z", units="cm")
        warpsim.run(Scene(body=[body], collider=[Plane()], frames=15, export=export), name)
    baked, skinned = Usd.Stage.Open("baked.usdc"), Usd.Stage.Open("skinned.usdc")
    UsdSkel.BakeSkinning(skinned.Traverse())
    for name in ("block_0", "block_1"):
        mesh = next(p for p in skinned.GetPrimAtPath(f"/World/{name}").GetChildren() if p.IsA(UsdGeom.Mesh))
        expected = UsdGeom.Mesh(baked.GetPrimAtPath(f"/World/{name}")).GetPointsAttr().Get(15)
        assert np.array(UsdGeom.Mesh(mesh).GetPointsAttr().Get(15)) == pytest.approx(np.array(expected), abs=1e-3)


def test_too_many_particles_and_a_curve_of_one_point_are_refused(cli, folder):
    with pytest.raises(InputError, match=r"body\.block: particles: 500 are more .* at most 40"):
        world_of(block(particles=500))
    (folder / "a.toml").write_text("[[body]]\ncurve = [[0, 0, 0]]\n")
    status, _, messages = cli("run", "a.toml")
    assert status == 2 and "a.toml" in messages and "two" in messages


@pytest.mark.parametrize("poisson", [0.0, 0.45])
def test_a_twisted_bar_stores_the_energy_of_its_shear_modulus(poisson):
    """G I_p theta'^2 / 2 for each metre; the sections do not warp."""
    turned = Pin(box=[[0.999, -1, -1], [2, 1, 1]], keyframes=[Keyframe(time=0.3, rotation=(30, 0, 0))])
    world = world_of(bar(pin=[CLAMP, turned], young=5e6, poisson=poisson), gravity=WEIGHTLESS)
    world.step(60)
    x, turns = poses(world, "bar")
    rate = np.polyfit(x[:, 0], Rotation.from_matrix(turns).as_rotvec()[:, 0], 1)[0]
    expected = 0.5 * 5e6 / (2 * (1 + poisson)) * 0.1**4 / 6 * rate**2 * np.ptp(x[:, 0])
    assert world.measure().elastic == pytest.approx(expected, rel=0.1)


def test_a_bar_rings_with_the_frequency_and_damping_asked_for():
    drop = tip_drop(trajectory(world_of(bar(young=None, frequency=4.0, damping=0.1), fps=240), 240))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(drop)))) + 1
    swings = np.abs(np.diff(drop[turns]))
    assert 240 / (2 * np.diff(turns[:5]).mean()) == pytest.approx(4.0, rel=0.05)
    assert np.log(swings[1] / swings[3]) / (2 * np.pi) == pytest.approx(0.1, rel=0.15)


def test_a_bar_pulled_past_its_yield_strain_holds_the_energy_of_that_strain():
    pull = Pin(box=[[0.999, -1, -1], [2, 1, 1]], keyframes=[Keyframe(time=0.5, translation=(0.06, 0, 0))])
    world = world_of(bar(pin=[CLAMP, pull], young=1e6, yield_strain=0.02), gravity=WEIGHTLESS)
    world.step(30)
    assert world.measure().elastic == pytest.approx(0.5 * 1e6 * 0.02**2 * 0.01, rel=0.15)


def test_a_hanging_rope_stretches_by_its_modulus():
    material = Material(young=5e5, damping=0.1)
    rope = Body(name="rope", curve=[(0, 0, 0), (0, -1, 0)], pin=[Pin(point=(0, 0, 0))], material=material)
    lowest = trajectory(world_of(rope), 90)[:, :, 1].min(axis=1)
    assert lowest[0] - lowest[-1] == pytest.approx(1000 * 9.81 / (2 * 5e5), rel=0.05)


def test_a_sheet_weighs_by_its_thickness():
    world = world_of(Body(mesh="builtin:sheet", particles=20, thickness=0.002))
    assert world.bodies["sheet"].mass == pytest.approx(2.0 * np.ptp(world.positions("sheet"), axis=0)[[0, 2]].prod())


def test_polar_fits_take_a_step_nearly_all_the_way_to_the_papers_answer(device):
    def error(fits):
        solver = Solver(integrator="euler", substeps=1, iterations=1, hessian="scalar")
        world = world_of(lump(squash=(1.2, 0.8, 1.0), rotation=(20, 30, 40), fits=fits), solver=solver)
        start = poses(world, "block")[0]
        exact = oracle_of(world).step_from_rest(start, 1 / 60, np.array([0, -9.81, 0]))[0]
        world.step()
        return np.abs(poses(world, "block")[0] - exact).max() / np.abs(exact - start).max()

    assert error("polar") < min(0.02, 0.2 * error("newton"))


def test_polar_fits_hold_a_clamp_and_leave_the_sag_as_it_was():
    assert sag(bar(fits="polar")) == pytest.approx(sag(bar()), rel=0.02)
