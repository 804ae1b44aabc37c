"""Reduced bodies against dense eigenvalues, conservation laws, Euler's equations and brute force."""

import numpy as np
import pytest
import warp as wp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import warpsim
from helpers import WEIGHTLESS, beam, block, obj_text, tip_drop, trajectory, world_of
from oracles.implicit_fem import Solid
from warpsim import Actuator, Bone, Example, InputError, Keyframe, Modal, Pin, Plane, Scene, SkeletonJoint, Solver
from warpsim.contact import trees
from warpsim.contact.trees import BoxTrees, largest_under
from warpsim.geometry.hierarchy import halve
from warpsim.methods.modal import spheres

SMALL_LIMB = 24
SPINE = [SkeletonJoint(name=f"b{i}", parent=f"b{i - 1}" if i else None, point=(0.25 * i - 0.5, 0, 0)) for i in range(4)]


def brick(**keys):
    return block((0.4, 0.3, 0.2), (2, 2, 2), **({"method": "modal", "young": 3e4, "damping": 0.0} | keys))


def eel(**keys):
    """Four deformable bones along X."""
    return block((1.0, 0.14, 0.1), (20, 3, 2), **({"method": "modal", "young": 2e5, "skeleton": SPINE} | keys))


def momenta(world, *bodies):
    """Linear and angular, summed over the mesh points."""
    total = np.zeros(6)
    for body in bodies:
        mass = Solid(body.mesh.points, body.mesh.tets, 1.0).mass
        x, v = world.positions(body.name), world.velocities(body.name)
        total += np.r_[mass @ v, mass @ np.cross(x, v)]
    return total


def joint_gaps(world):
    method = world._model.roster.methods[0]
    motion, first = method._dynamics.reduced.now, method._packed.first_mode

    def place(anchor):
        pose, q = (
            motion.pose.numpy()[anchor.domain],
            motion.modes.numpy()[first[anchor.domain] : first[anchor.domain + 1], 0],
        )
        return pose["position"] + Rotation.from_quat(pose["turn"]).apply(q @ anchor.rows)

    return np.array([np.linalg.norm(place(a) - place(b)) for a, b in method._packed.models[0].joints])


def test_the_report_lists_the_meshs_frequencies():
    body = block((0.6, 0.3, 0.2), (6, 4, 3), modes=8)
    exact = Solid(body.mesh.points, body.mesh.tets, 1e6).frequencies(np.ones(len(body.mesh.points), bool))[6:14]
    report = warpsim.run(Scene(body=[body], frames=0))
    assert report["bodies"]["block"]["frequencies_hz"] == pytest.approx(exact, rel=1e-4)


def test_a_clamped_beam_swings_as_the_full_model_does(device):
    reduced, full = (
        tip_drop(trajectory(world_of(beam(method=method, damping=0.0), solver=Solver(substeps=8, iterations=30)), 40))
        for method in ("modal", "projective")
    )
    assert np.abs(reduced - full).max() < 0.03 * np.abs(full).max()


@pytest.mark.parametrize("correction", [True, False])
def test_a_spinning_vibrating_body_keeps_its_momenta_only_with_the_correction(correction):
    body = brick(angular_velocity=(3, 5, 1), velocity=(0.01, 0, 0), modal=Modal(correction=correction))
    world = world_of(body, gravity=WEIGHTLESS, fps=20, solver=Solver(substeps=50))
    world.set_velocity("block", 0, (1, 2, 3))
    start, drift = momenta(world, body), np.zeros(6)
    for _ in range(200):
        world.step()
        drift = np.maximum(drift, np.abs(momenta(world, body) - start))
    assert drift[:3].max() < 1e-5 * np.linalg.norm(start[:3])
    assert (drift[3:].max() < 1e-5 * np.linalg.norm(start[3:])) == correction


def test_momenta_hold_through_a_collision():
    bodies = brick(name="a", velocity=(1, 0, 0), position=(-0.5, 0.1, 0.05)), brick(name="b", rotation=(0, 20, 10))
    world = world_of(*bodies, gravity=WEIGHTLESS, solver=Solver(substeps=16))
    before = momenta(world, *bodies)
    world.step(30)
    after = momenta(world, *bodies)
    assert momenta(world, bodies[1])[0] > 0.3 * before[0]
    assert np.abs(after - before)[:3].max() < 1e-5 * before[0]
    assert np.abs(after - before)[3:].max() < 1e-3 * np.linalg.norm(before[3:])


def test_joints_and_muscles_add_no_momentum_and_joints_stay_closed(device):
    muscle = Actuator(points=[(-0.5, 0, 0), (0, 0, 0.05), (0.5, 0, 0)], force=(0, 0, 40), frequency=1.5)
    world = world_of(eel(actuator=[muscle], velocity=(0.1, 0, 0), angular_velocity=(1, 2, 3)), gravity=WEIGHTLESS)
    before, elastic = world.measure(), 0.0
    for _ in range(60):
        world.step(5)
        elastic = max(elastic, world.measure().elastic)
        assert joint_gaps(world).max() < 1e-4
    assert elastic > 0.5
    assert world.measure().momentum == pytest.approx(before.momentum, abs=1e-5)
    assert world.measure().angular_momentum == pytest.approx(before.angular_momentum, abs=1e-5)


