"""The reverse of the readings of force that a program takes between steps: reactions, and an actuator's force."""

from collections.abc import Callable
from typing import cast

import numpy as np
import warp as wp

from warpsim.adjoint.base import Adjoint
from warpsim.adjoint.linearised import Linearised
from warpsim.arrays import Flags, Floats
from warpsim.contact.tie_layout import TieLayout
from warpsim.forces.reactions import PinLoads
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import upload


class LoadAdjoint:
    """Each call adds to the adjoint's cotangents, before the `frame` that ended with the reading is reversed. The
    arrays of the `moment` must be as they were then. `positions` and `velocities` have a row for each frame.
    """

    def __init__(self, adjoint: Adjoint, positions: wp.array, velocities: wp.array) -> None:
        self._adjoint, self._motion = adjoint, (positions, velocities)
        stepping, self._of_commands = adjoint.stepping, cast(wp.array, adjoint.cotangents.commands)
        remembered = [array for method in adjoint.methods for array in method.between_steps]
        self.moment: list[wp.array] = [stepping.time, stepping.commands.device, *remembered]

    def _state(self, method: Linearised, frame: int) -> tuple[wp.array, wp.array]:
        """The positions and the velocities of its nodes."""
        rows, part = self._adjoint.rows_of(method), method.layout.part
        x, v = (by_frame[frame].numpy()[rows] for by_frame in self._motion)
        local = x - x[np.searchsorted(part, part)]  # from each part's first node, for float32's sake
        return _padded(local), _padded(v)

    def pull_actuator(
        self,
        method: Linearised,
        reverse: Callable[[Floats, wp.array, wp.array, wp.array], None],
        frame: int,
        of_forces: Floats,
    ) -> None:
        of_position = self._adjoint.cotangents.position[self._adjoint.rows_of(method)]
        reverse(of_forces, self._state(method, frame)[0], of_position, self._of_commands)

    def pull_pins(
        self, method: Linearised, loads: PinLoads, chosen: Flags, arms: Floats, frame: int, of_reactions: Floats
    ) -> None:
        """The reverse of `PointMasses.pin_loads` and `PinLoads.about_pivots`."""
        from warpsim.kernels.adjoint import loads as kernels  # late, since defining kernels takes time

        adjoint, layout, cotangents = self._adjoint, method.layout, self._adjoint.cotangents
        rows, stepping, held = adjoint.rows_of(method), adjoint.stepping, layout.nodes.track.numpy() >= 0
        of_forces, of_arms = np.zeros((2, len(held), 3))
        of_forces[held], of_arms[held] = loads.cotangents(chosen, arms, of_reactions)
        clock = stepping.dt, layout.tracks, stepping.time
        given = upload(layout.mass, float), _padded(of_forces), _padded(of_arms)
        arguments = [rows.start, *clock, wp.vec3(*stepping.gravity), layout.nodes, *given, cotangents]
        launch(kernels.pull_pins, len(held), arguments)
        results = cotangents.position[rows], cotangents.velocity[rows], self._of_commands
        method.reverse_inner_forces(*self._state(method, frame), _padded(-of_forces), *results)
        if adjoint.of_contacts:
            _add(adjoint.of_contacts.pushes, rows, np.pad(of_forces, ((0, 0), (0, 1))))

    def pull_ties(
        self, layout: TieLayout, name: str, loads: tuple[Floats, Floats], frame: int, of_reactions: Floats
    ) -> None:
        """The reverse of `TieLayout.reaction`. The `loads` have all that it needs of the frame."""
        from warpsim.kernels.adjoint import loads as kernels

        adjoint, (of_forces, of_places) = self._adjoint, layout.reaction_cotangents(name, *loads, of_reactions)
        assert adjoint.of_contacts
        _add(adjoint.of_contacts.ties, slice(None), of_forces)
        at_points = upload(layout.first, int), upload(of_places, wp.vec3)
        launch(kernels.add_to_points, len(of_places), [adjoint.node_weights, *at_points, adjoint.cotangents.position])


def _padded(vectors: Floats) -> wp.array:
    return upload(np.pad(vectors, ((0, 0), (0, 1))), wp.vec4)


def _add(array: wp.array, rows: slice, values: Floats) -> None:
    total = array.numpy()
    total[rows] += values
    array.assign(total)
