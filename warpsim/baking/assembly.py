"""What was fitted, and the body's own skeleton, as a rig with keys."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.posing import pose
from warpsim.assets.rig import MORPH, ROTATION, SCALE, TRANSLATION, Channel, Clip, Rig, decompose
from warpsim.baking.keys import thinned
from warpsim.baking.morphs import Playing
from warpsim.baking.skeleton import OwnSkin


@dataclass(frozen=True)
class FittedSkin:
    """Its helper joints are numbered after the nodes of an OwnSkin."""

    weights: sparse.csr_array  # vertices by nodes
    owners: Ints  # the node that each helper hangs on
    free: Ints  # the nodes that no clip moves
    motions: Floats  # of those, from the bind pose: (frames, free, 4, 4)
    shapes: Floats  # the morph targets added: (targets, 3 vertices)
    shape_weights: Floats  # (frames, targets)
    key_error: float  # m, that thinning one channel may add
    secondary: float = 0.0  # the RMS of what the simulation added to a clip, m

    @staticmethod
    def unchanged(skin: OwnSkin, frames: int, key_error: float) -> "FittedSkin":
        none, still, shapes = np.zeros(0, int), np.zeros((frames, 0, 4, 4)), np.zeros((0, skin.points.size))
        return FittedSkin(skin.weights, none, none, still, shapes, np.zeros((frames, 0)), key_error)

    def added_joints(self, skin: OwnSkin) -> int:
        """Helpers, and nodes that were no joints before."""
        is_new = np.r_[~skin.is_joint, np.ones(len(self.owners), bool)]
        return int(np.count_nonzero(is_new & (self.weights.sum(axis=0) > 0)))


def joined(skin: OwnSkin, fits: list[FittedSkin], groups: list[Ints]) -> FittedSkin:
    """Each fit is of one group of the vertices. The rigid ones are in none, and keep their weights."""
    count, rigid = len(skin.names), np.flatnonzero(skin.is_rigid)
    first_helper, first_shape = offsets([len(fit.owners) for fit in fits]), offsets([len(fit.shapes) for fit in fits])
    kept, shapes = sparse.coo_array(skin.weights[rigid]), np.zeros((first_shape[-1], len(skin.points), 3))
    entries: list[tuple[Floats, Ints, Ints]] = [(kept.data, rigid[kept.row], kept.col)]
    free = []
    for fit, group, helper, shape in zip(fits, groups, first_helper, first_shape, strict=False):
        node, weights = np.r_[:count, count + helper + np.arange(len(fit.owners))], sparse.coo_array(fit.weights)
        entries.append((weights.data, group[weights.row], node[weights.col]))
        free.append(node[fit.free])
        shapes[shape : shape + len(fit.shapes), group] = fit.shapes.reshape(len(fit.shapes), len(group), 3)
    shares, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return FittedSkin(
        weights=sparse.csr_array((shares, (rows, columns)), (len(skin.points), count + first_helper[-1])),
        owners=np.concatenate([fit.owners for fit in fits]),
        free=np.concatenate(free),
        motions=np.concatenate([fit.motions for fit in fits], axis=1),
        shapes=shapes.reshape(len(shapes), skin.points.size),
        shape_weights=np.hstack([fit.shape_weights for fit in fits]),
        key_error=min(fit.key_error for fit in fits),
    )


def rig_of(skin: OwnSkin, fit: FittedSkin, times: list[Floats], size: float) -> Rig:
    """Without its added morph targets. A helper is bound in the middle of its vertices, turned as its owner."""
    count, on_helpers = len(skin.names), fit.weights[:, len(skin.names) :]
    parents, bound = np.r_[skin.parents, fit.owners], np.concatenate([skin.bound, skin.bound[fit.owners]])
    bound[count:, :3, 3] = on_helpers.T @ skin.points / on_helpers.sum(axis=0)[:, None]
    defaults = np.concatenate([skin.defaults, np.linalg.pinv(bound[fit.owners]) @ bound[count:]])
    local = np.tile(defaults, (len(fit.motions), 1, 1, 1))
    local[:, :count] = local[:, :count] if skin.played is None else skin.played
    world, column = local.copy(), {node: index for index, node in enumerate(fit.free.tolist())}
    for node, parent in enumerate(parents):
        above = world[:, parent] if parent >= 0 else np.eye(4)
        if node in column:
            local[:, node] = np.linalg.pinv(above) @ fit.motions[:, column[node]] @ bound[node]
            local[:, node, :3, :3] += np.eye(3) * (np.linalg.det(local[:, node]) == 0)[:, None, None]
        world[:, node] = above @ local[:, node]

    rest, channels = decompose(defaults), [list[Channel]() for _ in times]
    scales = np.r_[np.linalg.norm(world[..., :3, :3], axis=2).max(axis=(0, 2)), 1.0]
    for node in np.flatnonzero(np.abs(local - defaults).max(axis=(0, 2, 3)) > 1e-9).tolist():
        parts = decompose(local[:, node])
        tolerances = (
            fit.key_error / (scales[parents[node]] + 1e-30),
            0.5 * fit.key_error / size,
            np.abs(parts[:, SCALE]).max() * fit.key_error / size + 1e-30,
        )
        for path in (TRANSLATION, ROTATION, SCALE):
            if path == ROTATION or np.abs(parts[:, path] - rest[node, path]).max() > 0.1 * tolerances[path]:
                _add_keys(channels, times, node, path, parts[:, path], tolerances[path])
    if skin.morph_weights is not None:
        _add_morph_keys(channels, times, 0, skin.morphs, skin.morph_weights, fit.key_error)

    holds, moves = (fit.weights[np.flatnonzero(which)].sum(axis=0) > 0 for which in (skin.is_rigid, ~skin.is_rigid))
    is_joint = moves | np.r_[skin.is_joint, np.ones(len(fit.owners), bool)]
    bound_node = np.r_[np.flatnonzero(is_joint), np.flatnonzero(holds)]
    return Rig(
        names=(*skin.names, *_helper_names(skin.names, fit.owners)),
        parents=parents,
        fixed=np.tile(np.eye(4), (len(parents), 1, 1)),
        defaults=rest,
        is_joint=is_joint,
        bound_node=bound_node,
        inverse_bind=np.linalg.pinv(bound[bound_node]),
        points=skin.points,
        weights=fit.weights[:, bound_node],
        morphs=skin.morphs,
        morph_defaults=skin.morph_defaults,
        clips=tuple(Clip("", tuple(listed)) for listed in channels),
        morph_names=skin.morph_names,
    )


def with_shapes(rig: Rig, fit: FittedSkin, times: list[Floats]) -> Rig:
    channels, shapes = [list(clip.channels) for clip in rig.clips], sparse.csr_array(fit.shapes.T)
    _add_morph_keys(channels, times, len(rig.morph_defaults), shapes, fit.shape_weights, fit.key_error)
    return replace(
        rig,
        morphs=sparse.csr_array(sparse.hstack([rig.morphs, shapes])),
        morph_defaults=np.r_[rig.morph_defaults, np.zeros(len(fit.shapes))],
        morph_names=(*rig.morph_names, *(f"flesh{index + 1}" for index in range(len(fit.shapes)))),
        clips=tuple(Clip("", tuple(listed)) for listed in channels),
    )


def as_played(rig: Rig, points: Floats, times: list[Floats]) -> Playing:
    nodes, weights = (
        np.concatenate(of_takes) for of_takes in zip(*map(pose, [rig] * len(times), rig.clips, times), strict=True)
    )
    return Playing(rig.points, rig.weights, nodes[:, rig.bound_node] @ rig.inverse_bind, rig.morphs, weights, points)


def _add_keys(
    channels: list[list[Channel]], times: list[Floats], target: int, path: int, values: Floats, tolerance: float
) -> None:
    by_take = np.split(values, offsets(list(map(len, times)))[1:-1])
    for listed, at, of_take in zip(channels, times, by_take, strict=True):
        listed.append(thinned(target, path, at, of_take, tolerance))


def _add_morph_keys(
    channels: list[list[Channel]],
    times: list[Floats],
    first: int,
    morphs: sparse.csr_array,
    weights: Floats,
    key_error: float,
) -> None:
    for index, of_morph in enumerate(weights.T):
        reach = abs(morphs[:, [index]]).max() + 1e-30
        _add_keys(channels, times, first + index, MORPH, np.outer(of_morph, [1.0, 0, 0, 0]), key_error / reach)


def _helper_names(names: list[str], owners: Ints) -> list[str]:
    taken, found = set(names), []
    for owner in owners:
        wanted = (f"{names[owner]}_helper{number}" for number in range(1, len(taken) + 2))
        found.append(next(name for name in wanted if name not in taken))
        taken.add(found[-1])
    return found
