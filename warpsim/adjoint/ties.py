"""Attachments and seams in the reverse of small steps."""

import warp as wp

from warpsim.explicit.bodies import ExplicitBodies
from warpsim.explicit.ties import ImpulseTies
from warpsim.kernels.adjoint import ties as kernels
from warpsim.kernels.adjoint.cotangents import ContactCotangents, Cotangents
from warpsim.kernels.adjoint.leapfrog import Mobilities
from warpsim.kernels.core.launches import launch
from warpsim.kernels.explicit.impulses import Impulses


class TieAdjoint:
    """Each call of a substep reverses the one of `ImpulseTies` with its name."""

    def __init__(
        self,
        ties: ImpulseTies,
        bodies: ExplicitBodies,
        impulses: Impulses,
        mobilities: Mobilities,
        cotangents: Cotangents,
        time: wp.array,
    ) -> None:
        self._ties, self._unsettled, self._position = ties.device, impulses.unsettled, bodies.nodes.position
        self._clocks, self._goals = (bodies.clocks, bodies.parts.world), (ties.layout.tracks, time)
        self._mobilities, self._cotangents = mobilities, cotangents
        self._each = wp.zeros(len(self._ties.tie), kernels.TieCotangents)
        self.taped: list[wp.array] = [self._ties.tie, self._ties.force, self._unsettled]  # after each iteration

    def clear(self) -> None:
        self._each.zero_()

    def begin_step(self, of_contacts: "ContactCotangents | None") -> None:
        """Before a step is reversed, take the cotangents of its mean forces."""
        launch(kernels.take_mean_forces, len(self._each), [self._ties, self._mobilities, of_contacts, self._each])

    def carry_forces(self) -> None:
        launch(kernels.carry_forces, len(self._each), [*self._clocks, self._ties, self._each])

    def relax(self) -> None:
        """The contacts must have read the cotangents of the velocities, since it adds to those."""
        arguments = [*self._clocks, self._unsettled, self._ties, self._mobilities, self._cotangents, self._each]
        launch(kernels.relax, len(self._each), arguments)
        launch(kernels.gather, len(self._each), [self._ties, self._mobilities, self._each, self._cotangents])

    def begin(self) -> None:
        arguments = [*self._clocks, *self._goals, self._position, self._ties, self._mobilities, self._cotangents]
        launch(kernels.begin, len(self._each), [*arguments, self._each])
