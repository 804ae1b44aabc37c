"""A body's own skeleton as one skin, with a joint at each node, under a root that places it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, coordinate_rows, offsets, totals
from warpsim.assets.posing import chained
from warpsim.assets.rig import Clip, Rig, affine
from warpsim.baking.morphs import Playing
from warpsim.baking.props import rigid_props, shifted
from warpsim.baking.recording import Take
from warpsim.geometry.graphs import components
from warpsim.rigging.anatomy import merging
from warpsim.rigging.player import Player
from warpsim.rigging.rigs import local_rig
from warpsim.scene.resolved import PlacedBody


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
    is_rigid: Flags  # of each vertex: whether its whole mesh hangs on a node that is no joint
    to_modelled: Floats  # each vertex's (3, 3) map from the bind pose to the pose of its mesh
    morph_names: tuple[str, ...] = ()
    # per frame, if clips move it; else the simulation does
    played: Floats | None = None  # as `defaults`
    morph_weights: Floats | None = None

    def only(self, vertices: Ints) -> "OwnSkin":
        return replace(
            self,
            points=self.points[vertices],
            weights=self.weights[vertices],
            morphs=self.morphs[coordinate_rows(vertices)],
            is_rigid=self.is_rigid[vertices],
            to_modelled=self.to_modelled[vertices],
        )


def single_joint(name: str, points: Floats) -> OwnSkin:
    middle = affine(np.eye(3), points.mean(axis=0))[None]
    return OwnSkin(
        names=[name],
        parents=np.array([-1]),
        defaults=middle,
        is_joint=np.zeros(1, bool),
        bound=middle,
        points=points,
        weights=sparse.csr_array(np.ones((len(points), 1))),
        morphs=sparse.csr_array((points.size, 0)),
        morph_defaults=np.zeros(0),
        is_rigid=np.zeros(len(points), bool),
        to_modelled=np.broadcast_to(np.eye(3), (len(points), 3, 3)),
    )


def own_skin(takes: list[Take], outfit: list[int], points: Floats, tolerance: float) -> OwnSkin:
    """Of a body and its garments, whose frames are `points`. A prop that bends by over `tolerance` is skinned."""
    bodies = [takes[0].bodies[index] for index in outfit]
    body, settings = bodies[0], bodies[0].settings
    if not (body.declaration.plays_clips or settings.skeleton or (body.asset.rig and body.asset.rig.is_joint.any())):
        return single_joint(body.name, body.points)
    local = [local_rig(body.original) for body in bodies]
    rigs = [mesh.moved(settings.turn, np.array(settings.position)) for mesh in local]
    if not body.declaration.plays_clips:
        return _Rooted(bodies, _on_carriers(rigs[0], [], {})).at_rest()

    wearers, rig = [take.bodies[outfit[0]] for take in takes], _with_garments(rigs)
    poses = [_played(wearer, local[0], take) for wearer, take in zip(wearers, takes, strict=True)]
    matrices, morph_weights = (np.concatenate(of_takes) for of_takes in zip(*poses, strict=True))
    motions = chained(matrices, rig.parents)[:, rig.bound_node] @ rig.inverse_bind
    plain = Playing(rig.points, rig.weights, motions, rig.morphs, morph_weights, points)
    props = rigid_props(rig, offsets([len(mesh.points) for mesh in body.asset.meshes]), plain, tolerance)
    rig = _on_carriers(rig, [rig.clip(wearer.settings.clip) for wearer in wearers], props)

    rooted, (bound, bound_points, morphs) = _Rooted(bodies, rig), _bind_pose(rig)
    weights, first = rig.node_weights(), offsets([len(rig.points) for rig in rigs])
    to_modelled = [  # a garment from another file has a pose of its own
        weights[start:end] @ (rig.default_matrices() @ np.linalg.pinv(bound))[:, :3, :3].reshape(-1, 9)
        for rig, (start, end) in zip(rigs, pairwise(first), strict=True)
    ]
    shaped = np.flatnonzero(np.diff(sparse.csc_array(morphs).indptr))
    return replace(
        rooted.at_rest(),
        bound=np.concatenate([rooted.root[None], bound[rooted.kept]]),
        points=bound_points,
        morphs=morphs[:, shaped],
        morph_defaults=rig.morph_defaults[shaped],
        morph_names=tuple(rig.morph_names[morph] for morph in shaped),
        is_rigid=weights @ np.isin(np.arange(len(rig.names)), list(props)) > 0,
        to_modelled=np.concatenate(to_modelled).reshape(-1, 3, 3),
        played=rooted.locals(shifted(matrices, rig.parents, props)),
        morph_weights=morph_weights[:, shaped],
    )


class _Rooted:
    """A rig in world space under a root that places it, without the nodes that only held a mesh which is skinned."""

    def __init__(self, outfit: list[PlacedBody], rig: Rig) -> None:
        settings, meshes = outfit[0].settings, [mesh.name for body in outfit for mesh in body.asset.meshes]
        self._body, self._rig = outfit[0], rig
        self.root = affine(settings.turn * (1.0 if settings.skeleton else settings.scale), np.array(settings.position))
        self.kept: Flags = rig.is_joint | (rig.node_weights().sum(axis=0) > 0) | ~np.isin(rig.names, meshes)
        for node in reversed(np.flatnonzero(rig.parents >= 0)):
            self.kept[rig.parents[node]] |= self.kept[node]

    def locals(self, matrices: Floats) -> Floats:
        """From those of the rig's nodes, for each frame."""
        under = np.where(self._rig.parents[:, None, None] < 0, np.linalg.inv(self.root) @ matrices, matrices)
        return np.concatenate([np.tile(self.root, (len(matrices), 1, 1, 1)), under[:, self.kept]], axis=1)

    def at_rest(self) -> OwnSkin:
        body, rig, kept = self._body, self._rig, self.kept
        parents = np.r_[-1, (np.cumsum(kept)[rig.parents] * (rig.parents >= 0))[kept]]
        defaults, on_root = self.locals(rig.default_locals()[None]), sparse.csr_array((len(rig.points), 1))
        return replace(
            single_joint(body.name, body.points),
            names=[body.name, *compress(rig.names, kept)],
            parents=parents,
            defaults=defaults[0],
            is_joint=np.r_[False, rig.is_joint[kept]],
            bound=chained(defaults, parents)[0],
            weights=sparse.csr_array(sparse.hstack([on_root, rig.node_weights()[:, kept]])),
        )


