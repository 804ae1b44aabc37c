"""What a rollout promises beside the values of its gradient."""

import logging
import subprocess
import sys

import numpy as np
import pytest
import warp as wp

from differences import KINDS, Loss, arm, flap, ramp, world_by
from helpers import brick, slow, trajectory
from warpsim import Cable, InputError, Material, MeshCollider, Plane, SimulationError, Wind, World, load_scene
from warpsim.adjoint import tape
from warpsim.world.rollout import run

BOTH = ["alpha", slow("explicit")]
CABLE = Cable(name="cable", points=[(0.0, 0.03, 0.01), (0.49, 0.03, 0.01)])


def sliding(kind, **keys):
    cube = brick(name="cube", young=1e5, damping=0.5, position=(0, 0.1, 0), velocity=(1, 0, 0))
    return world_by(kind, cube, collider=[Plane(name="floor", friction=0.3)], **keys)


def same(these, those):
    return these.keys() == those.keys() and all(np.array_equal(these[key], those[key]) for key in these)


@pytest.mark.parametrize("kind", BOTH)
def test_a_rollout_is_what_the_world_would_do_and_leaves_it_as_it_was(kind):
    world, untouched = world_by(kind, arm()), world_by(kind, arm())
    for each in (world, untouched):
        each.step(4)
    forces, moves = ramp(10, (1.0, 2.0, 5.0)), ramp(10, (0.02, 0.03, 0.01))
    trial = world.rollout(10, {"arm.young": 3e5, "arm.force": forces, "root": moves})
    trial.gradient(**Loss(world, 10).cotangents)
    before = world.snapshot()
    assert world.frame == 4 and np.array_equal(trajectory(world, 3), trajectory(untouched, 3))

    world.restore(before)
    world.set_material("arm", Material(young=3e5, damping=0.1))
    for frame in range(10):
        world.apply_force("arm", forces[frame])
        world.move("root", moves[frame])
        world.step()
        assert trial.positions("arm")[frame] == pytest.approx(world.positions("arm"), abs=1e-4)
        assert trial.velocities("arm")[frame] == pytest.approx(world.velocities("arm"), abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_its_contact_forces_are_the_worlds(kind):
    world = sliding(kind, worlds=2)
    trial = world.rollout(12)
    world.step(12)
    for pair in (("cube",), ("floor", "cube")):
        assert trial.contact_force(*pair)[:, -1] == pytest.approx(world.contact_force(*pair), abs=2.0)
    assert trial.contact_force("cube")[0, -1, 1] > 20.0 and not trial.contact_force("cube", "cube").any()


def test_with_settle_each_frame_is_the_worlds_equilibrium():
    world = world_by("alpha", arm(cable=[CABLE]))
    trial = world.rollout(2, {"cable": (30.0, 90.0)}, settle=True)
    world.actuate("cable", 90.0)
    world.settle()
    assert trial.positions("arm")[1] == pytest.approx(world.positions("arm"), abs=2e-4)
    assert trial.extent("cable")[1] == pytest.approx(world.actuator("cable").length, abs=1e-4)
    assert not trial.velocities("arm").any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_checkpoints_a_small_tape_short_lists_and_eager_launches_change_nothing(kind, monkeypatch):
    def gradient(**keys):
        world = sliding(kind, **keys)
        inputs = {"floor.friction": 0.3, "cube.young": 1e5, "cube.force": ramp(9, (3.0, 0.0, 1.0))}
        trial = world.rollout(9, inputs | {"cube.positions": 1.01 * world.positions("cube")})
        return trial.gradient(**Loss(world, 9).cotangents), trial

    whole, _ = gradient()
    assert same(whole, gradient(graph=False)[0])
    monkeypatch.setattr(run, "TAPE_BYTES", 0)
    monkeypatch.setattr(tape, "FIRST_WORDS", 100)
    monkeypatch.setattr("warpsim.contact.lists.FEWEST_POINTS", 1)
    monkeypatch.setattr("warpsim.collision.detector.FEWEST_POINTS", 1)
    again, trial = gradient()
    assert same(whole, again)
    assert (len(trial._run._checkpoints), sum(map(len, trial._run._tapes.values()))) == (3, 3)  # the root of 9


@pytest.mark.parametrize("kind", BOTH)
def test_rollouts_do_not_disturb_one_another(kind):
    world = world_by(kind, arm())
    loss, first = Loss(world, 5), world.rollout(5, {"arm.young": 4e5, "arm.velocity": (0, 1, 0)})
    slopes = first.gradient(**loss.cotangents)
    for young in (9e5, 4e7 if kind == "alpha" else 1e4):  # in place, and prepared again
        world.rollout(7, {"arm.young": young}).gradient(**Loss(world, 7).cotangents)
    assert same(slopes, first.gradient(**loss.cotangents))


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_loss_of_any_size_on_the_host_or_the_device(scale):
    world = world_by("alpha", arm())
    trial, cotangent = world.rollout(3, {"arm.young": 5e5}), Loss(world, 3).cotangents["positions"]["arm"]
    wanted = scale * trial.gradient(positions={"arm": cotangent})["arm.young"]
    for given in (scale * cotangent, *(wp.array(scale * cotangent, kind) for kind in (wp.float64, wp.vec3d))):
        assert trial.gradient(positions={"arm": given})["arm.young"] == pytest.approx(wanted, rel=1e-4, abs=0)


def test_copies_share_an_input_and_its_gradient_is_the_sum_of_theirs():
    world = world_by("alpha", arm(count=2, ignore=["arm"]))
    cotangents = Loss(world, 3).cotangents
    each = world.rollout(3, {"arm_0.young": 5e5, "arm_1.young": 5e5}).gradient(**cotangents)
    assert world.rollout(3, {"arm.young": 5e5}).gradient(**cotangents)["arm.young"] == pytest.approx(sum(each.values()))
    assert each["arm_0.young"] != each["arm_1.young"]


@pytest.mark.parametrize(
    ("frames", "inputs", "message"),
    [
        (0, {}, "frames: is 0"),
        (3, [1.0], "inputs: .* give a dict"),
        (3, {"arm.yuong": 1.0}, "no input 'arm.yuong'; did you mean 'arm.young'"),
        (3, {"arm.young": (1.0, 2.0)}, r"arm.young: has shape \(2,\); give it"),
        (3, {"arm.young": -1.0}, "arm.young: is -1.0 but should be greater than 0"),
        (3, {"arm.young": np.nan}, "arm.young: has a NaN"),
        (3, {"arm.poisson": 0.5}, "arm.poisson: is 0.5 but"),
        (3, {"arm.friction": 0.0}, "arm.friction: is 0; give one above 0"),
        (3, {"cable": np.ones(4)}, r"cable: has shape \(4,\); give it \(\) or \(3,\)"),
        (3, {"cable": (1.0, 1.0, -1.0)}, "cable: takes values from 0"),
        (3, {"cable": 1.0, "arm.cable.length": 0.4}, "'cable' and 'arm.cable.length' set the same thing"),
        (3, {"arm.young": 1e5, "arm.frequency": 3.0}, "set the same thing"),
        (3, {"arm.position": (0, 0, 0)}, "pins hold body 'arm'"),
    ],
)
def test_a_wrong_input_gets_one_message(frames, inputs, message):
    world = world_by("alpha", arm(cable=[CABLE]))
    before = world.snapshot()
    with pytest.raises(InputError, match=message):
        world.rollout(frames, inputs)
    assert same(before._arrays, world.snapshot()._arrays)


@pytest.mark.parametrize(
    ("cotangents", "message"),
    [
        ({}, "give that by one of: positions"),
        ({"positions": np.zeros(3)}, "positions: .* give a dict"),
        ({"positions": {"ram": 0.0}}, "no body 'ram'"),
        ({"velocities": {"arm": np.zeros((2, 3))}}, r"velocities\['arm'\]: has shape \(2, 3\); give it \(2, \d+, 3\)"),
        ({"extents": {"arm": np.zeros(2)}}, "no cable or chamber 'arm'"),
        ({"contact_forces": {("arm", "floor"): np.zeros((2, 3))}}, "no body or collider 'floor'"),
    ],
)
def test_a_wrong_cotangent_gets_one_message(cotangents, message):
    with pytest.raises(InputError, match=message):
        world_by("alpha", arm()).rollout(2, {"arm.young": 5e5}).gradient(**cotangents)


@pytest.mark.parametrize(
    ("body", "keys", "message"),
    [
        (arm(modes=6), {}, "body 'arm': method 'modal' does not support rollout; use method 'projective' or 'cloth'"),
        (arm(yield_strain=0.1), {}, "no gradient through body.arm.yield_strain"),
        (arm(sag_free=True), {}, "no gradient through body.arm.sag_free"),
        (arm(), {"wind": Wind(velocity=(1, 0, 0))}, "no gradient through wind"),
        (arm(), {"collider": [Plane(point=(0, -1, 0), restitution=0.5)]}, "through collider.plane.restitution"),
    ],
)
def test_what_has_no_gradient_is_refused_by_name(body, keys, message):
    with pytest.raises(InputError, match=message):
        world_by("alpha", body, **keys).rollout(2)


@pytest.mark.slow
def test_more_that_is_refused():
    with pytest.raises(InputError, match=r"no gradient through body\.\w+\.(bone|ragdoll)"):
        World(load_scene("elbow")).rollout(1)
    with pytest.raises(InputError, match="touches at rest"):
        sliding("alpha").rollout(1, settle=True)
    with pytest.raises(InputError, match="no gradient by where it started"):
        world_by("alpha", flap()).rollout(1, {"flap.velocity": (0, 0, 0)}, settle=True)
    table = MeshCollider(name="table", mesh=brick().mesh, position=(0, -1, 0))
    with pytest.raises(InputError, match="the move of a mesh collider"):
        world_by("alpha", arm(), collider=[table]).rollout(1, {"table": (0, 0, 0)})


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_slide_on_a_mesh_collider_has_the_gradient_of_one_on_a_plane(kind):
    table = MeshCollider(name="floor", mesh=brick((2.0, 0.2, 2.0)).mesh, position=(0, -0.1, 0))
    on_plane = sliding(kind)
    on_mesh, loss = World(on_plane.scene.model_copy(update={"collider": (table,)})), Loss(on_plane, 10)
    slopes = [world.rollout(10, {"floor.friction": 0.3}).gradient(**loss.cotangents) for world in (on_plane, on_mesh)]
    assert slopes[1]["floor.friction"] == pytest.approx(slopes[0]["floor.friction"], rel=0.05)


@pytest.mark.parametrize("kind", BOTH)
def test_a_rollout_that_blows_up_says_so_and_the_next_is_sound(kind):
    world = world_by(kind, arm())
    loss, before = Loss(world, 3), world.snapshot()
    wanted = world.rollout(3, {"arm.young": 5e5}).gradient(**loss.cotangents)
    with pytest.raises(SimulationError, match=r"in a rollout, body 'arm' stopped being finite at frame 1.*as it was"):
        world.rollout(3, {"arm.velocity": (1e30, 0, 0)})
    assert same(before._arrays, world.snapshot()._arrays)
    assert same(wanted, world.rollout(3, {"arm.young": 5e5}).gradient(**loss.cotangents))


def test_only_a_step_that_falls_short_of_the_scenes_tolerance_is_noted(caplog):
    scene = world_by("alpha", arm()).scene
    with caplog.at_level(logging.WARNING, "warpsim"):
        World(scene).rollout(5)
        assert not caplog.messages
        hurried = scene.model_copy(update={"solver": scene.solver.model_copy(update={"iterations": 1})})
        World(hurried).rollout(5, {"root.rotation": (0, 0, 90)})
    assert len(caplog.messages) == 1 and "fell short" in caplog.messages[0]


def test_a_run_without_a_rollout_imports_none_of_it():
    code = "import sys, warpsim; warpsim.World(warpsim.load_scene('cantilever')).step(); "
    code += (
        "print([name for name in sys.modules if 'adjoint' in name and 'warpsim' in name or name in ('torch', 'jax')])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
