"""Trees of domains against finite differences, sums over the mesh and the unreduced model."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import warp as wp
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import warpsim
from helpers import WEIGHTLESS, beam, block, boxes, obj_text, tip_drop, trajectory, world_of
from oracles.implicit_fem import Solid
from oracles.stvk import StVK
from warpsim import Asset, Body, Domain, InputError, Material, Pin
from warpsim.kernels.core import polar
from warpsim.kernels.reduced import domain_dynamics
from warpsim.methods.substructure import body as preparation
from warpsim.runtime.threads import launch_shared
from warpsim.scenes.plants import oak

wp.set_module_options({"enable_backward": False})
ROOTED = [Pin(box=[[-1, -1, -1], [1, 1e-6, 1]])]


@wp.kernel
def differentiate(a: wp.mat33d, rate: wp.mat33d, second_rate: wp.mat33d, found: wp.array[wp.mat33d]):
    own = polar.decompose(a)
    found[0] = own.turn
    found[1] = wp.matrix_from_rows(polar.spin(own, rate), polar.spin_rate(own, rate, second_rate), wp.vec3d())


def unreduced(body):
    rest = body.mesh.points + body.position
    solid = Solid(rest, body.mesh.tets, body.material.young)
    return StVK(rest, body.mesh.tets, solid.mu * solid.volume, solid.lam * solid.volume), solid.mass


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.3, 1.0]))
def test_polar_derivatives_match_finite_differences(seed, thickness):
    random = np.random.default_rng(seed)
    start = Rotation.random(random_state=seed).as_matrix() + 0.1 * random.normal(size=(3, 3))
    terms, step = np.array([start, *random.normal(size=(2, 3, 3))]) * [1, 1, thickness], 1e-4

    def turn(t):
        u, _, vt = np.linalg.svd(terms[0] + t * terms[1] + t * t / 2 * terms[2])
        return u * [1, 1, np.linalg.det(u @ vt)] @ vt

    def spin(t):
        return Rotation.from_matrix(turn(t + step) @ turn(t - step).T).as_rotvec() / (2 * step)

    found = wp.zeros(2, wp.mat33d)
    wp.launch(differentiate, 1, [*map(wp.mat33d, terms), found])
    assert found.numpy()[0] == pytest.approx(turn(0), abs=1e-9)
    assert found.numpy()[1, :2] == pytest.approx(np.array([spin(0), (spin(step) - spin(-step)) / (2 * step)]), abs=1e-5)


def test_the_oracles_derivatives_are_those_of_its_energy():
    full, _ = unreduced(beam((2, 1, 1)))
    random = np.random.default_rng(0)
    x, d = full.rest + 0.05 * random.normal(size=(12, 3)), 1e-7 * random.normal(size=(12, 3))
    assert (full.energy(x + d) - full.energy(x - d)) / 2 == pytest.approx((full.gradient(x) * d).sum(), rel=1e-5)
    assert (full.gradient(x + d) - full.gradient(x - d)).ravel() / 2 == pytest.approx(
        full.hessian(x) @ d.ravel(), abs=1e-6
    )


@pytest.fixture(scope="module")
def one_domain():
    return world_of(beam((5, 2, 2), domains=1, damping=0.0))._model.roster.methods[0]


def assembled(method, modes, turn, velocity, acceleration, h):
    """The load over h^2, and the block of the modes in the matrix."""
    reduced, size = method._dynamics.reduced, len(modes) + 5
    poses = np.array(reduced.trial.pose.numpy())
    poses["turn"], poses["velocity"], poses["acceleration"] = turn.as_quat(), velocity, acceleration
    reduced.trial.pose.assign(poses)
    reduced.trial.modes.assign(modes)
    launch_shared(domain_dynamics.assemble, method._packed.count, [h, wp.vec3d(), reduced], 0.0)
    store, domain = np.array(reduced.store.numpy()), reduced.domains.numpy()[0]
    lower = np.tril(store[domain["matrix"] :][: size**2].reshape(size, size))[:-6, :-6]
    return store[domain["vector"] :][:size] / h**2, lower + np.tril(lower, -1).T


@given(st.integers(0, 10**6))
def test_reduced_forces_and_stiffness_are_the_projected_ones(one_domain, seed):
    shape, still = one_domain._packed.domains[0].shape, (Rotation.identity(), np.zeros(6), np.zeros(6), 1.0)
    full = unreduced(beam((5, 2, 2)))[0]
    order = np.linalg.norm((shape.rows[:, 0] + one_domain._packed.origin) - full.rest[:, None], axis=2).argmin(axis=1)
    basis = shape.rows[order, 1:].mT.reshape(-1, shape.modes)
    q, d = np.random.default_rng(seed).normal(size=(2, shape.modes)) * [[0.1], [1e-6]]
    x = full.rest + (basis @ q).reshape(-1, 3)
    (load, matrix), (ahead, _), (behind, _) = (
        assembled(one_domain, np.outer(np.r_[1, own], [1, 0, 0]), *still) for own in (q, q + d, q - d)
    )
    for found, exact in (
        (-load[:-6], basis.T @ full.gradient(x).ravel()),
        ((behind - ahead)[:-6] / 2, basis.T @ (full.hessian(x) @ (basis @ d))),
        (matrix - np.eye(shape.modes), basis.T @ (full.hessian(x, with_stress=False) @ basis)),
    ):
        assert found == pytest.approx(exact, abs=1e-6 * np.abs(exact).max())


@given(st.integers(0, 10**6))
def test_system_forces_are_the_sum_over_the_mesh(one_domain, seed):
    random, shape = np.random.default_rng(seed), one_domain._packed.domains[0].shape
    modes = np.r_[[[1.0, 0, 0]], random.normal(size=(shape.modes, 3)) * [0.05, 2, 20]]
    turn, (velocity, acceleration) = Rotation.random(random_state=seed), 3 * random.normal(size=(2, 6))
    elastic = assembled(one_domain, modes * [1, 0, 0], turn, np.zeros(6), np.zeros(6), 1e-3)[0]
    found = assembled(one_domain, modes, turn, velocity, acceleration, 1e-3)[0] - elastic
    rows, omega = shape.rows @ turn.as_matrix().T, velocity[3:]
    arm, rate, second_rate = np.einsum("ak,nad->knd", modes, rows)
    each = acceleration[:3] + np.cross(acceleration[3:], arm) + np.cross(omega, np.cross(omega, arm) + 2 * rate)
    forces = -shape.node_mass[:, None] * (each + second_rate)
    exact = np.r_[np.einsum("nad,nd->a", rows[:, 1:], forces), forces.sum(axis=0), np.cross(arm, forces).sum(axis=0)]
    assert found == pytest.approx(exact, abs=1e-7 * np.abs(exact).max())


def test_a_scaled_instance_moves_as_one_prepared_at_that_size(monkeypatch):
    def tip_poses():
        world = world_of(beam((9, 2, 2), domains=3, young=1e6))
        world.step(20)
        pose = world._model.roster.methods[0].state()["pose"].array.numpy()[-1]
        return np.r_[pose["position"], pose["velocity"], world.bodies["beam"].frequencies_hz]

    def as_instances(*arguments):
        limbs, nodes = cut(*arguments)
        for limb in limbs:
            own, limb.scale = limb.material, 2.5
            elasticity = replace(own.elasticity.scaled(2.5**-3), gradients=2.5 * own.elasticity.gradients)
            limb.material = replace(own, nodes=own.nodes / 2.5, mass=own.mass / 2.5**3, elasticity=elasticity)
        return limbs, nodes

    cut, prepared = preparation.cut_limbs, tip_poses()
    monkeypatch.setattr(preparation, "cut_limbs", as_instances)
    assert tip_poses() == pytest.approx(prepared, rel=1e-4, abs=1e-6)


def test_the_cantilever_in_four_domains(device):
    """scikit-fem gives 2.327 Hz and 0.06715 m for this mesh."""
    world = world_of(beam((30, 6, 6), domains=4, damping=0.7))
    assert world.bodies["beam"].frequencies_hz[0] == pytest.approx(2.327, rel=0.1)
    assert -tip_drop(trajectory(world, 90))[-1] == pytest.approx(0.06715, rel=0.1)


def quarter_period(heights):
    first = np.flatnonzero(heights > 0)[0]
    return first - heights[first] / (heights[first] - heights[first - 1])


def test_a_stalk_bent_far_swings_back_as_the_unreduced_one_does():
    def stalk(**keys):
        return block((1.0, 0.06, 0.06), (24, 2, 2), position=(0.5, 0, 0), pin=beam().pin, young=8e6, domains=6, **keys)

    (full, mass), tip = unreduced(stalk()), stalk().mesh.points[:, 0] > 0.499
    free = full.rest[:, 0] > 1e-6
    bent = full.at_rest(np.outer(mass, [0, -26, 0]), free)
    exact = np.array([x[tip, 1].mean() for x in (bent, *islice(full.swing(bent, mass, free, 1 / 120, 3), 60))])
    loaded = world_of(stalk(damping=1.0), gravity=(0, -26, 0))
    loaded.step(180)
    world = world_of(stalk(damping=0.0), gravity=WEIGHTLESS, fps=120)
    world.restore(loaded.snapshot())
    heights = trajectory(world, 60)[:, tip, 1].mean(axis=1)
    assert exact[0] < -0.45
    assert heights[0] == pytest.approx(exact[0], rel=0.1)
    assert quarter_period(heights) == pytest.approx(quarter_period(exact), rel=0.1)


@pytest.mark.slow
def test_an_undamped_chain_of_twenty_gains_no_energy_in_a_minute_and_shows_no_crack():
    body = block((2.0, 0.1, 0.1), (40, 2, 2), position=(1, 0, 0), pin=beam().pin, young=2e7, damping=0.0, domains=20)
    world, edges = world_of(body, fps=10), body.mesh.triangles[:, :2]
    assert world._model.roster.methods[0]._packed.depth.max() == 19
    start, lengths, kinetic = world.measure().energy, [], []
    for _ in range(600):
        lengths.append(np.linalg.norm(np.diff(world.positions("block")[edges], axis=1), axis=2))
        world.step()
        kinetic.append(world.measure().kinetic)
        assert world.measure().energy < start + 0.01 * max(kinetic)
    assert max(kinetic) > 20
    assert np.abs(lengths / lengths[0] - 1).max() < 0.15


def test_a_free_flier_keeps_its_momenta(device):
    body = beam((12, 2, 2), domains=4, pin=[], young=2e5, damping=0.0, velocity=(1, 0, 0), angular_velocity=(1, 2, 3))
    world, mass = world_of(body, gravity=WEIGHTLESS), unreduced(body)[1]
    world.set_velocity("beam", 0, (0, 2, 1))
    found = []
    for _ in range(30):
        x, v = world.positions("beam"), world.velocities("beam")
        found.append([mass @ v, mass @ np.cross(x - mass @ x / mass.sum(), v)])
        world.step(10)
    found = np.array(found)
    assert (np.linalg.norm(found - found[0], axis=2) < 0.01 * np.linalg.norm(found[0], axis=1)).all()


def test_lumped_subtrees_swing_too_fast():
    exact, *lumped = (
        tip_drop(trajectory(world_of(beam((12, 2, 2), domains=4, subtree=subtree)), 20)).argmin()
        for subtree in ("articulated", "interface", "centre")
    )
    assert lumped[0] < 0.85 * exact and lumped[0] <= lumped[1] <= exact


def sapling(gap=0.0):
    branches = [[[0.04 + gap, y, -0.02], [0.44 + gap, y + 0.04, 0.02]] for y in (0.4, 0.6, 0.8)]
    return boxes([[-0.05, 0, -0.05], [0.05, 1, 0.05]], *branches)


def test_separate_parts_are_attached_where_they_touch_and_share_their_modes(caplog):
    rigid = Domain(box=[[0.1, 0.75, -1], [1, 1, 1]], modes=0)
    body = Body(mesh=sapling(), pin=ROOTED, domain=[rigid], material=Material(young=3e6, damping=0.7))
    world = world_of(body)
    packed, moves = world._model.roster.methods[0]._packed, trajectory(world, 60)[-1] - body.mesh.points
    assert packed.parent.tolist() == [-1, 0, 0, 0] and len({domain.shape for domain in packed.domains}) == 3
    near = body.mesh.points[8:, 0] < 0.1
    # The trunk leans by about 0.2 radians, which lowers its side by 0.01.
    inner, outer = (moves[8:][side, 1].reshape(3, 4).mean(axis=1) for side in (near, ~near))
    assert np.abs(inner).max() < 0.015 and outer[0] < outer[2] - 0.005
    assert not caplog.records


def test_a_bare_tree_is_rooted_and_sways_in_the_wind(folder):
    (folder / "tree.obj").write_text(obj_text(sapling().points, sapling().triangles))
    points = trajectory(warpsim.World(warpsim.load_scene("tree.obj", {"body.*.method": "substructure"})), 60)
    moves = np.linalg.norm(points - points[0], axis=2).max(axis=0)
    assert moves[points[0, :, 1] == 0].max() < 1e-6 and 0.005 < moves[points[0, :, 1] == 1].min() < 0.3


@pytest.mark.slow
def test_every_leaf_of_a_large_tree_finds_its_twig(caplog):
    scene = warpsim.load_scene("oak")
    warpsim.World(scene.model_copy(update={"body": (scene.body[0].model_copy(update={"mesh": oak(400)}),)}))
    assert "nothing" not in caplog.text


def test_faults_of_the_domains_are_repaired_or_refused_by_name(caplog):
    world_of(Body(name="tree", mesh=sapling(gap=0.2), pin=ROOTED, method="substructure"))
    assert "body.tree: 3 parts touch nothing" in caplog.text
    with pytest.raises(InputError, match=r"body\.beam: domain\[0\] is empty"):
        world_of(beam(domain=[Domain(box=[[5, 5, 5], [6, 6, 6]], modes=0)]))
    with pytest.raises(InputError, match="domains: 90 would leave some of them empty"):
        world_of(beam(domains=90))

    whole = beam((6, 3, 3)).mesh
    middle = whole.points[whole.tets].mean(axis=1)
    ring = (np.abs(middle[:, 0]) > 0.33) | (np.abs(middle[:, 1]) > 0.034)
    regions = np.where(np.abs(middle[:, 0]) > 0.33, 2 + np.sign(middle[:, 0]), 5 + np.sign(middle[:, 1]))
    looped = Asset.from_tets(whole.points, whole.tets[ring], regions[ring])
    world_of(beam().model_copy(update={"mesh": looped, "method": "substructure"}))
    assert "regions 4, 6 are one domain, since they close a loop" in caplog.text

    hinged = ((middle[:, 0] < 0) & (middle[:, 1] < 0.034)) | ((middle[:, 0] > 0) & (middle[:, 1] > 0.034))
    thin = Asset.from_tets(whole.points, whole.tets[hinged], middle[hinged, 0] > 0)
    world = world_of(beam().model_copy(update={"mesh": thin, "method": "substructure"}))
    world.step(30)
    assert "share no face with the rest" in caplog.text and np.abs(world.positions("beam")).max() < 1.1


@pytest.mark.parametrize(
    "keys",
    [{"young": None, "frequency": 3.0}, {"young": 5e7, "domain": [Domain(box=[[-9] * 3, [9] * 3], frequency=3.0)]}],
)
def test_frequency_and_damping_are_those_asked_for(keys):
    drop = tip_drop(trajectory(world_of(beam(scale=(1, 1, 3), domains=1, damping=0.1, **keys), fps=240), 300))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(drop)))) + 1
    swings = np.abs(np.diff(drop[turns]))
    assert 240 / (2 * np.diff(turns[:5]).mean()) == pytest.approx(3.0, rel=0.03)
    assert np.log(swings[1] / swings[3]) / (2 * np.pi) == pytest.approx(0.1, rel=0.1)
