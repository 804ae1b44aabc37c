"""Bones that follow keyframes or a clip."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.assets.rig import affine
from warpsim.kernels.bones import bone_nodes
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes
from warpsim.methods.projective.articulation import Articulation
from warpsim.methods.projective.body import TetBody
from warpsim.methods.projective.packing import PackedTets
from warpsim.rigging.player import Player
from warpsim.runtime.device import assemble, upload
from warpsim.scene.articulation import Bone
from warpsim.solver.stepping import Stepping

Keys = tuple[tuple[float, float], ...]


def strength_of(bone: Bone, flesh: TetBody, index: int) -> Keys:
    settings, of_rig = flesh.body.settings, flesh.skeleton is not None and index < len(flesh.skeleton.rig_nodes)
    if bone.kinematic or (bone.keyframes and not bone.strength):
        return ((0.0, np.inf),)
    return bone.strength or (of_rig and settings.strength) or ((0.0, float(of_rig and settings.clip is not None)),)


def is_driven(flesh: TetBody) -> bool:
    bones = flesh.skeleton.bones if flesh.skeleton else []
    return any(value for index, bone in enumerate(bones) for _, value in strength_of(bone, flesh, index))


class Drives:
    def __init__(self, packed: PackedTets, stepping: Stepping) -> None:
        self._packed, self._stepping, self._scheme = packed, stepping, stepping.scheme()
        self._playing = [i for i, f in enumerate(packed.fleshes) if f.skeleton and f.skeleton.rig and is_driven(f)]
        rigs = [s.rig for index in self._playing if (s := packed.fleshes[index].skeleton) and s.rig]
        bodies = [packed.fleshes[index].body for index in self._playing]
        self._player = Player(bodies, rigs, stepping.fps, stepping.time, stepping.dt) if bodies else None
        self._clip = self._player.poses.world if self._player else wp.zeros((2, 0), wp.mat44d)
        self._clip_node = np.full(packed.first_bone[-1], -1)
        self._from_rest = np.tile(np.eye(4), (packed.first_bone[-1], 1, 1))
        for number, (index, rig, body) in enumerate(zip(self._playing, rigs, bodies, strict=True)):
            skeleton = packed.fleshes[index].skeleton
            assert skeleton and self._player
            nodes, bone_rows = (
                np.array(skeleton.rig_nodes),
                packed.first_bone[index] + np.arange(len(skeleton.rig_nodes)),
            )
            placed = affine(body.settings.turn, np.array(body.settings.position)) @ rig.default_matrices()[nodes]
            self._clip_node[bone_rows], self._from_rest[bone_rows] = (
                nodes + self._player.first_node[number],
                np.linalg.pinv(placed),
            )

    def start_in_the_clip(self, motion: Floats) -> None:
        """Overwrite the `start_motion` of the bodies that are drawn toward a clip at time 0."""
        if not self._player:
            return
        packed, dt = self._packed, self._stepping.dt
        self._stepping.time.fill_(dt)
        self._player.pose(2, 0)
        self._stepping.time.zero_()
        for index in self._playing:
            flesh, nodes = packed.fleshes[index], slice(*packed.first_node[index : index + 2])
            assert flesh.skeleton and flesh.skeleton.weights is not None
            weights, owner = flesh.skeleton.weights.copy(), flesh.skeleton.owner
            rigid = (owner >= 0) & (owner < weights.shape[1])
            weights[rigid] = np.eye(weights.shape[1])[owner[rigid]]
            bone_rows = packed.first_bone[index] + np.arange(weights.shape[1])
            matrices = self._clip.numpy()[:2, self._clip_node[bone_rows]] @ self._from_rest[bone_rows]
            rest = np.c_[packed.nodes[nodes], np.ones(len(owner))]
            after, start = np.einsum("nb,tbij,nj->tni", weights, matrices[:, :, :3], rest, optimize=True)
            velocity = (after - start) / dt + flesh.body.settings.velocity
            motion[:, nodes] = start, velocity, self._stepping.past(start - dt * velocity, velocity), velocity

    def attach(self, articulation: Articulation) -> None:
        packed, self._articulation = self._packed, articulation
        motions, changes, kinematic, carried = [], [], [], []
        for index in packed.articulated:
            flesh, first = packed.fleshes[index], packed.first_bone[index]
            assert flesh.skeleton
            for number, bone in enumerate(flesh.skeleton.bones):
                centre = articulation.centres[first + number]
                pivot = flesh.body.from_original(np.array(bone.pivot)) if bone.pivot else centre
                keys = strength_of(bone, flesh, number)
                motions.append((flesh.body, bone, pivot))
                changes.append((flesh.body, None, keys if np.isfinite(keys[0][1]) else ((0.0, 0.0),)))
                kinematic.append(np.isinf(keys[0][1]))
                carried.append(flesh.mass.sum() / flesh.mass[flesh.skeleton.owner >= 0].sum())
                if bone.keyframes:
                    self._clip_node[first + number] = -1
        self._drives = assemble(
            bone_nodes.BoneSprings,
            keyframes=self._stepping.commands.tracks(motions),
            strength=self._stepping.commands.curves(changes),
            kinematic=upload(kinematic, int),
            carried=upload(carried, float),
            clip_node=upload(self._clip_node, int),
            from_rest=upload(self._from_rest, wp.mat44d),
            spring=wp.zeros(len(kinematic), wp.vec2),
        )

    def pull(self, nodes: Nodes, iterate: Iterate) -> None:
        clock, members = [self._scheme, self._stepping.time], self._articulation.members
        if self._player:
            self._player.pose(2, 0)
        launch(bone_nodes.set_springs, len(self._clip_node), [*clock, self._drives, self._articulation.bones])
        launch(bone_nodes.pull_nodes, len(members.node), [*clock, members, self._drives, self._clip, nodes, iterate])
