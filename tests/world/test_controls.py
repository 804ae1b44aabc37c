"""What a program does to a world between frames."""

import numpy as np
import pytest
import warp as wp
from scipy.spatial.transform import Rotation

from helpers import WEIGHTLESS, beam, block, five_methods, trajectory, world_of
from warpsim import Box, Cable, InputError, Keyframe, Lattice, Pin, Plane

METHODS = ["lattice", "projective", "particles", "modal", "substructure"]
KEYS = [Keyframe(time=0.25, translation=(0.05, 0.06, 0), rotation=(0, 30, 5))]


def driven(world, name, frames=24):
    found = [world.positions(next(iter(world.bodies)))]
    for frame in range(1, frames + 1):
        share = min(frame / 15, 1.0)
        world.move(name, share * np.array(KEYS[0].translation), share * np.array(KEYS[0].rotation))
        found.append(trajectory(world, 1)[-1])
    return np.array(found)


def test_a_moved_collider_acts_as_its_keyframes_would(device):
    def tray(**keys):
        return world_of(
            block(position=(0, 0.1, 0)), collider=[Box(name="tray", center=(0, -0.1, 0), size=(1, 0.2, 1), **keys)]
        )

    keyed = trajectory(tray(keyframes=KEYS), 24)
    assert np.abs(keyed[-1] - keyed[0]).max() > 0.05
    assert driven(tray(), "tray") == pytest.approx(keyed, abs=2e-5)


@pytest.mark.parametrize("keys", [{}, {"particles": 20}, {"modes": 6}, {"domains": 2}], ids=METHODS[1:])
def test_a_moved_pin_acts_as_its_keyframes_would(keys):
    def held(**pin):
        return world_of(beam(pin=[Pin(name="hand", box=[[-1, -1, -1], [0.1, 1, 1]], **pin)], **keys))

    keyed = trajectory(held(keyframes=KEYS), 24)
    assert driven(held(), "hand") == pytest.approx(keyed, abs=1e-5)


def test_moving_a_collider_wakes_what_sleeps_on_it():
    world = world_of(block(position=(0, 0.1, 0)), collider=[Plane(name="floor")])
    world.step(200)
    world.move("floor", (0, -0.1, 0))
    world.step(60)
    assert world.positions("block")[:, 1].min() == pytest.approx(-0.1, abs=2e-3)


@pytest.mark.parametrize("index", [1, 2, 3, 4], ids=METHODS[1:])
@pytest.mark.parametrize("vertices", [None, [0]])
def test_a_force_gives_its_impulse_in_one_frame(device, index, vertices):
    body = five_methods()[index].model_copy(update={"position": (0, 0, 0)})
    world = world_of(body, gravity=WEIGHTLESS)
    force, place = np.array([3.0, 0, 6.0]), world.positions(body.name)[0]
    world.apply_force(body.name, force, vertices)
    world.step(10)
    after = world.measure()
    assert after.momentum == pytest.approx(force / 60, abs=1e-3)
    assert after.angular_momentum == pytest.approx(np.cross(place, force) / 60 * bool(vertices), abs=4e-4)


@pytest.mark.parametrize("elasticity", ["blended", "regional", "linear"])
def test_a_lattice_that_is_pushed_by_its_weight_sags_as_under_gravity(elasticity):
    body = five_methods()[0].model_copy(update={"lattice": Lattice(elasticity=elasticity, raw=True, preroll=0.0)})
    pushed, heavy = world_of(body, gravity=WEIGHTLESS), world_of(body, gravity=(3, -9, 0))
    start = heavy.positions(body.name)
    for _ in range(30):
        pushed.apply_force(body.name, pushed.bodies[body.name].mass * np.array([3, -9, 0]))
        pushed.step()
    heavy.step(30)
    sag = heavy.positions(body.name) - start
    assert np.abs(sag).max() > 1e-4
    assert pushed.positions(body.name) - start == pytest.approx(sag, abs=0.03 * np.abs(sag).max())


@pytest.mark.parametrize("index", [1, 2], ids=METHODS[1:3])
def test_a_state_that_is_set_is_read_back_and_goes_on(device, index):
    body = five_methods()[index]
    world = world_of(body, gravity=WEIGHTLESS)
    x = Rotation.from_rotvec([0.3, 2.0, 0]).apply(world.positions(body.name)) + np.array([1, 2, 3])
    world.set_state(body.name, positions=x, velocities=np.tile([0.6, 0, 0], (len(x), 1)))
    assert world.positions(body.name) == pytest.approx(x, abs=1e-5)
    world.step(10)
    assert world.positions(body.name) == pytest.approx(x + np.array([0.1, 0, 0]), abs=1e-4)