@pytest.mark.parametrize("speed", [3.0, 12.0])
def test_a_jointed_body_survives_a_hard_landing(speed):
    body = eel(position=(0, 0.6, 0), rotation=(10, 20, 50), velocity=(0, -speed, 0), young=5e4)
    world = world_of(body, collider=[Plane()], fps=30, solver=Solver(substeps=2, iterations=3))
    start, energies = world.measure().energy, []
    for _ in range(90):
        world.step()
        energies.append(world.measure().energy)
    assert max(energies) < 1.05 * start and world.measure().kinetic < 0.01 * start


@pytest.mark.parametrize("body", [brick(), brick(modes=0), eel()], ids=["reduced", "rigid", "skin"])
def test_an_impulse_sets_a_points_velocity(device, body):
    world = world_of(body.model_copy(update={"angular_velocity": (1.0, 2.0, 0.5)}), gravity=WEIGHTLESS)
    world.step(10)
    vertex, before = len(body.mesh.points) // 2 + 1, world.measure()
    impulse = world.set_velocity("block", vertex, (1, -2, 0.5))
    assert world.velocities("block")[vertex] == pytest.approx([1, -2, 0.5], abs=1e-5)
    assert world.measure().momentum - before.momentum == pytest.approx(impulse, abs=1e-5 * np.linalg.norm(impulse))


def test_a_rigid_box_follows_eulers_equations():
    spin = np.array([0.3, 6.0, 0.2])
    body = brick(modes=0, angular_velocity=spin)
    rest, mass = body.mesh.points, Solid(body.mesh.points, body.mesh.tets, 1.0).mass
    inertia = mass @ np.square(rest).sum(axis=1) * np.eye(3) - rest.T * mass @ rest

    def rates(_, state):
        omega, turn = state[:3], state[3:].reshape(3, 3)
        return np.r_[np.linalg.solve(inertia, np.cross(inertia @ omega, omega)), np.cross(turn, omega).ravel()]

    turn = solve_ivp(rates, (0, 2), np.r_[spin, np.eye(3).ravel()], rtol=1e-10, atol=1e-10).y[3:, -1].reshape(3, 3)
    found = trajectory(world_of(body, gravity=WEIGHTLESS, solver=Solver(substeps=16)), 120)[-1]
    assert turn[1, 1] < 0, "it has flipped about its middle axis"
    assert found == pytest.approx(rest @ turn.T, abs=2e-3)


def bent(world, seed):
    """Random coordinates and turns."""
    random, motion = np.random.default_rng(seed), world._model.roster.methods[0]._dynamics.reduced.now
    modes, poses = np.array(motion.modes.numpy()), np.array(motion.pose.numpy())
    modes[:, 0] = random.normal(size=len(modes)) * random.choice([0.003, 0.03])
    modes[world._model.roster.methods[0]._packed.first_mode[:-1], 0] = 1.0
    poses["turn"] = Rotation.from_rotvec(0.4 * random.normal(size=(len(poses), 3))).as_quat()
    motion.modes.assign(modes)
    motion.pose.assign(poses)
    world._model.stepper.predict()
    world._model.stepper.contact.begin_checks()
    world._model.stepper.contact.check()


@pytest.fixture(scope="module")
def crossed():
    culled, across = {"modal": {"bd_tree": True}}, {"position": (0, 0.1, 0), "rotation": (0, 50, 0)}
    pair = eel(name="a", self_collision=True, **culled), eel(name="b", skeleton=[], **across, **culled)
    with pytest.MonkeyPatch.context() as patch:
        for module in (trees, spheres):
            patch.setattr(module, "LIMB_SIZE", SMALL_LIMB)
        return world_of(*pair, gravity=WEIGHTLESS, solver=Solver(contact="coarse", contacts=4.0))


@given(st.integers(0, 10**6))
def test_every_sphere_of_a_bd_tree_encloses_its_vertices(crossed, seed):
    bent(crossed, seed)
    surface, points = (
        crossed._model.stepper.collision.surface,
        crossed._model.stepper.collision.proxies.position.numpy(),
    )
    tree = halve(surface.points[surface.triangles].mean(axis=1), surface.part[surface.triangles[:, 0]], 2)
    nodes = largest_under(tree, SMALL_LIMB)
    assert len(nodes) > 10
    for node, sphere in zip(nodes, crossed._model.stepper.collision.spheres.numpy(), strict=True):
        own = points[surface.triangles[tree.order[tree.start[node] :][: tree.size[node]]]]
        assert np.linalg.norm(own - sphere[:3], axis=2).max() <= sphere[3] + 1e-6


