"""Seams that are sewn shut, and seams and attachments that rip."""

import numpy as np
import pytest

import warpsim
from helpers import WEIGHTLESS, block, slow, trajectory, world_of
from oracles.crossing import meshes_of, shows_through
from sheets import WIDTH, cloth, cut_strip, grid, two_panels
from warpsim import Attachment, Box, Fabric, InputError, Keyframe, Pin, Plane, Scene, Seam, Solver, Sphere, World

STEPS = {"small": Solver(), "implicit": Solver(integrator="bdf2")}


def gaps(points, pairs):
    return np.linalg.norm(points[..., pairs[:, 0], :] - points[..., pairs[:, 1], :], axis=-1)


def pulled(tension, strength, stretch=500.0, solver=STEPS["small"], worlds=None, **keys):
    """Slowly, to so many N/m."""
    way = [Keyframe(time=0.4, translation=(2 * WIDTH * tension / stretch, 0, 0))]
    far = [[2 * WIDTH - 1e-6, -1, -1], [9, 1, 1]]
    pins = [Pin(box=[[-1, -1, -1], [1e-6, 1, 1]]), Pin(name="end", box=far, keyframes=way, easing="smooth")]
    body, pairs = cut_strip(strength=strength, pin=pins, fabric=Fabric(stretch=stretch), **keys)
    return World(Scene(body=[body], gravity=WEIGHTLESS, solver=solver), worlds=worlds), pairs


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("strength", "stretch", "keys"),
    [
        (20.0, 500.0, {}),
        slow(100.0, 2000.0, {"cells": (20, 20)}),
        slow(3.0, 50.0, {"cells": (30, 30), "resolution": 20}),
    ],
)
def test_a_seam_holds_at_90_percent_of_its_strength_and_rips_at_110(device, step, strength, stretch, keys):
    holding, pairs = pulled(0.9 * strength, strength, stretch, STEPS[step], **keys)
    holding.step(40)
    assert gaps(holding.positions("cloth"), pairs).max() < 2e-3
    assert holding.reaction("cut")[0] == pytest.approx([-0.9 * strength * WIDTH, 0, 0], abs=0.03 * strength * WIDTH)
    ripping, _ = pulled(1.1 * strength, strength, stretch, STEPS[step], **keys)
    ripping.step(40)
    assert gaps(ripping.positions("cloth"), pairs).min() > strength / stretch * WIDTH
    assert not ripping.reaction("cut").any()


def test_it_stays_ripped_and_only_in_its_own_world():
    world, pairs = pulled(0.0, 20.0, worlds=2)
    for frame in range(1, 21):
        world.move("end", [[0.002 * frame, 0, 0], [0.001 * frame, 0, 0]])
        world.step()
    ripped = world.snapshot()
    for frame in range(20, 0, -1):
        world.move("end", (0.01 + 0.0005 * frame, 0, 0))
        world.step()
    assert world.reaction("cut")[:, 0, 0] == pytest.approx([0.0, -2.6], abs=0.2)
    world.set_material("cloth", Fabric(stretch=400.0))
    world.step(2)
    assert world.reaction("cut")[:, 0, 0] == pytest.approx([0.0, -2.1], abs=0.2)
    world.reset()
    world.move("end", (0.005, 0, 0))
    world.step(10)
    assert (world.reaction("cut")[:, 0, 0] < -0.5).all()
    world.restore(ripped)
    world.step()
    assert (gaps(world.positions("cloth"), pairs).min(axis=1) > 0.01).tolist() == [True, False]


def test_a_cut_that_is_sewn_hangs_as_whole_cloth_does(caplog):
    top = [Pin(box=[[-1, -1, -1], [1e-6, 1, 1]])]
    (cut, pairs), whole = cut_strip((14, 14), pin=top), cloth(grid((2 * WIDTH, WIDTH), (28, 14)), pin=top)
    frames = [trajectory(world_of(body, gravity=(30.0, 0, 0)), 30) for body in (cut, whole)]
    assert np.abs(frames[0][0] - cut.mesh.points).max() < 1e-12
    assert frames[0][-10:, :, 0].max(axis=1).mean() == pytest.approx(frames[1][-10:, :, 0].max(axis=1).mean(), abs=2e-4)
    assert gaps(frames[0], pairs).max() < 2e-4 and not caplog.records


