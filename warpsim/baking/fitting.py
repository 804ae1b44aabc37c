"""As few helper joints and morph targets as bring a skin within its error."""

from dataclasses import dataclass, replace

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import Mesh
from warpsim.assets.posing import chained
from warpsim.assets.rig import affine
from warpsim.baking.assembly import FittedSkin, as_played, rig_of, with_shapes
from warpsim.baking.decomposition import Decomposition
from warpsim.baking.morphs import Playing, fit_morphs, frame_errors
from warpsim.baking.skeleton import OwnSkin
from warpsim.baking.weights import Weights
from warpsim.progress import tell_progress
from warpsim.scene.model import Export

JOINTS, JOINTS_FOR_AN_ERROR, ERROR = 32, 256, 0.005
MORPHS, MORPHS_OF_CLOTH = 24, 128  # wrinkles come and go, which joints follow badly
SECONDARY_LEFT, ROUNDING = 0.14, 2e-6  # the RMS error to aim for: of the motion added to a clip, but at least in sizes
KEY_ERROR = 0.02  # of the errors aimed for, in one channel
ROUNDS, LAST_ROUNDS = 4, 18  # of weights, after each split and at the end
SWEEPS = 3  # over the joints, in a round


@dataclass(frozen=True)
class Piece:
    """A body among the meshes of a bake."""

    name: str
    meshes: tuple[Mesh, ...]
    size: float
    thin: bool = False


def fit_skin(rigged: OwnSkin, piece: Piece, points: Floats, times: list[Floats], options: Export) -> FittedSkin:
    size = piece.size
    morphs = options.morphs if options.morphs is not None else MORPHS_OF_CLOTH if piece.thin else MORPHS
    furthest, used = (options.error or ERROR) * size, np.flatnonzero(rigged.weights.sum(axis=0) > 0)
    if not len(used):
        return FittedSkin.unchanged(rigged, len(points), KEY_ERROR * ROUNDING * size)
    plain, secondary, unshaped = None, 0.0, points
    if rigged.played is not None and rigged.morph_weights is not None:
        motions = (chained(rigged.played, rigged.parents) @ np.linalg.pinv(rigged.bound))[:, used]
        plain = Playing(rigged.points, rigged.weights[:, used], motions, rigged.morphs, rigged.morph_weights, points)
        secondary, unshaped = frame_errors(plain)[1], _without_morphs(plain)
    rms = furthest if options.error or not plain else max(SECONDARY_LEFT * secondary, ROUNDING * size)
    budget = options.joints if options.joints is not None else JOINTS_FOR_AN_ERROR if options.error else JOINTS
    extra = int(np.count_nonzero(~rigged.is_joint[used]))
    bare = replace(FittedSkin.unchanged(rigged, len(points), KEY_ERROR * min(furthest, 3.0 * rms)), secondary=secondary)

    # The decomposition works in sizes, about the middle of the bind pose.
    unit = affine(np.eye(3) * size, rigged.points.mean(axis=0))
    given = (plain.motions @ unit)[:, :, :3] / size if plain else None
    fit = Decomposition((rigged.points - unit[:3, 3]) / size, unshaped / size, rigged.weights[:, used], given)
    added = 0
    while True:
        tell_progress("fitting joints", added, budget)
        last, goals = added + extra >= budget, (furthest / size, rms / size)
        thorough = added in (JOINTS, 2 * JOINTS, 4 * JOINTS)
        if last or thorough or _is_within(fit, *goals):
            fit.refine(LAST_ROUNDS * bool(added or not plain), SWEEPS)
            motions = affine(np.eye(3) * size, np.zeros(3)) @ fit.all_motions() @ np.linalg.inv(unit)
            shares = fit.all_weights() if added or not plain else Weights.strongest(rigged.weights[:, used])
            skin = _on_nodes(bare, rigged, used, used[fit.owner], shares, motions)
            playing = as_played(rig := rig_of(rigged, skin, times, size), points, times)
            worst, reached = frame_errors(playing)
            if morphs and (last or thorough) and (worst.max() > furthest or reached > rms):
                shapes, weights = fit_morphs(playing, worst, morphs, furthest, rms)
                skin = replace(skin, shapes=shapes, shape_weights=weights)
                worst, reached = frame_errors(as_played(with_shapes(rig, skin, times), points, times))
            if last or (worst.max() <= furthest and reached <= 1.1 * rms):
                return skin
        added = min(added + max(4, 2 ** added.bit_length() // 4), budget - extra)
        fit.split(added + len(used) - len(fit.owner))
        fit.refine(ROUNDS, SWEEPS - 1)


def _on_nodes(
    bare: FittedSkin, skin: OwnSkin, used: Ints, owners: Ints, weights: Weights, motions: Floats
) -> FittedSkin:
    """`owners`, `weights` and `motions` are of the `used` nodes and then of helpers, some of which move nothing."""
    helpers = len(used) + np.flatnonzero(weights.matrix(len(owners)).sum(axis=0)[len(used) :])
    count, node = len(skin.names), np.r_[used, np.zeros(len(owners) - len(used), int)]
    node[helpers] = count + np.arange(len(helpers))
    free = helpers if skin.played is not None else np.r_[np.arange(len(used)), helpers]
    on_nodes = Weights(node[weights.joints], weights.shares).matrix(count + len(helpers))
    return replace(bare, weights=on_nodes, owners=owners[helpers], free=node[free], motions=motions[:, free])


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
    for (batch, _, shaped), (_, _, bare) in zip(plain.misfits(frames), unmorphed.misfits(frames), strict=True):
        points[batch] += (shaped - bare).transpose(2, 1, 0)
    return points
