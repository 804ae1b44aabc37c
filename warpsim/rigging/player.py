"""The clips of several bodies, posed and skinned on the device."""

import numpy as np
import warp as wp
from scipy import sparse
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.rig import CUBIC, MORPH, ROTATION, Channel, Rig
from warpsim.errors import notice
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.skins import Skin
from warpsim.kernels.rigging import posing, skinning
from warpsim.rigging.cuts import RATE, find_cuts
from warpsim.runtime.device import assemble, upload, upload_records, zeros
from warpsim.scene.implied import clip_frames
from warpsim.scene.resolved import PlacedBody

STEPS_KEPT = 3  # an acceleration takes three poses
WATCHED = 100  # vertices of each body, for cuts


class Player:
    def __init__(self, bodies: list[PlacedBody], rigs: list[Rig], fps: float, time: wp.array, dt: float) -> None:
        """`rigs` are in the bodies' own frames."""
        rigs = [rig.moved(b.settings.turn, np.array(b.settings.position)) for b, rig in zip(bodies, rigs, strict=True)]
        self.first_node = offsets([len(rig.names) for rig in rigs])
        self.first_vertex = offsets([len(rig.points) for rig in rigs])
        self.clips = [rig.clip(body.settings.clip) for body, rig in zip(bodies, rigs, strict=True)]
        for body, rig, clip in zip(bodies, rigs, self.clips, strict=True):
            if len(rig.chosen_clips(body.settings.clip)) > 1 and not body.garment:
                notice(f"{body.key}: only a run to a .glb takes several clips, so this is '{clip.name}'")
        self.periods = [
            clip_frames(clip, fps, loop=True) / fps if body.settings.loop else 0.0
            for body, clip in zip(bodies, self.clips, strict=True)
        ]
        self._clock = time, dt
        self.cuts: list[Floats] = [np.zeros((0, 2))] * len(bodies)
        self._animation, self._skin = self._upload_animation(rigs), _upload_skin(rigs)
        self.poses = assemble(
            posing.Poses,
            **zeros((STEPS_KEPT, int(self.first_node[-1])), wp.mat44d, "local", "world"),
            binding=wp.zeros((STEPS_KEPT, len(self._animation.bound_node)), wp.mat44d),
            dual=wp.zeros((STEPS_KEPT, len(self._animation.bound_node) * bool(len(self._skin.dual))), posing.DualPose),
            morph=wp.zeros((STEPS_KEPT, len(self._animation.morph_default)), wp.float64),
        )
        found: dict[PlacedBody, Floats] = {}
        for index, body in enumerate(bodies):
            if body.original not in found:
                watched = np.arange(0, len(rigs[index].points), 1 + len(rigs[index].points) // WATCHED)
                found[body.original] = find_cuts(self.path(index, watched) / body.size)
        self.cuts = [found[body.original] for body in bodies]
        if any(map(len, self.cuts)):
            self._animation = self._upload_animation(rigs)

    def path(self, body: int, vertices: Ints, longest: float = np.inf) -> Floats:
        """(samples, vertices, 3): where plain skinning takes them, RATE times a second. It spoils the poses."""
        samples = max(round(min(self.periods[body] or self.clips[body].duration, longest) * RATE), 2) + 1
        chosen, points = upload(vertices + self.first_vertex[body], int), wp.zeros((samples, len(vertices)), wp.vec3d)
        time, now = self._clock[0], self._clock[0].numpy()[0]
        for sample in range(samples):
            time.fill_(sample / RATE)
            self.pose(1, 1)
            self.skin(chosen, points[sample])
        time.fill_(float(now))
        return np.array(points.numpy())

    def _upload_animation(self, rigs: list[Rig]) -> posing.Animation:
        first_morph = offsets([len(rig.morph_defaults) for rig in rigs])
        of_node, of_morph = np.full((self.first_node[-1], 3), -1), np.full(first_morph[-1], -1)
        listed = [(index, channel) for index, clip in enumerate(self.clips) for channel in clip.channels]
        for number, (index, channel) in enumerate(listed):
            if channel.path == MORPH:
                of_morph[first_morph[index] + channel.target] = number
            else:
                of_node[self.first_node[index] + channel.target, channel.path] = number
        channels, durations = [channel for _, channel in listed], [clip.length(loop=True) for clip in self.clips]
        cached = [{cache.target for cache in rig.caches} for rig in rigs]
        closed = [self.periods[i] and not (c.path == MORPH and c.target in cached[i]) for i, c in listed]
        first_cut, cuts = offsets(list(map(len, self.cuts))), np.concatenate(self.cuts)
        records = upload_records(
            posing.ChannelKeys,
            first=offsets([len(channel.times) for channel in channels])[:-1],
            count=[len(channel.times) for channel in channels],
            first_value=offsets([len(channel.values) for channel in channels])[:-1],
            interpolation=[channel.interpolation for channel in channels],
            start=[self.clips[index].start for index, _ in listed],
            duration=[durations[index] for index, _ in listed],
            period=[self.periods[index] for index, _ in listed],
            closing=np.reshape(
                [_closing(c) if is_closed else np.zeros(4) for c, is_closed in zip(channels, closed, strict=True)],
                (-1, 4),
            ),
            cuts=np.reshape([first_cut[index : index + 2] for index, _ in listed], (-1, 2)),
        )
        shifted = list(zip(rigs, self.first_node, strict=False))
        return assemble(
            posing.Animation,
            channels=records,
            times=upload(np.concatenate([[], *(channel.times for channel in channels)]), wp.float64),
            values=upload(np.concatenate([np.zeros((0, 4)), *(channel.values for channel in channels)]), wp.vec4d),
            cuts=upload(cuts @ [[0.5, -0.5], [0.5, 0.5]], wp.vec2d),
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
        launch(posing.pose_nodes, (steps, poses.local.shape[1]), [animation, *self._clock, poses])
        launch(posing.chain_nodes, (steps, poses.local.shape[1]), [animation, poses])
        launch(posing.pose_bindings, (skinned_steps, poses.binding.shape[1]), [animation, poses])
        if len(self._skin.dual):
            launch(posing.pose_duals, (skinned_steps, poses.dual.shape[1]), [poses])
        launch(posing.pose_morphs, (skinned_steps, poses.morph.shape[1]), [animation, *self._clock, poses])

    def skin(self, vertices: wp.array, points: wp.array, ago: int = 0) -> None:
        launch(skinning.skin_vertices, len(vertices), [self._skin, self.poses, ago, vertices, points])

    def node_matrices(self, body: int) -> Floats:
        return np.array(self.poses.world.numpy()[0, self.first_node[body] : self.first_node[body + 1]])


def _closing(channel: Channel) -> Floats:
    first, last = channel.values[[1, -2] if channel.interpolation == CUBIC else [0, -1]]
    if channel.path == ROTATION:
        return (Rotation.from_quat(first) * Rotation.from_quat(last).inv()).as_quat()
    return first - last


def _upload_skin(rigs: list[Rig]) -> Skin:
    weights = sparse.csr_array(sparse.block_diag([rig.weights for rig in rigs]))
    morphs = sparse.bsr_array(sparse.csr_array(sparse.block_diag([rig.morphs for rig in rigs])), blocksize=(3, 1))
    dual = np.concatenate([np.zeros(len(rig.points)) if rig.dual is None else rig.dual for rig in rigs])
    return assemble(
        Skin,
        dual=upload(dual if dual.any() else [], wp.float64),
        **_upload_caches(rigs),
        point=upload(np.concatenate([rig.points for rig in rigs]), wp.vec3d),
        start=upload(weights.indptr, int),
        binding=upload(weights.indices, int),
        weight=upload(weights.data, wp.float64),
        morph_start=upload(morphs.indptr, int),
        morph=upload(morphs.indices, int),
        offset=upload(morphs.data.reshape(-1, 3), wp.vec3),
    )


def _upload_caches(rigs: list[Rig]) -> dict[str, wp.array]:
    first_vertex, first_morph = offsets([len(r.points) for r in rigs]), offsets([len(r.morph_defaults) for r in rigs])
    rows, cached = np.full((first_vertex[-1] * any(rig.caches for rig in rigs), 3), -1), [np.zeros((0, 3), np.float32)]
    for index, rig in enumerate(rigs):
        for cache in rig.caches:
            samples, count, _ = cache.offsets.shape
            start = sum(map(len, cached)) + samples * np.arange(count)
            cache_rows = np.c_[np.full(count, first_morph[index] + cache.target), start, start + samples]
            rows[first_vertex[index] + cache.first_vertex :][:count] = cache_rows
            cached.append(cache.offsets.transpose(1, 0, 2).reshape(-1, 3))
    return {"cache": upload(rows, wp.vec3i), "cached": upload(np.concatenate(cached), wp.vec3)}
