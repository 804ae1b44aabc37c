"""The clips of several bodies, posed and skinned on the device."""

from typing import Any

import numpy as np
import warp as wp
from scipy import sparse
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, offsets
from warpsim.assets.rig import CUBIC, MORPH, ROTATION, Channel, Rig
from warpsim.device import assemble, upload, upload_records, zeros
from warpsim.kernels import posing, skinning
from warpsim.scene.implied import clip_frames
from warpsim.scene.placement import PlacedBody

STEPS_KEPT = 3


class Player:
    def __init__(self, bodies: list[PlacedBody], rigs: list[Rig], fps: float, time: wp.array, dt: float) -> None:
        """`rigs` are in the bodies' own frames."""
        rigs = [rig.moved(b.settings.turn, np.array(b.settings.position)) for b, rig in zip(bodies, rigs, strict=True)]
        self.first_node = offsets([len(rig.names) for rig in rigs])
        self.first_vertex = offsets([len(rig.points) for rig in rigs])
        self.clips = [rig.clip(body.settings.clip) for body, rig in zip(bodies, rigs, strict=True)]
        self.periods = [
            clip_frames(clip.duration, fps, loop=True) / fps if body.settings.loop else 0.0
            for body, clip in zip(bodies, self.clips, strict=True)
        ]
        self._clock = time, dt
        self._animation, self._skin = self._upload_animation(rigs), _upload_skin(rigs)
        self.poses = assemble(
            posing.Poses,
            **zeros((STEPS_KEPT, int(self.first_node[-1])), wp.mat44d, "local", "world"),
            binding=wp.zeros((STEPS_KEPT, len(self._animation.bound_node)), wp.mat44d),
            morph=wp.zeros((STEPS_KEPT, len(self._animation.morph_default)), wp.float64),
        )

    def _upload_animation(self, rigs: list[Rig]) -> Any:
        first_morph = offsets([len(rig.morph_defaults) for rig in rigs])
        of_node, of_morph = np.full((self.first_node[-1], 3), -1), np.full(first_morph[-1], -1)
        listed = [(index, channel) for index, clip in enumerate(self.clips) for channel in clip.channels]
        for number, (index, channel) in enumerate(listed):
            if channel.path == MORPH:
                of_morph[first_morph[index] + channel.target] = number
            else:
                of_node[self.first_node[index] + channel.target, channel.path] = number
        channels, durations = [channel for _, channel in listed], [clip.duration for clip in self.clips]
        records = upload_records(
            posing.Channel,
            first=offsets([len(channel.times) for channel in channels])[:-1],
            count=[len(channel.times) for channel in channels],
            first_value=offsets([len(channel.values) for channel in channels])[:-1],
            interpolation=[channel.interpolation for channel in channels],
            duration=[durations[index] for index, _ in listed],
            period=[self.periods[index] for index, _ in listed],
            closing=np.reshape([_closing(c) if self.periods[i] else np.zeros(4) for i, c in listed], (-1, 4)),
        )
        shifted = list(zip(rigs, self.first_node, strict=False))
        return assemble(
            posing.Animation,
            channels=records,
            times=upload(np.concatenate([[], *(channel.times for channel in channels)]), wp.float64),
            values=upload(np.concatenate([np.zeros((0, 4)), *(channel.values for channel in channels)]), wp.vec4d),
            parent=upload(np.concatenate([rig.parents + first * (rig.parents >= 0) for rig, first in shifted]), int),
            fixed=upload(np.concatenate([rig.fixed for rig in rigs]), wp.mat44d),
            defaults=upload(np.concatenate([rig.defaults for rig in rigs]), wp.vec4d),
            channel=upload(of_node, int),
            morph_default=upload(np.concatenate([rig.morph_defaults for rig in rigs]), wp.float64),
            morph_channel=upload(of_morph, int),
            bound_node=upload(np.concatenate([rig.bound_node + first for rig, first in shifted]), int),
            inverse_bind=upload(np.concatenate([rig.inverse_bind for rig in rigs]), wp.mat44d),
        )

    def pose(self, steps: int, skinned_steps: int) -> None:
        """Now, and at the ends of the steps before. Only the latest `skinned_steps` can be skinned."""
        animation, poses = self._animation, self.poses
        wp.launch(posing.pose_nodes, (steps, poses.local.shape[1]), [animation, *self._clock, poses])
        wp.launch(posing.chain_nodes, (steps, poses.local.shape[1]), [animation, poses])
        wp.launch(posing.pose_bindings, (skinned_steps, poses.binding.shape[1]), [animation, poses])
        wp.launch(posing.pose_morphs, (skinned_steps, poses.morph.shape[1]), [animation, *self._clock, poses])

    def skin(self, vertices: wp.array, points: wp.array, ago: int = 0) -> None:
        wp.launch(skinning.skin_vertices, len(vertices), [self._skin, self.poses, ago, vertices, points])

    def node_matrices(self, body: int) -> Floats:
        return np.array(self.poses.world.numpy()[0, self.first_node[body] : self.first_node[body + 1]])


def _closing(channel: Channel) -> Floats:
    first, last = channel.values[[1, -2] if channel.interpolation == CUBIC else [0, -1]]
    if channel.path == ROTATION:
        return (Rotation.from_quat(first) * Rotation.from_quat(last).inv()).as_quat()
    return first - last


def _upload_skin(rigs: list[Rig]) -> Any:
    weights = sparse.csr_array(sparse.block_diag([rig.weights for rig in rigs]))
    morphs = sparse.bsr_array(sparse.csr_array(sparse.block_diag([rig.morphs for rig in rigs])), blocksize=(3, 1))
    return assemble(
        skinning.Skin,
        point=upload(np.concatenate([rig.points for rig in rigs]), wp.vec3d),
        start=upload(weights.indptr, int),
        binding=upload(weights.indices, int),
        weight=upload(weights.data, wp.float64),
        morph_start=upload(morphs.indptr, int),
        morph=upload(morphs.indices, int),
        offset=upload(morphs.data.reshape(-1, 3), wp.vec3),
    )
