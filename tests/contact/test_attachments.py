"""Ties between bodies of any methods, and to colliders and rigs."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.distance import cdist

from helpers import WEIGHTLESS, block, brick, five_methods, slow, trajectory, world_of
from sheets import cloth, grid
from warpsim import Attachment, Body, Bone, InputError, Keyframe, Plane, Scene, Sphere, World

KEYS = {"projective": {}, "particles": {"particles": 20}, "modal": {"modes": 6}, "substructure": {"domains": 2}}
SEAM = [[-0.012, -1, -1], [0.012, 1, 1]]


def beside(name, method, side, **keys):
    """With a face, or an edge, 5 mm from x = 0."""
    if method == "cloth":
        return cloth(grid((0.2, 0.2)), name, position=(0.005 if side > 0 else -0.205, 0, -0.1), **keys)
    return brick(name=name, position=(0.105 * side, 0, 0), **({"young": 1e7} | KEYS[method] | keys))


@pytest.mark.parametrize(
    "methods",
    [
        ("projective", "projective"),
        ("modal", "particles"),
        ("cloth", "projective"),
        slow(("particles", "modal")),
        slow(("substructure", "projective")),
        slow(("cloth", "modal")),
        slow(("cloth", "cloth")),
    ],
    ids=str,
)
def test_free_bodies_that_are_tied_keep_both_momenta_and_stay_together(device, methods):
    first, second = beside("a", methods[0], -1), beside("b", methods[1], 1, velocity=(0.5, 0.3, 0.2))
    world = world_of(first, second, attachment=[Attachment(bodies=("a", "b"), box=SEAM)], gravity=WEIGHTLESS)
    rest = [world.positions(name) for name in "ab"]
    near = np.argwhere(cdist(*rest) < 0.0101) if "cloth" not in methods[:1] or "cloth" in methods[1:] else None
    before = world.measure()
    world.step(40)
    after, now = world.measure(), [world.positions(name) for name in "ab"]
    assert after.momentum == pytest.approx(before.momentum, abs=1e-4 * np.linalg.norm(before.momentum))
    spin = np.linalg.norm(before.angular_momentum)
    assert after.angular_momentum == pytest.approx(before.angular_momentum, abs=0.01 * spin)
    if near is None:
        edge, pose = (
            rest[0][:, 0] > -0.006,
            world.pose("b") @ np.linalg.inv(np.eye(4) + np.outer([0.105, 0, 0, 0], [0, 0, 0, 1])),
        )
        assert now[0][edge] == pytest.approx(rest[0][edge] @ pose[:3, :3].T + pose[:3, 3], abs=3e-4)
    else:
        assert np.linalg.norm(now[0][near[:, 0]] - now[1][near[:, 1]], axis=1) == pytest.approx(0.01, abs=3e-4)
    assert now[0][:, 0].mean() - rest[0][:, 0].mean() > 0.1


def test_a_collider_carries_what_is_tied_to_it_and_feels_its_weight(device):
    hook = Sphere(name="hook", center=(0, 0.2, 0), radius=0.05, keyframes=[Keyframe(time=0.3, translation=(0, 0.2, 0))])
    tie = Attachment(name="knot", bodies=("block", "hook"), box=[[-1, 0.09, -1], [1, 1, 1]])
    world = world_of(block(damping=0.5), collider=[hook], attachment=[tie])
    points = trajectory(world, 60)
    top = points[0, :, 1] > 0.09
    assert points[-1, top] == pytest.approx(points[0, top] + [0, 0.2, 0], abs=2e-4)
    assert world.reaction("knot")[0] == pytest.approx([0, -8 * 9.81, 0], abs=1.5)


def test_a_rope_hangs_from_a_body_in_each_world():
    rope = Body(curve=[(0, -0.1, 0), (0.3, -0.1, 0)], particles=12, thickness=0.01, material={"young": 1e5})
    tie = Attachment(name="root", bodies=("curve", "block"), sphere={"center": (0, -0.1, 0), "radius": 0.02})
    held = block(pin=[{"name": "hand", "box": [[-1, 0, -1], [1, 1, 1]]}], ignore=["curve"])
    world = World(Scene(body=[held, rope], attachment=[tie]), worlds=2)
    for frame in range(1, 31):
        world.move("hand", [[0, 0, 0], [0, 0, 0.01 * frame]])
        world.step()
    root = np.abs(world.inspector.bodies[1].points[:, 0]) < 0.01
    assert world.positions("curve")[:, root].mean(axis=1) == pytest.approx(
        np.array([[0, -0.1, 0], [0, -0.1, 0.3]]), abs=0.025
    )
    assert trajectory(world, 20, "curve")[:, 0, :, 1].min() < -0.3


@pytest.mark.parametrize(("method", "depth"), [("modal", 0.1), slow("projective", 0.17), slow("particles", 0.06)])
def test_a_rope_that_is_planted_in_a_block_leaves_it_on_the_floor(device, method, depth):
    """The rope's buried length is outside the selection."""
    root = (0.1 - depth, 0.15, 0)
    rope = Body(name="rope", curve=[root, (0.6, 0.15, 0)], particles=8, thickness=0.02)
    tie = Attachment(bodies=("rope", "block"), sphere={"center": root, "radius": 0.03})
    world = world_of(brick(position=(0, 0.1, 0), method=method), rope, collider=[Plane()], attachment=[tie])
    middles = trajectory(world, 30, "block").mean(axis=1)
    assert np.linalg.norm(middles - middles[0], axis=1).max() < 0.002


def test_a_lid_that_is_tied_along_one_edge_still_rests_on_its_box(device):
    lid = block((0.2, 0.04, 0.2), (3, 1, 3), "lid", position=(0, 0.22, 0))
    hinge = Attachment(bodies=("lid", "block"), box=[[-0.11, 0.19, -1], [-0.09, 0.21, 1]])
    world = world_of(lid, block(position=(0, 0.1, 0)), collider=[Plane()], attachment=[hinge])
    world.step(30)
    assert world.positions("lid")[:, 1].min() > 0.198


def test_a_lattice_body_and_a_bone_hold_things():
    rigged = five_methods()[0]
    boned = block(name="b0", bone=[Bone(name="core", box=[[-1, -1, -1], [1, 0, 1]], kinematic=True)])
    for holder, keys in ((rigged, {}), (boned, {"bone": "core"})):
        prop = brick((0.05, 0.05, 0.05), position=(0, -0.13, 0), modes=0)
        tie = Attachment(bodies=("block", "b0"), box=[[-1, -1, -1], [1, 1, 1]], **keys)
        points = trajectory(world_of(prop, holder, attachment=[tie]), 30)
        assert np.abs(points[-1] - points[0]).max() < 3e-3


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"bodies": ("a", "c")}, ValidationError, "0 things are called 'c'"),
        ({"bodies": ("c", "a")}, ValidationError, "no body 'c'"),
        ({"bodies": ("a", "a")}, ValidationError, "to itself"),
        ({"box": None}, ValidationError, "selects nothing"),
        ({"box": [[5, 5, 5], [6, 6, 6]]}, InputError, r"attachment\[0\].*selects nothing; move it onto 'a'"),
        ({"vertices": [8]}, InputError, "past the last vertex"),
        ({"bone": "hand"}, InputError, "no joint"),
    ],
)
def test_a_bad_attachment_is_refused(keys, error, words):
    with pytest.raises(error, match=words):
        tie = {"bodies": ("a", "b"), "box": SEAM} | keys
        world_of(beside("a", "projective", -1), beside("b", "projective", 1), attachment=[tie])