def _with_garments(rigs: list[Rig]) -> Rig:
    """They all have the wearer's nodes, bindings and morph targets."""
    return replace(
        rigs[0],
        points=np.concatenate([rig.points for rig in rigs]),
        weights=sparse.csr_array(sparse.vstack([rig.weights for rig in rigs])),
        morphs=sparse.csr_array(sparse.vstack([rig.morphs for rig in rigs])),
    )


def _on_carriers(rig: Rig, clips: list[Clip], props: Collection[int]) -> Rig:
    """A part that has no skin, and is not among the `props`, is bound to the joint that it rides on."""
    carrier = merging(rig, Clip("", tuple(channel for clip in clips for channel in clip.channels))).indices[
        rig.bound_node
    ]
    carrier = np.where(np.isin(rig.bound_node, list(props)), rig.bound_node, carrier)
    world, rides = rig.default_matrices(), (carrier != rig.bound_node)[:, None, None]
    offset = np.where(rides, np.linalg.pinv(world[carrier]) @ world[rig.bound_node], np.eye(4))
    return replace(rig, bound_node=carrier, inverse_bind=offset @ rig.inverse_bind)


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
            lead = max(members, key=lambda binding: (rig.bound_node[binding] in bound, load[binding]))
            space = bound.get(rig.bound_node[lead], world[rig.bound_node[lead]]) @ rig.inverse_bind[lead]
            for member_binding in members if abs(np.linalg.det(space)) > 1e-30 else ():
                bound.setdefault(
                    rig.bound_node[member_binding], space @ np.linalg.inv(rig.inverse_bind[member_binding])
                )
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
