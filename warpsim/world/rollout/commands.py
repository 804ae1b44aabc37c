"""Inputs that a program could give before each frame: forces, actuators and moves."""

from typing import cast

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.control.commands import Handle
from warpsim.kernels.adjoint.cotangents import AFTER, BEFORE
from warpsim.scene.actuation import SoftActuator
from warpsim.scene.selections import Keyframed
from warpsim.world.rollout.inputs import Input, InputKind
from warpsim.world.rollout.replica import Replica

ANGLES, TRANSLATION = 0, 1  # the rows of a command's placing. An actuator's value and stiffness are in the second.


class FrameCommands:
    def __init__(self, replica: Replica, inputs: list[Input], frames: int, is_batch: bool) -> None:
        self._replica, self._inputs, self._is_batch = replica, inputs, is_batch
        self._handles = {given.key: self._handle(given) for given in inputs if given.meaning.kind != InputKind.FORCE}
        self._moves: dict[int, dict[str, Input]] = {}
        for given in inputs:
            if given.meaning.kind == InputKind.MOVE:
                self._moves.setdefault(self._handles[given.key].number, {})[given.meaning.field] = given
        cotangents, has_forces = replica.adjoint.cotangents, len(self._handles) < len(inputs)
        self._kept: list[wp.array] = [cast(wp.array, cotangents.commands).flatten()] * bool(self._handles) + [
            cotangents.force
        ] * has_forces
        self._frames = frames
        self._by_frame: list[wp.array] = []

    def _handle(self, given: Input) -> Handle:
        kinds = (Keyframed,) if given.meaning.kind == InputKind.MOVE else (SoftActuator,)
        return self._replica.model.commands.find(given.meaning.thing, kinds, "actuator, pin or collider")

    def _at(self, given: Input | None, frame: int) -> Floats:
        """As the controls take it. A move that has only one of its two parts has zero for the other."""
        if not given:
            return np.zeros(3)
        values = given.in_worlds(self._replica.worlds, frame)
        return values if self._is_batch else values[0]

    def give(self, frame: int, now: int) -> None:
        """Before this frame of the rollout, which follows the frame `now` of the world."""
        controls = self._replica.model.controls
        for parts in self._moves.values():
            name = next(iter(parts.values())).meaning.thing
            controls.move(name, self._at(parts.get("translation"), frame), self._at(parts.get("rotation"), frame), now)
        for given in self._inputs:
            thing, field = given.meaning.thing, given.meaning.field
            if field == "value" and (not frame or given.values.shape[1] > 1):
                controls.actuate(thing, self._at(given, frame), now)
            elif field in ("length", "volume"):
                controls.servo(thing, field, self._at(given, frame), now)
            elif given.meaning.kind == InputKind.FORCE:
                vertices = np.arange(given.shape[0]) if field == "forces" else None
                controls.apply_force(thing, self._at(given, frame), vertices)

    def begin_rewind(self) -> None:
        self._by_frame = [wp.empty(self._frames * len(array), array.dtype) for array in self._kept]

    def keep_cotangents(self, frame: int) -> None:
        """Once that frame is reversed."""
        for array, by_frame in zip(self._kept, self._by_frame, strict=True):
            wp.copy(by_frame, array, dest_offset=frame * len(array))
            array.zero_()

    def _of_command(self, key: str) -> Floats:
        """(worlds, frames, 2, 2, 3): of its placing before and after each frame."""
        each = self._by_frame[0].numpy().reshape(self._frames, self._replica.worlds, -1, 2, 2, 3)
        return np.asarray(each[:, :, self._handles[key].number].swapaxes(0, 1))

    def _of_placings(self, key: str) -> Floats:
        """(worlds, frames, 2, 3): of the placing that was commanded for each frame. The next frame starts from it."""
        each = self._of_command(key)
        return np.array(each[:, :, AFTER] + np.pad(each[:, 1:, BEFORE], ((0, 0), (0, 1), (0, 0), (0, 0))))

    def slopes(self) -> dict[str, Floats]:
        return {given.key: self._slopes(given) for given in self._inputs}

    def _slopes(self, given: Input) -> Floats:
        field = given.meaning.field
        if given.meaning.kind == InputKind.FORCE:
            return self._force_slopes(given)
        placings = self._of_placings(given.key)
        if field == "rotation":
            return np.radians(placings[:, :, ANGLES])
        return placings[:, :, TRANSLATION] if field == "translation" else placings[:, :, TRANSLATION, 0]

    def _force_slopes(self, given: Input) -> Floats:
        replica, name = self._replica, given.meaning.thing
        rows = replica.rows[name]
        on_nodes = self._by_frame[-1].numpy().reshape(self._frames, -1, 4)[:, rows.nodes, :3].swapaxes(0, 1)
        if given.meaning.field == "forces":
            shown = rows.method.visible(rows.indices[0])[0].matrix(len(rows.free))
            return np.array([[shown @ forces for forces in of_world] for of_world in on_nodes])
        unknowns = replica.model.roster.member(name).method.unknowns
        assert unknowns
        mass = unknowns.inertia[rows.local]
        return np.einsum("wn,wfnd->wfd", mass / mass.sum(axis=1, keepdims=True), on_nodes)

    def servo_cotangents(self, body: str, world: int) -> dict[str, Floats]:
        """Of the stiffness of each servo that the inputs drive in this body, by its name."""
        found = {}
        for given in self._inputs:
            if given.meaning.field in ("length", "volume") and self._handles[given.key].owner.name == body:
                found[self._handles[given.key].name] = self._of_command(given.key)[world, :, :, TRANSLATION, 1].sum()
        return found
