"""What a program reads, against closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from helpers import WEIGHTLESS, beam, block, brick, five_methods, world_of
from warpsim import Bone, Box, Joint, Keyframe, Motor, Pin, Plane

G = 9.81
BASE = Pin(name="base", box=[[-1, -1, -1], [1e-6, 1, 1]])


@pytest.mark.parametrize("index", [1, 2, 3, 4], ids=["projective", "particles", "modal", "substructure"])
def test_the_floor_carries_a_resting_body_awake_or_asleep(device, index):
    body = five_methods()[index].model_copy(update={"position": (0, 0.1, 0)})
    world = world_of(body, collider=[Plane(name="floor")])
    weight = G * world.bodies[body.name].mass
    for frames in (60, 180):
        world.step(frames)
        assert world.contact_force(body.name) == pytest.approx([0, weight, 0], abs=0.02 * weight)
        assert world.contact_force("floor", body.name) == pytest.approx([0, -weight, 0], abs=0.02 * weight)


def test_contact_forces_are_told_apart_by_who_touches():
    bodies = [block(name=name, position=(0, y, 0), density=own) for name, y, own in (("a", 0.1, 1000), ("b", 0.3, 400))]
    world = world_of(*bodies, collider=[Plane(name="floor"), Plane(name="wall", point=(-1, 0, 0), normal=(1, 0, 0))])
    world.step(60)
    assert world.contact_force("a", "b")[1] == pytest.approx(-3.2 * G, rel=0.02)
    assert world.contact_force("b", "a")[1] == pytest.approx(3.2 * G, rel=0.02)
    assert world.contact_force("a", "floor")[1] == pytest.approx(11.2 * G, rel=0.02)
    assert world.contact_force("a")[1] == pytest.approx(8 * G, rel=0.02)
    assert not world.contact_force("wall").any() and not world.contact_force("b", "floor").any()


def test_a_plate_pressed_to_a_set_force_shortens_a_block_by_hookes_law():
    plate = Box(name="plate", center=(0, 0.25, 0), size=(0.5, 0.1, 0.5), friction=0.0)
    body = block(position=(0, 0.1, 0), young=1e5, friction=0.0, damping=0.5)
    world = world_of(body, collider=[Plane(name="floor", friction=0.0), plate], gravity=WEIGHTLESS)
    wanted, stiffness, depth = 80.0, 1e5 * 0.04 / 0.2, 0.0
    for _ in range(90):
        depth += 0.15 * (wanted - world.contact_force("plate")[1]) / stiffness
        world.move("plate", translation=(0, -depth, 0))
        world.step()
    assert world.contact_force("plate")[1] == pytest.approx(wanted, rel=0.005)
    assert world.contact_force("floor")[1] == pytest.approx(-wanted, rel=0.02)
    assert 0.2 - np.ptp(world.positions("block")[:, 1]) == pytest.approx(wanted / stiffness, rel=0.02)


def test_a_clamp_feels_the_weight_and_its_moment(device):
    world = world_of(beam(pin=[BASE], young=5e7, damping=0.7))
    world.step(60)
    force, torque = world.reaction("base")
    assert force == pytest.approx([0, -40 * G, 0], abs=0.02 * 40 * G)
    assert torque == pytest.approx([0, 0, -20 * G], abs=0.02 * 20 * G)


@pytest.mark.parametrize("elements", ["enhanced", "linear"])
def test_a_pulled_bar_has_the_stress_of_its_force_over_its_area(elements):
    end = Pin(name="end", box=[[0.999, -1, -1], [2, 1, 1]], keyframes=[Keyframe(time=0.1, translation=(0.005, 0, 0))])
    world = world_of(beam(pin=[BASE, end], poisson=0.0, damping=0.7, elements=elements), gravity=WEIGHTLESS)
    world.step(30)
    assert world.stress("beam") == pytest.approx(5e6 * 0.005, rel=0.02)
    assert world.reaction("end")[0] == pytest.approx([-1000, 0, 0], abs=20)
    assert world.reaction("base")[0] == pytest.approx([1000, 0, 0], abs=20)


def test_a_bodys_pose_follows_its_flight():
    world = world_of(brick(position=(1, 2, 3), velocity=(1, 0, 0), angular_velocity=(0, 2, 0)), gravity=WEIGHTLESS)
    world.step(30)
    pose = world.pose("block")
    assert pose[:3, 3] == pytest.approx([1.5, 2, 3], abs=1e-3)
    assert Rotation.from_matrix(pose[:3, :3]).as_rotvec() == pytest.approx([0, 1, 0], abs=0.01)


def arm(*joints):
    """Of 40 kg, in two bones."""
    bones = [Bone(name="upper", box=[[-1, -1, -1], [0.41, 1, 1]]), Bone(name="lower", box=[[0.59, -1, -1], [2, 1, 1]])]
    return beam(pin=[], bone=bones, joint=joints, young=1e3)


@pytest.mark.parametrize("order", [1, -1])
def test_joints_carry_the_weight_and_the_moment_of_what_is_beyond_them(device, order):
    motor = Motor(target=0.0, torque=500.0)
    shoulder = Joint(name="shoulder", type="fixed", bones=("world", "upper")[::order], point=(0, 0, 0))
    elbow = Joint(name="elbow", type="hinge", axis=(0, 0, 1), point=(0.5, 0, 0), motor=motor, bones=("upper", "lower"))
    world = world_of(arm(shoulder, elbow))
    world.step(90)
    assert world.reaction("shoulder") == pytest.approx(order * G * np.array([[0, -40, 0], [0, 0, -20]]), abs=0.4 * G)
    assert world.reaction("elbow") == pytest.approx(G * np.array([[0, -20, 0], [0, 0, -5]]), abs=0.4 * G)
    world.actuate("elbow", 30.0)
    world.step(30)
    turn = Rotation.from_matrix(world.pose("beam", "lower")[:3, :3] @ world.pose("beam", "upper")[:3, :3].T)
    assert turn.as_rotvec(degrees=True) == pytest.approx([0, 0, 30], abs=0.5)
