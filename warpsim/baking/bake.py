"""One body's frames as a rig with a clip for each take."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.posing import chained, pose
from warpsim.assets.rig import MORPH, ROTATION, SCALE, TRANSLATION, Clip, Rig, affine, decompose
from warpsim.baking.decomposition import Decomposition
from warpsim.baking.keys import thinned
from warpsim.baking.morphs import Playing, fit_morphs, frame_errors
from warpsim.baking.recording import Recording, Take
from warpsim.baking.skeleton import OwnSkin, own_skin
from warpsim.baking.weights import Weights
from warpsim.documents import Json
from warpsim.scene.implied import clip_frames
from warpsim.scene.model import Export
from warpsim.scene.placement import PlacedBody

JOINTS, JOINTS_FOR_AN_ERROR, ERROR = 32, 256, 0.005
SECONDARY_LEFT, ROUNDING = 0.14, 2e-6  # the RMS error to aim for: of the motion added to a clip, but at least in sizes
KEY_ERROR = 0.02  # of the errors aimed for, in one channel
ROUNDS, LAST_ROUNDS = 4, 18  # of weights, after each split and at the end
SWEEPS = 3  # over the joints, in a round
OPEN_LOOP = 0.05  # sizes between a loop's ends, past which something other than its clip has moved it


@dataclass(frozen=True)
class Bake:
    rig: Rig  # with one binding for each of its joints
    added_joints: int
    added_morphs: int
    bounds: Floats  # two corners of the box round all frames
    size: float
    furthest: float  # the errors, m
    rms: float
    secondary: float | None  # the RMS of what the simulation added to a clip

    def figures(self) -> Json:
        carried = {"secondary_carried": 1.0 - self.rms / self.secondary} if self.secondary else {}
        counts = {
            "joints": len(self.rig.bound_node),
            "added_joints": self.added_joints,
            "added_morphs": self.added_morphs,
        }
        return counts | {"error": self.furthest / self.size, "rms_error": self.rms / self.size} | carried


def bake_body(recording: Recording, index: int, options: Export) -> Bake:
    takes, points = recording.takes, recording.points(index)
    for take, first in zip(takes, offsets([len(take.rows) for take in takes]), strict=False):
        _close_loop(take.bodies[index], take, points[first:][: len(take.rows)])
    return bake(own_skin(takes, index), points, [take.times for take in takes], takes[0].bodies[index].size, options)


def _close_loop(body: PlacedBody, take: Take, points: Floats) -> None:
    """What its pre-roll left of the start's ringing is spread over the frames."""
    if body.settings.loop and body.asset.rig and not body.settings.skeleton and len(points) > 1:
        period, gap = clip_frames(body.asset.rig.clip(body.settings.clip), take.fps, loop=True), points[-1] - points[0]
        if (take.frames[-1] - take.frames[0]) % period == 0 and np.abs(gap).max() < OPEN_LOOP * body.size:
            points -= np.linspace(0.0, 1.0, len(points), dtype=np.float32)[:, None, None] * gap
            points[-1] = points[0]


