"""The loads that bodies put on their pins, as any method reports them."""

from dataclasses import dataclass, field

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, sum_by
from warpsim.kernels.core.keyframes import Tracks
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import upload


@dataclass(frozen=True)
class PinLoads:
    """Forces and couples at points. Each acts on one of the `tracks` that move a method's pins."""

    tracks: Tracks
    track: Ints
    point: Floats
    force: Floats
    couple: Floats
    indeterminate: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # tracks whose load is not known

    def about_pivots(self, chosen: Flags, time: wp.array, worlds: int) -> Floats:
        """(worlds, 2, 3): the force on the `chosen` tracks, and the torque about where their pivots now are."""
        on_chosen = chosen[self.track]
        track, force = self.track[on_chosen], self.force[on_chosen]
        arms = self.point[on_chosen] - carried(self.tracks, time, track, self.tracks.pivot.numpy()[track])
        world = self.tracks.slot.numpy()[track, 1]
        torque = self.couple[on_chosen] + np.cross(arms, force)
        return np.stack([sum_by(world, force, worlds), sum_by(world, torque, worlds)], axis=1)


def carried(tracks: Tracks, time: wp.array, track: Ints, points: Floats) -> Floats:
    """Where each point's `track` has taken it by now."""
    from warpsim.kernels.forces.reactions import carry_points  # late, since defining kernels takes time

    moved = upload(np.array(points), wp.vec3d)
    launch(carry_points, len(moved), [tracks, time, upload(track, int), moved])
    return np.array(moved.numpy())
