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

    def arms(self, time: wp.array) -> Floats:
        """To each point, from where its track's pivot now is."""
        return self.point - carried(self.tracks, time, self.track, self.tracks.pivot.numpy()[self.track])

    def about_pivots(self, chosen: Flags, arms: Floats, worlds: int) -> Floats:
        """(worlds, 2, 3): the force and the torque on the `chosen` tracks."""
        on_chosen = chosen[self.track]
        world = self.tracks.slot.numpy()[self.track[on_chosen], 1]
        loads = self.force, self.couple + np.cross(arms, self.force)
        return np.stack([sum_by(world, load[on_chosen], worlds) for load in loads], axis=1)

    def cotangents(self, chosen: Flags, arms: Floats, of_reactions: Floats) -> tuple[Floats, Floats]:
        """The reverse of `about_pivots`: those of the forces and of the arms."""
        of_loads = of_reactions[self.tracks.slot.numpy()[self.track, 1]] * chosen[self.track, None, None]
        return of_loads[:, 0] + np.cross(of_loads[:, 1], arms), np.cross(self.force, of_loads[:, 1])


def carried(tracks: Tracks, time: wp.array, track: Ints, points: Floats) -> Floats:
    """Where each point's `track` has taken it by now."""
    from warpsim.kernels.forces.reactions import carry_points  # late, since defining kernels takes time

    moved = upload(np.array(points), wp.vec3d)
    launch(carry_points, len(moved), [tracks, time, upload(track, int), moved])
    return np.array(moved.numpy())