def bake(own: OwnSkin, points: Floats, times: list[Floats], size: float, options: Export) -> Bake:
    """`points` has the frames of all takes, which are at these `times`."""
    used = np.flatnonzero(own.weights.sum(axis=0) > 0)
    weights = np.zeros((len(points), 0)) if own.morph_weights is None else own.morph_weights
    plain, secondary, unshaped = None, None, points
    if own.played is not None:
        motions = (chained(own.played, own.parents) @ np.linalg.pinv(own.bound))[:, used]
        plain = Playing(own.points, own.weights[:, used], motions, own.morphs, weights, points)
        secondary, unshaped = frame_errors(plain)[1], _without_morphs(plain)
    furthest = (options.error or ERROR) * size
    rms = furthest if options.error or secondary is None else max(SECONDARY_LEFT * secondary, ROUNDING * size)
    budget = options.joints if options.joints is not None else JOINTS_FOR_AN_ERROR if options.error else JOINTS
    extra = int(np.count_nonzero(~own.is_joint[used]))

    # The decomposition works in sizes, about the middle of the bind pose.
    unit = affine(np.eye(3) * size, own.points.mean(axis=0))
    given = (plain.motions @ unit)[:, :, :3] / size if plain else None
    fit = Decomposition((own.points - unit[:3, 3]) / size, unshaped / size, own.weights[:, used], given)
    added, tolerance = 0, KEY_ERROR * min(furthest, 3.0 * rms)
    while True:
        last, goals = added + extra >= budget, (furthest / size, rms / size)
        thorough = added in (JOINTS, 2 * JOINTS, 4 * JOINTS)
        if last or thorough or _is_within(fit, *goals):
            fit.refine(LAST_ROUNDS * bool(added or not plain), SWEEPS)
            motions = affine(np.eye(3) * size, np.zeros(3)) @ fit.all_motions() @ np.linalg.inv(unit)
            shares = fit.all_weights() if added or not plain else Weights.strongest(own.weights[:, used])
            rig = _rig(own, used, used[fit.owner], shares, motions, times, tolerance, size)
            rig, worst, reached = _with_morphs(
                rig, points, times, options.morphs * (last or thorough), furthest, rms, tolerance
            )
            if last or (worst <= furthest and reached <= 1.1 * rms):
                morphs = len(rig.morph_defaults) - len(own.morph_defaults)
                joints = int(np.count_nonzero(rig.bound_node >= len(own.names))) + extra
                bounds = np.array([points.min(axis=0).min(axis=0), points.max(axis=0).max(axis=0)])
                return Bake(
                    rig,
                    joints,
                    morphs,
                    bounds,
                    size,
                    worst,
                    reached,
                    secondary if secondary and secondary > ROUNDING * size else None,
                )
        added = min(added + max(4, 2 ** added.bit_length() // 4), budget - extra)
        fit.split(added + len(used) - len(fit.owner))
        fit.refine(ROUNDS, SWEEPS - 1)


def _is_within(fit: Decomposition, furthest: float, rms: float) -> bool:
    squares = np.square(fit.misfit()).sum(axis=2)
    return bool(squares.max() < furthest**2 and squares.mean() < rms**2)


def _without_morphs(plain: Playing) -> Floats:
    """The points, less what the rig's own morph targets add."""
    if not plain.morph_weights.any():
        return plain.points
    points = plain.points.copy()
    unmorphed = replace(plain, morph_weights=0.0 * plain.morph_weights)
    frames = np.arange(len(points))
    for (own, _, shaped), (_, _, bare) in zip(plain.misfits(frames), unmorphed.misfits(frames), strict=True):
        points[own] += (shaped - bare).transpose(2, 1, 0)
    return points


def _rig(
    own: OwnSkin,
    used: Ints,
    owners: Ints,
    weights: Weights,
    motions: Floats,
    times: list[Floats],
    tolerance: float,
    size: float,
) -> Rig:
    """`motions` and `weights` are of the `used` nodes and then of helpers, each of which hangs on its owner."""
    matrix, count = weights.matrix(len(owners)), len(own.names)
    helpers = len(used) + np.flatnonzero(matrix.sum(axis=0)[len(used) :])
    columns, nodes = np.r_[np.arange(len(used)), helpers], np.r_[used, count + np.arange(len(helpers))]
    parents, bound = np.r_[own.parents, owners[helpers]], np.concatenate([own.bound, own.bound[owners[helpers]]])
    bound[count:, :3, 3] = matrix[:, helpers].T @ own.points / matrix[:, helpers].sum(axis=0)[:, None]
    defaults = np.concatenate([own.defaults, np.linalg.pinv(bound[parents[count:]]) @ bound[count:]])
    local = np.tile(defaults, (len(motions), 1, 1, 1))
    local[:, :count] = local[:, :count] if own.played is None else own.played
    world, fitted = local.copy(), dict(zip(nodes.tolist(), columns.tolist(), strict=True))
    for node, parent in enumerate(parents):
        above = world[:, parent] if parent >= 0 else np.eye(4)
        if node in fitted and (node >= count or own.played is None):
            local[:, node] = np.linalg.pinv(above) @ motions[:, fitted[node]] @ bound[node]
            local[:, node, :3, :3] += np.eye(3) * (np.linalg.det(local[:, node]) == 0)[:, None, None]
        world[:, node] = above @ local[:, node]

    rest = decompose(defaults)
    moving = np.flatnonzero(np.abs(local - defaults).max(axis=(0, 2, 3)) > 1e-9)
    scales = np.r_[np.linalg.norm(world[..., :3, :3], axis=2).max(axis=(0, 2)), 1.0]
    channels: list[list] = [[] for _ in times]
    for node in moving.tolist():
        parts = decompose(local[:, node])
        tolerances = (
            tolerance / (scales[parents[node]] + 1e-30),
            0.5 * tolerance / size,
            np.abs(parts[:, SCALE]).max() * tolerance / size + 1e-30,
        )
        for path in (TRANSLATION, ROTATION, SCALE):
            if path == ROTATION or np.abs(parts[:, path] - rest[node, path]).max() > 0.1 * tolerances[path]:
                for listed, at, values in zip(channels, times, _by_take(parts[:, path], times), strict=True):
                    listed.append(thinned(node, path, at, values, tolerances[path]))
    for target in range(len(own.morph_defaults)):
        assert own.morph_weights is not None
        _add_weights(
            channels, times, target, own.morph_weights[:, target], tolerance / abs(own.morphs[:, [target]]).max()
        )

    joints = np.union1d(nodes, np.flatnonzero(own.is_joint))
    moved = sparse.coo_array(matrix[:, columns])
    return Rig(
        names=(*own.names, *_helper_names(own.names, owners[helpers])),
        parents=parents,
        fixed=np.tile(np.eye(4), (len(parents), 1, 1)),
        defaults=rest,
        is_joint=np.isin(np.arange(len(parents)), joints),
        bound_node=joints,
        inverse_bind=np.linalg.pinv(bound[joints]),
        points=own.points,
        weights=sparse.csr_array(
            (moved.data, (moved.row, np.searchsorted(joints, nodes[moved.col]))), (len(own.points), len(joints))
        ),
        morphs=own.morphs,
        morph_defaults=own.morph_defaults,
        clips=tuple(Clip("", tuple(listed)) for listed in channels),
        morph_names=own.morph_names,
    )


def _by_take(values: Floats, times: list[Floats]) -> list[Floats]:
    return np.split(values, offsets([len(own) for own in times])[1:-1])


def _add_weights(channels: list[list], times: list[Floats], target: int, weights: Floats, tolerance: float) -> None:
    for listed, at, values in zip(channels, times, _by_take(weights, times), strict=True):
        listed.append(thinned(target, MORPH, at, np.outer(values, [1.0, 0, 0, 0]), tolerance))


def _helper_names(names: list[str], owners: Ints) -> list[str]:
    taken, found = set(names), []
    for owner in owners:
        wanted = (f"{names[owner]}_helper{number}" for number in range(1, len(taken) + 2))
        found.append(next(name for name in wanted if name not in taken))
        taken.add(found[-1])
    return found


def _as_played(rig: Rig, points: Floats, times: list[Floats]) -> Playing:
    nodes, weights = (np.concatenate(own) for own in zip(*map(pose, [rig] * len(times), rig.clips, times), strict=True))
    return Playing(rig.points, rig.weights, nodes[:, rig.bound_node] @ rig.inverse_bind, rig.morphs, weights, points)


def _with_morphs(
    rig: Rig, points: Floats, times: list[Floats], most: int, furthest: float, rms: float, tolerance: float
) -> tuple[Rig, float, float]:
    """If it needs them; and its errors, as a player will show it."""
    playing = _as_played(rig, points, times)
    worst, reached = frame_errors(playing)
    if most and (worst.max() > furthest or reached > rms):
        shapes, weights = fit_morphs(playing, worst, most, furthest, rms)
        channels, first = [list(clip.channels) for clip in rig.clips], len(rig.morph_defaults)
        for index, shape in enumerate(shapes):
            _add_weights(channels, times, first + index, weights[:, index], tolerance / (np.abs(shape).max() + 1e-30))
        rig = replace(
            rig,
            morphs=sparse.csr_array(sparse.hstack([rig.morphs, sparse.csr_array(shapes.T)])),
            morph_defaults=np.r_[rig.morph_defaults, np.zeros(len(shapes))],
            morph_names=(*rig.morph_names, *(f"flesh{index + 1}" for index in range(len(shapes)))),
            clips=tuple(Clip("", tuple(listed)) for listed in channels),
        )
        worst, reached = frame_errors(_as_played(rig, points, times))
    return rig, float(worst.max()), reached
