"""What a rollout keeps of each frame, what a program reads of that, and the cotangents of those readings."""

from collections.abc import Mapping

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.control.inputs import Inputs, Values, checked
from warpsim.errors import InputError, check_type, suggestion
from warpsim.forces.actuators import ActuatorRows
from warpsim.kernels.adjoint import frames as kernels
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import put_rows, reader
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
        self._sensed = [self._felt.others.flatten(), self._felt.forces.flatten()] if self._felt else []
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
                by_frame.numpy().reshape(self.frames, *self._felt.others.shape, -1)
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

    def actuator(self, name: str) -> tuple[BodyRows, ActuatorRows]:
        handle = self.replica.model.commands.find(name, (Cable, Chamber), "cable or chamber")
        rows = self.replica.rows[handle.owner.name]
        return rows, rows.method.actuator_rows(rows.indices[0], handle.name)

    def extent(self, name: str) -> Floats:
        """(worlds, frames)."""
        rows, sums = self.actuator(name)
        return np.array([[sums.extent(nodes) for nodes in frame] for frame in self.positions.numpy()[:, rows.nodes]]).T


class LossCotangents:
    """The derivatives of a loss by the readings, as those by the nodes of each frame.

    They are divided by the largest of them, `scale`, so that float32 can hold those of any loss.
    """

    def __init__(self, kept: KeptFrames, is_batch: bool, **given: Mapping[Pair, Values] | None) -> None:
        self._kept, self._lead = kept, (kept.replica.worlds, kept.frames) if is_batch else (kept.frames,)
        for what, values in given.items():
            check_type(what, values, Mapping | None, "a dict, by the names that the readings were asked for")
        found = {
            what: {key: self._checked(what, key, values) for key, values in (each or {}).items()}
            for what, each in given.items()
        }
        if not any(found.values()):
            raise InputError(f"gradient: give the derivative of the loss by some reading: {suggestion('', given)}")
        self.scale = max(largest for each in found.values() for _, largest in each.values()) or 1.0
        self._of_positions, self._of_velocities = (wp.zeros(kept.positions.shape, wp.vec3) for _ in range(2))
        for what, of_nodes in (("positions", self._of_positions), ("velocities", self._of_velocities)):
            for body, (values, _) in found[what].items():
                arguments = [what == "positions", kept.rows(str(body)).visible, kept.positions, 1.0 / self.scale]
                launch(kernels.pull_shown, values.shape, [*arguments, values, of_nodes])
        for name, (values, _) in found["extents"].items():
            self._add_extent(str(name), values.numpy() / self.scale)
        self._forces = [
            (things, values.numpy() / (self.scale * kept.replica.substeps))
            for pair, (values, _) in found["contact_forces"].items()
            if (things := kept.things(pair))
        ]

    def _checked(self, what: str, key: Pair, values: Values) -> tuple[wp.array, float]:
        """On the device, with axes for worlds and frames; and its largest magnitude."""
        kept, shape = self._kept, (3,) * (what != "extents")
        if what == "extents":
            kept.actuator(str(key))
        elif what == "contact_forces":
            kept.things(key)
        else:
            shape = (len(kept.rows(str(key)).visible.heights), 3)
        subject, whole = f"gradient: {what}[{key!r}]", (kept.replica.worlds, kept.frames, *shape)
        if isinstance(values, wp.array):
            staged = Inputs().stage(subject, values, (*self._lead, *shape))
            numbers, largest = staged.numbers.reshape(whole), max(staged.greatest, -staged.least)
        else:
            found = checked(subject, values, (*self._lead, *shape))
            numbers, largest = wp.array(found.reshape(whole), wp.float64), max(found.max(), -found.min())
        return numbers.view(wp.vec3d) if shape else numbers, float(largest)

    def _add_extent(self, name: str, cotangents: Floats) -> None:
        rows, sums = self._kept.actuator(name)
        positions = self._kept.positions.numpy()[:, rows.nodes]
        slopes = np.array([[sums.extent_gradient(nodes) for nodes in frame] for frame in positions])
        place = np.s_[:, rows.nodes]
        put_rows(self._of_positions, place, self._of_positions.numpy()[place] + cotangents.T[..., None, None] * slopes)

    def add(self, frame: int) -> None:
        """Before that frame is reversed."""
        adjoint = self._kept.replica.adjoint
        arguments = [frame, self._of_positions, self._of_velocities, adjoint.cotangents]
        launch(kernels.add_frame, self._of_positions.shape[1], arguments)
        if self._forces and adjoint.of_contacts:
            felt = np.zeros((*adjoint.of_contacts.felt.shape, 3), np.float32)
            for (on, source), values in self._forces:
                felt[:, on, source] += values[:, frame, None] if isinstance(source, slice) else values[:, frame]
            adjoint.of_contacts.felt.assign(felt)
