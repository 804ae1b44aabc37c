"""What the reverse of both kinds of step shares: the tape, the cotangents, and the graph of one step backward."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
import warp as wp

from warpsim.adjoint.linearised import Linearised
from warpsim.adjoint.tape import Tape, TapedFrame
from warpsim.arrays import Floats, offsets
from warpsim.kernels.adjoint.cotangents import ContactCotangents, Cotangents
from warpsim.kernels.core.keyframes import Placing
from warpsim.kernels.core.sparse import Rows
from warpsim.runtime.device import assemble, repeatable, view, zeros
from warpsim.runtime.threads import Team
from warpsim.solver.stepping import Stepping


class Adjoint(ABC):
    """Its arrays have a row for the nodes of each of the `methods` in turn, and then for so many `driven` ones."""

    of_contacts: "ContactCotangents | None" = None

    def __init__(self, methods: list[Linearised], driven: int, stepping: Stepping, threads: int, graph: bool) -> None:
        self.methods, self.tape, self.stepping = methods, Tape(), stepping
        self.first_node = offsets([len(method.layout.mass) for method in methods])
        self._rows, self._team, self._graph = int(self.first_node[-1]) + driven, Team(threads), graph
        self.cotangents = assemble(
            Cotangents,
            **zeros(self._rows, wp.vec4, "position", "velocity", "force"),
            **zeros(self._rows, float, "log_mass", "log_spring"),
            commands=wp.zeros((len(stepping.commands.device), 2), Placing),
        )
        self._rewind: Callable[[], None] | None = None

    def _feel(self, materials: wp.array, things: wp.array, node_weights: Rows, ties: int) -> None:
        """In a world with contact. The arrays are as in `ContactCotangents`, and `node_weights` carry the points of the
        surface.
        """
        self.node_weights, count = node_weights, int(things.numpy().max()) + 1
        self.of_felt: wp.array = wp.zeros((self.stepping.commands.worlds, count, count), wp.vec3)
        self.of_contacts = assemble(
            ContactCotangents,
            materials=materials,
            things=things,
            felt=self.of_felt,
            friction=wp.zeros(len(materials), float),
            pushes=wp.zeros(self._rows, wp.vec4),
            ties=wp.zeros(ties, wp.vec3),
        )

    def forget_reactions(self) -> None:
        """Once the cotangents of a frame's reactions have been passed to its contacts and ties."""
        assert self.of_contacts
        self.of_contacts.pushes.zero_()
        if len(self.of_contacts.ties):
            self.of_contacts.ties.zero_()

    def rows_of(self, method: Linearised) -> slice:
        return slice(*self.first_node[self.methods.index(method) :][:2].tolist())

    def _views(self, array: wp.array) -> list[wp.array]:
        """Each method's rows."""
        return [view(array, self.first_node[index : index + 2]) for index in range(len(self.methods))]

    @abstractmethod
    def _reverse_step(self) -> None: ...

    def fit_capacity(self) -> None:
        """The step is about to be recorded again, since a list or the tape has grown."""
        self._rewind = None

    def begin_run(self, strained: bool = False) -> None:
        """Before steps are taken from a state that was put back. It was `strained` if its viscosity starts afresh."""
        self.tape.discard()

    def clear(self) -> None:
        """Before the last step is reversed."""
        for name in vars(Cotangents)["vars"]:
            getattr(self.cotangents, name).zero_()
        if self.of_contacts:
            self.of_felt.zero_()
            self.forget_reactions()
            self.of_contacts.friction.zero_()
        for method in self.methods:
            method.clear()

    def rewind(self, frame: TapedFrame, steps: int) -> None:
        """Take the cotangents back through a frame of the tape. It overwrites the state of the world."""
        if not self._rewind:
            with self._team.recording():
                self._rewind = partial(self._team.run, repeatable(self._reverse_step, self._graph))
        self.tape.put_on(frame)
        for _ in range(steps):
            self._rewind()

    def start_cotangents(self) -> tuple[Floats, Floats]:
        """Of the `move` and the `gain` that `Linearised.displace` gave each node, once all steps are reversed."""
        position, velocity = self.cotangents.position.numpy(), self.cotangents.velocity.numpy()
        return np.array(position[:, :3], float), np.array(velocity[:, :3], float)

    def shortfall(self) -> float:
        """The largest share of its right side that a linear solve has left since `clear`."""
        return 0.0