@pytest.mark.parametrize("keys", [{}, {"resolution": 25}, {"count": 2}, slow({"scale": 10.0})])
def test_panels_are_sewn_shut_before_frame_0_and_keep_their_flat_size(keys):
    body, pairs = cut_strip(gap=0.3, **keys)
    world, scale = world_of(body), body.scale[0]
    for name in world.bodies:
        points = world.positions(name)
        assert gaps(points, pairs).max() < 5e-4 * scale and not world.velocities(name).any()
        assert np.ptp(points[:, 0]) == pytest.approx(2 * WIDTH * scale, rel=0.01)
    assert gaps(trajectory(world, 10), pairs).max() < 5e-4 * scale


def test_a_cover_is_sewn_round_what_lies_between_its_panels(caplog):
    mesh, seam = two_panels(0.5, 16, gap=0.24)
    world = world_of(cloth(mesh, seam=[seam]), collider=[Sphere(center=(0.25, 0.12, 0.25), radius=0.1)])
    frames = trajectory(world, 20)
    assert gaps(frames, np.array(seam.pairs)).max() < 1e-3
    assert np.linalg.norm(frames - (0.25, 0.12, 0.25), axis=2).min() > 0.0995
    assert not caplog.records


def test_a_cover_that_is_far_too_small_gets_a_note(caplog):
    mesh, seam = two_panels(0.2, 14, gap=0.4)
    world_of(cloth(mesh, seam=[seam]), block((0.15, 0.38, 0.15), position=(0.1, 0.2, 0.1)))
    assert "body.cloth.seam: " in caplog.text and "cut them larger" in caplog.text


@pytest.mark.parametrize(
    ("pairs", "message"), [([[0, 9999]], "vertex 9999 is on no face"), ([[3, 3]], "join no two places")]
)
def test_a_wrong_pair_is_named(pairs, message):
    with pytest.raises(InputError, match=rf"body\.cloth: seam\[0\]\.pairs: {message}"):
        world_of(cloth(seam=[Seam(pairs=pairs)]))


HOOK = Box(name="hook", center=(0, 0.3, 0), size=(0.1, 0.1, 0.1))
HUNG = {
    "flesh": block(name="load", young=1e5, damping=0.5),
    "cloth": cloth(grid((0.2, 0.2), (8, 8)), "load", rotation=(90, 0, 0), position=(-0.1, 0.1, 0), resolution=8),
}


@pytest.mark.parametrize(("kind", "step"), [("flesh", "implicit"), ("cloth", "small"), ("cloth", "implicit")])
def test_an_attachment_rips_past_its_strength(kind, step):
    def fall(share):
        tie = Attachment(bodies=("load", "hook"), box=[[-1, 0.099, -1], [1, 1, 1]], strength=20.0 * mass)
        world = world_of(HUNG[kind], collider=[HOOK], attachment=[tie], gravity=WEIGHTLESS, solver=STEPS[step])
        for frame in range(45):
            world.apply_force("load", (0, -share * 20.0 * mass * min(frame / 30, 1), 0))
            world.step()
        return -world.velocities("load")[:, 1].mean()

    mass = world_of(HUNG[kind]).bodies["load"].mass
    assert abs(fall(0.9)) < 0.05
    assert fall(1.1) == pytest.approx(22.0 * 17.2 / 60, rel=0.1)


def test_what_has_ripped_off_collides_again():
    """It was tied to the body under it by the very points on which it then lies."""
    under = block((0.6, 0.2, 0.6), name="under", position=(0, 0.1, 0))
    tie = Attachment(bodies=("block", "under"), box=[[-1, 0, -1], [1, 0.21, 1]], strength=1.0)
    world = world_of(block(position=(0, 0.301, 0)), under, collider=[Plane()], attachment=[tie])
    world.step(30)
    assert world.positions("block")[:, 1].min() > 0.197


def test_each_side_of_a_jagged_cut_keeps_its_own_vertices():
    world = World(warpsim.load_scene("finish"))
    faces = world.inspector.bodies[0].asset.triangles
    world.step(60)
    points = world.positions("banner")
    assert np.linalg.norm(points[faces] - points[np.roll(faces, 1, axis=1)], axis=2).max() < 0.1
    assert np.linalg.norm(points[320:336] - points[336:352], axis=1).min() > 0.3


@pytest.mark.slow
def test_a_shirt_is_sewn_onto_its_wearer_and_stays_outside_it(caplog):
    world = World(warpsim.load_scene("shirt"))
    pairs = np.concatenate([seam.pairs for seam in world.scene.body[0].garment[0].seam])
    for _ in range(6):
        world.step(10)
        assert gaps(world.positions("t_shirt"), pairs).max() < 2e-3
        assert not shows_through(*meshes_of(world))
    assert not caplog.records
