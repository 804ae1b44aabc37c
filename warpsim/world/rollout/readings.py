"""What a rollout keeps of each frame, and what a program reads of that."""

from typing import cast

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.control.commands import Handle
from warpsim.forces.actuators import ActuatorRows
from warpsim.kernels.adjoint import frames as kernels
from warpsim.kernels.contact.sensing import SLOTS
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import reader
from warpsim.scene.actuation import Cable, Chamber
from warpsim.world.rollout.replica import BodyRows, Replica

NONE_FAILED = np.iinfo(np.int32).max
Pair = str | tuple[str, str | None]  # what a contact force is on, and what it is from


class KeptFrames:
    """The motion of the nodes, and the contact forces, after each frame."""

    def __init__(self, replica: Replica, frames: int) -> None:
        self.replica, self.frames = replica, frames
        shape = frames, int(replica.adjoint.first_node[-1])
        self.positions, self.velocities = wp.empty(shape, wp.vec3d), wp.empty(shape, wp.vec3d)
        self._first_failed = wp.full(1, NONE_FAILED, int)
        self._read_failed = reader(self._first_failed)
        self._felt = replica.sensors.felt if replica.sensors else None
        sensed = (self._felt.others, self._felt.forces) if self._felt else ()
        self._sensed = [cast(wp.array, array).flatten() for array in sensed]
        self._sensed_by_frame = [wp.empty(frames * len(array), array.dtype) for array in self._sensed]

    def keep(self, frame: int) -> str | None:
        """It returns the name of a body that is no longer finite."""
        adjoint = self.replica.adjoint
        for first, method in zip(adjoint.first_node.tolist(), adjoint.methods, strict=False):
            nodes = method.layout.nodes
            arguments = [frame, first, nodes.position, nodes.velocity, self.positions, self.velocities]
            launch(kernels.keep_frame, len(nodes.position), [*arguments, self._first_failed])
        for array, by_frame in zip(self._sensed, self._sensed_by_frame, strict=True):
            wp.copy(by_frame, array, dest_offset=frame * len(array))
        node = int(self._read_failed()[0])
        return None if node == NONE_FAILED else self.replica.body_at(node)

    def rows(self, body: str) -> BodyRows:
        return self.replica.rows[self.replica.model.roster.member(body).body.name]

    def shown(self, body: str, of_positions: bool) -> wp.array:
        """(worlds, frames, vertices) of vec3d."""
        visible = self.rows(body).visible
        shown = wp.empty((self.replica.worlds, self.frames, len(visible.heights)), wp.vec3d)
        launch(
            kernels.show,
            shown.shape,
            [of_positions, visible, self.positions if of_positions else self.velocities, shown],
        )
        return shown

    def things(self, pair: Pair) -> tuple[int, int | slice] | None:
        """The numbers of the thing that a force is on, and of those that it is from. None if they cannot touch."""
        name, other = pair if isinstance(pair, tuple) and len(pair) == 2 else (pair, None)
        self.replica.model.sensors.check_things(name, other)
        numbers = self.replica.sensors.numbers if self.replica.sensors else {}
        if name not in numbers or (other is not None and other not in numbers):
            return None
        return numbers[name], slice(None) if other is None else numbers[other]

    def contact_force(self, pair: Pair) -> Floats:
        """(worlds, frames, 3), as kernels.contact.sensing.add_mean_force finds it."""
        total = np.zeros((self.replica.worlds, self.frames, 3))
        if (things := self.things(pair)) and self._felt:
            others, forces = (
                by_frame.numpy().reshape(self.frames, len(self._felt.steps), SLOTS, -1)
                for by_frame in self._sensed_by_frame
            )
            (on, source), own = things, self._felt.things.numpy()[: others.shape[1], None, None]
            anything = isinstance(source, slice)
            signs = 1.0 * ((own == on) & (anything or others == source)) - (
                (others == on) & (anything or own == source)
            )
            worlds = [part.world for part in self.replica.parts[: len(own)]]
            np.add.at(total, worlds, (signs * forces).sum(axis=2).swapaxes(0, 1))
        return total / self.replica.substeps

    def actuator_handle(self, name: str) -> Handle:
        return self.replica.model.commands.find(name, (Cable, Chamber), "cable or chamber")

    def actuator(self, name: str) -> tuple[BodyRows, ActuatorRows]:
        handle = self.actuator_handle(name)
        rows = self.replica.rows[handle.owner.name]
        return rows, rows.method.actuator_rows(rows.indices[0], handle.name)

    def extent(self, name: str) -> Floats:
        """(worlds, frames)."""
        rows, sums = self.actuator(name)
        return np.array([[sums.extent(nodes) for nodes in frame] for frame in self.positions.numpy()[:, rows.nodes]]).T