def test_a_write_to_device_positions_is_taken_as_the_state(device):
    world = world_of(block(), gravity=WEIGHTLESS)
    moved = world.positions("block") + 1.0
    world.device_positions("block").assign(moved)
    world.step(3)
    assert world.positions("block") == pytest.approx(moved, abs=1e-6)


def test_a_write_to_device_positions_that_cannot_be_taken_is_refused():
    world = world_of(block(modes=6))
    world.device_positions("block").assign(world.positions("block") + 1.0)
    with pytest.raises(InputError, match="does not support set_state"):
        world.step()


def test_the_default_method_takes_an_impulse():
    world = world_of(block(), gravity=WEIGHTLESS)
    impulse = world.set_velocity("block", 5, (0, 1, 0))
    assert world.velocities("block")[5] == pytest.approx([0, 1, 0])
    world.step(5)
    assert world.measure().momentum == pytest.approx(impulse, abs=1e-5)


def test_a_dragged_vertex_of_a_stiff_body_arrives():
    world = world_of(block(pin=[Pin(box=[[-1, -1, -1], [1, -0.099, 1]])], young=3e5), gravity=WEIGHTLESS)
    vertex = int(world.positions("block").sum(axis=1).argmax())
    target = world.positions("block")[vertex] + [0.02, 0, 0]
    world.grab("block", vertex)
    world.drag(target)
    world.step(60)
    assert world.positions("block")[vertex] == pytest.approx(target, abs=1e-3)


def rig():
    body = beam(
        cable=[Cable(name="flexor", points=[(0, 0.05, 0), (1, 0.05, 0)])],
        pin=[Pin(name="base", box=[[-1, -1, -1], [0, 1, 1]])],
    )
    return world_of(body, collider=[Plane(name="floor", point=(0, -0.15, 0))])


def test_a_snapshot_holds_the_controls_and_lets_go_of_a_grab(device):
    world = rig()
    world.actuate("flexor", 900.0)
    world.step(3)
    world.move("floor", (0, 0.02, 0))
    world.apply_force("beam", (0, 0, 500), [98])
    saved = world.snapshot()
    first = trajectory(world, 8)
    world.actuate("flexor", 0.0)
    world.move("floor")
    world.grab("beam", 98)
    world.drag((0, 3, 0))
    world.step(2)
    world.restore(saved)
    assert trajectory(world, 8) == pytest.approx(first, abs=1e-5)
    world.reset()
    assert world.frame == 0
    assert trajectory(world, 8) == pytest.approx(trajectory(rig(), 8), abs=1e-5)


def test_controls_record_no_new_graph(monkeypatch):
    world = rig()
    monkeypatch.setattr(wp, "ScopedCapture", None)
    world.actuate("flexor", 5e3)
    world.move("base", (0, 0.01, 0))
    world.apply_force("beam", (0, 0, 5))
    world.set_state("beam", velocities=world.velocities("beam"))
    assert trajectory(world, 20)[-1, :, 1].max() > 0.12


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda w: w.move("flor"), "floor"),
        (lambda w: w.move("floor", (0, 1)), "shape"),
        (lambda w: w.move("floor", (0, 1, 0), (0, np.nan, 0)), "NaN"),
        (lambda w: w.move("flexor"), "no collider"),
        (lambda w: w.actuate("flexer", 1.0), "flexor"),
        (lambda w: w.actuate("flexor", [1.0, 2.0]), "shape"),
        (lambda w: w.actuate("flexor", np.inf), "NaN"),
        (lambda w: w.actuate("flexor", -1.0), "from 0"),
        (lambda w: w.actuate("flexor", "much"), "numbers"),
        (lambda w: w.apply_force("bean", (0, 0, 1)), "beam"),
        (lambda w: w.apply_force("beam", (0, 0, np.nan)), "NaN"),
        (lambda w: w.apply_force("beam", (0, 0, 1), [99]), "0 to 98"),
        (lambda w: w.apply_force("beam", np.ones((3, 3)), [1, 2]), "shape"),
        (lambda w: w.set_state("beam", np.zeros((99, 3)), np.full((99, 3), np.nan)), "NaN"),
        (lambda w: w.set_state("beam", np.zeros((9, 3))), "shape"),
        (lambda w: w.set_velocity("beam", 0, (0, 1, 0)), "held"),
        (lambda w: w.reset([True, False]), "shape"),
        (lambda w: w.contact_force("floor", "bem"), "beam"),
        (lambda w: w.reaction("bass"), "base"),
        (lambda w: w.pose("beam", "hand"), "no bone"),
    ],
)
def test_a_bad_control_is_refused_and_changes_nothing(call, words):
    world = rig()
    world.step()
    before = world.snapshot()._arrays
    with pytest.raises(InputError, match=words):
        call(world)
    assert all(np.array_equal(own, before[key]) for key, own in world.snapshot()._arrays.items())
