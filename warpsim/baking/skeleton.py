"""A body's own skeleton as one skin, with a joint at each node, under a root that places it."""

from dataclasses import dataclass, replace

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, totals
from warpsim.assets.posing import chained
from warpsim.assets.rig import Clip, Rig, affine
from warpsim.baking.recording import Take
from warpsim.geometry.graphs import components
from warpsim.rigging.anatomy import merging
from warpsim.rigging.player import Player
from warpsim.rigging.rigs import local_rig
from warpsim.scene.method_keys import PLAYS_CLIPS
from warpsim.scene.placement import PlacedBody


@dataclass(frozen=True)
class OwnSkin:
    """vertex = sum over nodes of weight * world * bound^-1 * (point + morphs)."""

    names: list[str]
    parents: Ints
    defaults: Floats  # (nodes, 4, 4), each in its parent
    is_joint: Flags
    bound: Floats
    points: Floats
    weights: sparse.csr_array
    morphs: sparse.csr_array
    morph_defaults: Floats
    morph_names: tuple[str, ...] = ()
    # per frame, if clips move it; else the simulation does
    played: Floats | None = None  # as `defaults`
    morph_weights: Floats | None = None


def single_joint(name: str, points: Floats) -> OwnSkin:
    middle, weights = affine(np.eye(3), points.mean(axis=0))[None], sparse.csr_array(np.ones((len(points), 1)))
    morphs = sparse.csr_array((points.size, 0))
    return OwnSkin([name], np.array([-1]), middle, np.zeros(1, bool), middle, points, weights, morphs, np.zeros(0))


def own_skin(takes: list[Take], index: int) -> OwnSkin:
    body = takes[0].bodies[index]
    settings, plays = body.settings, body.method in PLAYS_CLIPS
    if not (plays or settings.skeleton or (body.asset.rig and body.asset.rig.is_joint.any())):
        return single_joint(body.name, body.points)
    local = local_rig(body.original)
    clips = [local.clip(take.bodies[index].settings.clip) for take in takes] if plays else []
    rig = _on_carriers(local.moved(settings.turn, np.array(settings.position)), clips)
    root = affine(settings.turn * (1.0 if settings.skeleton else settings.scale), np.array(settings.position))
    kept = _kept_nodes(rig, {mesh.name for mesh in body.asset.meshes})
    parents = np.r_[-1, (np.cumsum(kept)[rig.parents] * (rig.parents >= 0))[kept]]

    def rooted(matrices: Floats) -> Floats:
        under = np.where(rig.parents[:, None, None] < 0, np.linalg.inv(root) @ matrices, matrices)[:, kept]
        return np.concatenate([np.tile(root, (len(matrices), 1, 1, 1)), under], axis=1)

    defaults = rooted(rig.default_locals()[None])
    weights = sparse.csr_array(sparse.hstack([sparse.csr_array((len(rig.points), 1)), rig.node_weights()[:, kept]]))
    names = [body.name, *(name for name, own in zip(rig.names, kept, strict=True) if own)]
    still = replace(
        single_joint(body.name, body.points),
        names=names,
        parents=parents,
        defaults=defaults[0],
        is_joint=np.r_[False, rig.is_joint[kept]],
        bound=chained(defaults, parents)[0],
        weights=weights,
    )
    if not plays:
        return still
    bound, points, morphs = _bind_pose(rig)
    poses = [_played(take.bodies[index], local, take) for take in takes]
    matrices, morph_weights = (np.concatenate(own) for own in zip(*poses, strict=True))
    shaped = np.flatnonzero(np.diff(sparse.csc_array(morphs).indptr))
    return replace(
        still,
        bound=np.concatenate([root[None], bound[kept]]),
        points=points,
        morphs=morphs[:, shaped],
        morph_defaults=rig.morph_defaults[shaped],
        morph_names=tuple(rig.morph_names[own] for own in shaped),
        played=rooted(matrices),
        morph_weights=morph_weights[:, shaped],
    )


def _on_carriers(rig: Rig, clips: list[Clip]) -> Rig:
    """A rigid part is bound to the joint that it rides on."""
    carrier = merging(rig, Clip("", tuple(own for clip in clips for own in clip.channels))).indices[rig.bound_node]
    world, rides = rig.default_matrices(), (carrier != rig.bound_node)[:, None, None]
    offset = np.where(rides, np.linalg.pinv(world[carrier]) @ world[rig.bound_node], np.eye(4))
    return replace(rig, bound_node=carrier, inverse_bind=offset @ rig.inverse_bind)


def _kept_nodes(rig: Rig, meshes: set[str]) -> Flags:
    """All but those that only held a mesh."""
    kept = rig.is_joint | (rig.node_weights().sum(axis=0) > 0) | [name not in meshes for name in rig.names]
    for node in reversed(np.flatnonzero(rig.parents >= 0)):
        kept[rig.parents[node]] |= kept[node]
    return np.array(kept)


def _bind_pose(rig: Rig) -> tuple[Floats, Floats, sparse.csr_array]:
    """One pose of the nodes for all skins, with the points and morph targets in it.

    Bindings that share vertices keep their places among each other, so the skinning does not change.
    """
    world, load = rig.default_matrices(), rig.weights.sum(axis=0)
    sharing = sparse.coo_array(rig.weights.T @ rig.weights)
    group, bound = components(len(load), np.c_[sharing.row, sharing.col]), dict[int, Floats]()
    for chosen in np.argsort(-totals(group, load)):
        members = np.flatnonzero(group == chosen)
        if len(members) > 1:
            lead = max(members, key=lambda own: (rig.bound_node[own] in bound, load[own]))
            space = bound.get(rig.bound_node[lead], world[rig.bound_node[lead]]) @ rig.inverse_bind[lead]
            for own in members if abs(np.linalg.det(space)) > 1e-30 else ():
                bound.setdefault(rig.bound_node[own], space @ np.linalg.inv(rig.inverse_bind[own]))
    for node, local in enumerate(rig.default_locals()):
        local = local if abs(np.linalg.det(local)) > 1e-30 else affine(np.eye(3), local[:3, 3])
        bound.setdefault(node, bound[rig.parents[node]] @ local if rig.parents[node] >= 0 else local)
    nodes = np.array([bound[node] for node in range(len(world))])
    maps = (rig.weights @ (nodes[rig.bound_node] @ rig.inverse_bind).reshape(-1, 16)).reshape(-1, 4, 4)
    linear = sparse.bsr_array((maps[:, :3, :3].copy(), np.arange(len(maps)), np.arange(len(maps) + 1)))
    return nodes, (linear @ rig.points.ravel()).reshape(-1, 3) + maps[:, :3, 3], sparse.csr_array(linear @ rig.morphs)


def _played(body: PlacedBody, rig: Rig, take: Take) -> tuple[Floats, Floats]:
    """Each node in its parent, and each morph target's weight, as the simulation had them."""
    with wp.ScopedDevice("cpu"):
        time = wp.zeros(1, wp.float64)
        player, matrices, weights = Player([body], [rig], take.fps, time, 1.0 / take.fps), [], []
        for now in take.times:
            time.fill_(now)
            player.pose(1, 1)
            matrices.append(np.array(player.poses.local.numpy()[0]))
            weights.append(np.array(player.poses.morph.numpy()[0]) if len(rig.morph_defaults) else np.zeros(0))
    return np.array(matrices), np.array(weights)