@given(st.integers(0, 10**6))
def test_a_bd_tree_finds_the_contacts_that_testing_every_face_does(crossed, seed):
    def found():
        bent(crossed, seed)
        contacts = crossed._model.stepper.contact._contacts
        return sorted(contacts.contact.numpy()["points"][: contacts.count.numpy()[0]].tolist())

    def unbounded(self, *_):
        boxes = np.array(self.tree.boxes.numpy())
        boxes["low"][boxes["item"] == -1], boxes["high"][boxes["item"] == -1] = -1e30, 1e30
        self.tree.boxes.assign(boxes)

    by_tree = found()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BoxTrees, "bound", unbounded)
        surfaces = crossed._model.stepper.contact._between._surfaces
        patch.setattr(surfaces, "sphere", wp.full(len(surfaces.sphere), -1, int))
        assert by_tree == found() != []


def test_four_bones_keep_the_volume_of_a_bend_that_swells_one_body():
    def volume(**keys):
        keyframes = [Keyframe(time=0.5, rotation=(0, 90, 0), translation=(-0.33, 0, -0.62))]
        pins = [Pin(box=[[-1, -1, -1], [-0.44, 1, 1]]), Pin(box=[[0.44, -1, -1], [1, 1, 1]], keyframes=keyframes)]
        world = world_of(eel(pin=pins, damping=0.5, **keys), gravity=WEIGHTLESS)
        world.step(60)
        return world.measure().volume / 0.014

    assert volume() == pytest.approx(1.0, abs=0.1)
    assert volume(skeleton=[], modes=40) > 1.2


def test_kinematic_rigid_and_reduced_bones_mix():
    bones = [
        Bone(name="b0", keyframes=[Keyframe(time=0.5, translation=(0, 0.2, 0))], modes=0),
        Bone(name="b3", modes=0),
    ]
    body = eel(bone=bones, young=5e6, damping=0.5)
    moves = trajectory(world_of(body), 120)[-1] - body.mesh.points
    assert moves[body.mesh.points[:, 0] < -0.49] == pytest.approx(np.tile([0, 0.2, 0], (12, 1)), abs=5e-3)
    assert -0.3 < moves[body.mesh.points[:, 0] > 0.49, 1].mean() < 0.19


def test_a_sculpted_shape_rings_at_its_own_frequency(folder):
    rest = brick().mesh.points
    np.save("taller.npy", rest * [0, 1, 0])
    body = brick(modal=Modal(shape=[Example(file="taller.npy", frequency=2.0)]), squash=(1, 1.2, 1))
    heights = trajectory(world_of(body, gravity=WEIGHTLESS, solver=Solver(substeps=8)), 30)[:, :, 1]
    stretch = heights[:, rest[:, 1] > 0.1].mean(axis=1) - 0.15
    assert stretch[0] == pytest.approx(0.03, rel=0.05)
    assert stretch / stretch[0] == pytest.approx(np.cos(4 * np.pi * np.arange(31) / 60), abs=0.02)


def test_a_bad_basis_is_refused(folder):
    rest = brick().mesh.points
    np.save("twice.npy", [rest * [0, 1, 0], rest * [0, 2, 0] + 1])
    (folder / "cube.obj").write_text(obj_text())
    with pytest.raises(InputError, match="rank-deficient; shape 1"):
        world_of(brick(modal=Modal(shape=[Example(file="twice.npy")])))
    with pytest.raises(InputError, match=r"cube\.obj: has 8 vertices, and the body 27"):
        world_of(brick(modal=Modal(shape=[Example(file="cube.obj")])))
    with pytest.raises(InputError, match="modes: 80 are more than its mesh has; use at most 75"):
        world_of(brick(modes=80))


def test_an_actuator_bends_only_the_span_between_its_outer_points(device):
    """On a clamped body, where no correction of momentum can hide a net force. It is a simply supported span."""
    muscle = Actuator(points=[(0.4, 0, 0), (0.6, 0, 0), (1, 0, 0)], force=(0, 50, 0), frequency=0, phase=90)
    body = beam(modes=60, actuator=[muscle], damping=1.0)
    moves = (trajectory(world_of(body, gravity=WEIGHTLESS), 90)[-1] - body.mesh.points)[:, 1]
    near, tip = (moves[np.abs(body.mesh.points[:, 0] - x) < 1e-6].mean() for x in (-0.2, 0.5))
    assert tip < 0 and abs(near) < 0.05 * abs(tip)


def test_damping_is_the_lowest_modes_ratio_and_mass_damping_adds_to_it(device):
    def ratio(**keys):
        body = beam(scale=(1, 1, 3), modes=1, young=None, frequency=2.0, **keys)
        drop = tip_drop(trajectory(world_of(body, fps=240), 400))
        swings = np.abs(np.diff(drop[np.flatnonzero(np.diff(np.sign(np.diff(drop)))) + 1]))
        return np.log(swings[1] / swings[3]) / (2 * np.pi)

    assert ratio(damping=0.1) == pytest.approx(0.1, rel=0.05)
    assert ratio(damping=0.0, modal=Modal(mass_damping=2.0)) == pytest.approx(2.0 / (8 * np.pi), rel=0.05)
