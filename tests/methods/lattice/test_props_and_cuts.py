from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from helpers import boxes, shape_error, trajectory, world_of
from warpsim import Body, Flesh, Lattice, SkeletonJoint
from warpsim.rigging.rigs import local_rig
from warpsim.scene.resolved import PlacedBody

ARM, SWORD = [[-0.5, -0.15, -0.15], [0.5, 0.15, 0.15]], [[0.4, 0.16, -0.02], [0.45, 1.1, 0.02]]


def skeleton(size=1.0, root=()):
    swing = [{"time": time, "rotation": (0, 0, angle)} for time, angle in ((0.2, 40), (0.4, -40), (0.6, 0), (2, 0))]
    return [
        SkeletonJoint(name="shoulder", point=(-0.4 * size, 0, 0), keyframes=root),
        SkeletonJoint(name="elbow", parent="shoulder", point=(0, 0, 0), keyframes=swing),
        SkeletonJoint(name="hand", parent="elbow", point=(0.4 * size, 0, 0)),
    ]


def lag(body, frames, fps=60):
    soft, plain = (
        trajectory(world_of(body.model_copy(update={"method": method}), fps=fps), frames)
        for method in ("lattice", "skin")
    )
    return soft - plain


@pytest.mark.parametrize(
    ("size", "jump", "lasting", "fps"), [(1.0, 20.0, 1 / 60, 60), (0.01, 0.5, 1 / 24, 24), (10.0, 1e3, 1e-4, 50)]
)
def test_a_teleport_changes_nothing_before_or_after_it(size, jump, lasting, fps):
    def lags(distance):
        cut = [{"time": 0.71}, {"time": 0.71 + lasting, "translation": (distance * size, 0, 0)}]
        return lag(Body(mesh=boxes(size * np.array(ARM)), skeleton=skeleton(size, cut)), fps, fps)

    still = lags(0.0)
    assert np.abs(still).max() > 0.01 * size
    assert lags(jump) == pytest.approx(still, abs=0.01 * np.abs(still).max())


def test_a_quick_dash_is_no_cut():
    dash = [{"time": 1.5}, {"time": 1.65, "translation": (0, 1.0, 0)}]
    assert np.abs(lag(Body(mesh=boxes(ARM), skeleton=skeleton(root=dash)), 105)[90:]).max() > 0.01


def armed(pieces=(SWORD,), **keys):
    """The pieces come after the arm's eight vertices, and hang on the elbow alone."""
    mesh = boxes(ARM, *pieces)
    rig = local_rig(PlacedBody(Body(mesh=mesh, skeleton=skeleton()), mesh))
    weights = rig.weights.toarray()
    weights[8:] = rig.bound_node == rig.names.index("elbow")
    return Body(mesh=replace(mesh, rig=replace(rig, weights=sparse.csr_array(weights))), **keys)


def bend(frames):
    return max(shape_error(frames[0, 8:], points[8:]) for points in frames)


@pytest.mark.parametrize("keys", [{}, {"lattice": Lattice(raw=True)}, {"flesh": [Flesh(joints="*", softness=3)]}])
def test_a_sword_stays_rigid_and_rides_on_the_flesh_that_holds_it(keys):
    assert bend(trajectory(world_of(armed(**keys)), 40)) < 1e-6
    moves = lag(armed(), 40)
    assert 0 < np.abs(moves[:, 8:]).max() <= np.abs(moves[:, :8]).max()


def stud(x, y=0.15):
    return [[x, y, -0.01], [x + 0.02, y + 0.03, 0.01]]


@pytest.mark.parametrize("far", [0.2, 0.7], ids=["spikes", "one that floats"])
@pytest.mark.slow
def test_a_prop_of_loose_pieces_stays_whole(far):
    shield = [[[0.0, 0.16, -0.15], [0.5, 0.18, 0.15]], stud(0.0, 0.185), stud(0.48, 0.17), stud(0.25, far)]
    assert bend(trajectory(world_of(armed(shield)), 40)) < 1e-6
    assert np.abs(lag(armed(shield), 40)[:, 8:]).max() > 1e-3


def test_buttons_far_apart_each_ride_on_their_own_flesh():
    assert bend(trajectory(world_of(armed([stud(0.0), stud(0.48)])), 40)) > 1e-3


def test_a_sword_bends_when_asked():
    assert bend(trajectory(world_of(armed(flesh=[Flesh(joints="elbow", rigid=False)])), 40)) > 1e-3
