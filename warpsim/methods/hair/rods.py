"""The guides of all bodies on the device, and the launches of kernels.hair."""

from dataclasses import dataclass

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Ints, offsets
from warpsim.kernels.core.launches import launch
from warpsim.kernels.hair import rods, strands
from warpsim.methods.hair.body import Groom
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.runtime.state import StateArray
from warpsim.runtime.threads import launch_shared
from warpsim.scene.resolved import PlacedBody

SEGMENT = 4e-8  # s, to evaluate one


@dataclass(frozen=True)
class RodArrays:
    """Where a kind of step keeps the unknowns of kernels.hair.rods, and the gradient by them."""

    position: wp.array
    twists: wp.array
    gradient: wp.array
    by_twist: wp.array


class DeviceRods:
    """Each body is one part."""

    def __init__(self, bodies: list[PlacedBody], grooms: list[Groom], first_node: Ints) -> None:
        all_guides = [groom.guides for groom in grooms]
        self._counts = counts = np.concatenate([guides.counts for guides in all_guides])
        part = np.repeat(np.arange(len(grooms)), [len(guides.counts) for guides in all_guides])
        self.part, first_segment = np.repeat(part, counts), offsets([len(guides.arc) for guides in all_guides])
        self.start = np.concatenate(
            [guides.start + first for guides, first in zip(all_guides, first_node, strict=False)]
        )
        turned = [
            Rotation.from_matrix(b.turn_from_original) * g.frames for b, g in zip(bodies, all_guides, strict=True)
        ]
        self._rods = assemble(
            rods.Rods,
            guides=upload_records(
                rods.Guide,
                first_node=offsets(counts + rods.ROOT + 1)[:-1],
                first_segment=offsets(counts)[:-1],
                segments=counts,
                part=part,
            ),
            segments=upload_records(
                rods.Segment,
                part=self.part,
                rest_turn=np.concatenate([groom.rest_turn.as_quat() for groom in grooms]),
                length=np.concatenate([np.linalg.norm(guides.edges, axis=1) for guides in all_guides]),
                **{
                    name: np.concatenate([getattr(groom, name) for groom in grooms])
                    for name in ("inertia", "relaxation", "stiffness", "preload")
                },
            ),
            frames=upload(np.concatenate([frames.as_quat() for frames in turned]), wp.vec4),
            lagging=wp.zeros(len(self.start), wp.vec4),
            spin=wp.zeros(len(self.start), float),
        )
        segment = np.concatenate([g.segment + first for g, first in zip(all_guides, first_segment, strict=False)])
        beside = [
            g.frames[g.segment].apply(body.original.points - g.visible.of(g.nodes), inverse=True)
            for body, g in zip(bodies, all_guides, strict=True)
        ]
        self._riders = upload_records(
            strands.Rider,
            segment=segment,
            node=self.start[segment],
            share=np.concatenate([guides.share for guides in all_guides]),
            offset=np.concatenate(beside),
        )
        self._ends = wp.zeros((len(self.start), 2), wp.quat)

    def _per_guide(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch_shared(kernel, len(self._counts), [self._rods, *arguments], SEGMENT * self._counts)

    def add_gradient(self, arrays: RodArrays, active: wp.array, relaxing: wp.array, in_small_steps: bool) -> None:
        flags = active, relaxing, in_small_steps
        self._per_guide(rods.add_gradient, arrays.position, arrays.twists, *flags, arrays.gradient, arrays.by_twist)

    def kick_twists(self, arrays: RodArrays, kick: wp.array) -> None:
        launch(rods.kick_twists, len(self.start), [self._rods, kick, arrays.twists, arrays.by_twist])

    def predict_twists(self, arrays: RodArrays, dt: float, target: wp.array) -> None:
        launch(rods.predict_twists, len(self.start), [self._rods, dt, target, arrays.twists])

    def finish(self, arrays: RodArrays, dt: float) -> None:
        self._per_guide(rods.finish, arrays.position, arrays.twists, dt)

    def carry(self, nodes: wp.array, points: wp.array) -> None:
        """Put the visible vertices where the nodes and the frames have them."""
        launch(strands.frame_ends, len(self._counts), [self._rods, nodes, self._ends])
        launch(strands.carry, len(points), [self._riders, self._ends, nodes, points])

    def state(self) -> dict[str, StateArray]:
        return {name: StateArray(getattr(self._rods, name), self.part) for name in ("frames", "lagging", "spin")}
