"""What a method gives so that its steps can be run backward.

g is the gradient of its inner energy. A `direction` is the cotangent of g, and a result gains the cotangent of the
positions that follows from it (kernels.adjoint.elements).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import warp as wp
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from warpsim.arrays import Flags, Floats, Ints
from warpsim.forces.actuators import ActuatorRows
from warpsim.geometry.volume import Embedding
from warpsim.kernels.core.keyframes import Tracks
from warpsim.kernels.core.launches import launch
from warpsim.kernels.forces.loads import add_scaled
from warpsim.kernels.solver.integration import Nodes
from warpsim.scene.body import Body

Parameters = dict[str, Floats]  # the numbers of one body that its steps read, or their cotangents


@dataclass(frozen=True)
class NodeLayout:
    """A method whose nodes are all point masses."""

    nodes: Nodes
    tracks: Tracks  # of its pins
    first_node: Ints  # of each body
    part: Ints
    mass: Floats
    free: Flags
    spins: Flags  # the parts whose spin the implicit step corrects
    node_weights: sparse.csr_array  # the points of its surface in the implicit step, by its nodes


class Linearised(Protocol):
    layout: NodeLayout
    taped: list[wp.array]  # what g depends on beside the positions, once a step or a small step has evaluated it
    between_steps: list[wp.array]  # and what it depends on beside the motion, when a program reads a reaction

    def clear(self) -> None:
        """Zero its cotangents."""

    def visible(self, body: int) -> tuple[Embedding, Floats]:
        """A body's vertices on its own nodes, and their heights over the triangle of the first three."""

    def fit(self, body: int) -> LinearOperator:
        """From a change at its vertices to that at its nodes."""

    def actuator_rows(self, body: int, name: str) -> ActuatorRows: ...

    def displace(self, nodes: Ints, move: Floats, gain: Floats, strains: bool) -> None:
        """Add to the position and the velocity of some nodes. If the move `strains` them, viscosity starts afresh."""

    def parameters(self, body: int, settings: Body, servos: Sequence[str]) -> Parameters:
        """As they would be with these settings. They include the stiffness of each of the `servos`, and for each node
        the "log_mass", and perhaps the "log_spring", of `Cotangents`.
        """

    def parameter_cotangents(self, body: int) -> Parameters:
        """By the same keys, but for those."""

    def reverse_inner_forces(
        self,
        position: wp.array,
        velocity: wp.array,
        direction: wp.array,
        of_position: wp.array,
        of_velocity: wp.array,
        of_commands: wp.array,
    ) -> None:
        """Reverse the evaluation of g between two steps, which the reaction of a pin is read from."""

    # In the implicit step
    def linearise(self, position: wp.array, viscous: bool) -> None: ...

    def add_product(self, direction: wp.array, result: wp.array) -> None:
        """The Hessian times a direction."""

    def pull_back(self, direction: wp.array, result: wp.array, of_commands: wp.array) -> None:
        """The same, and pass the cotangent to all else that g depends on."""

    def recall(self, start: wp.array, continued: wp.array, result: wp.array) -> None:
        """Reverse what viscosity remembers of the start of the step. `continued` is 0 if it started afresh there."""

    # In small steps
    def note(self) -> None:
        """Before g is evaluated, copy what that overwrites and the reverse needs."""

    def reverse(self, direction: wp.array, of_position: wp.array, of_velocity: wp.array) -> None:
        """Reverse the evaluation."""


@contextmanager
def coasting_for(
    seconds: float, position: wp.array, velocity: wp.array, of_position: wp.array, of_velocity: wp.array
) -> Iterator[tuple[wp.array, wp.array]]:
    """Between steps, viscosity starts from position - seconds * velocity. This gives that and an array for its
    cotangent, and at the end passes the cotangent on.
    """
    before, of_before = wp.clone(position), wp.zeros_like(position)
    launch(add_scaled, len(before), [-seconds, velocity, before])
    yield before, of_before
    launch(add_scaled, len(before), [1.0, of_before, of_position])
    launch(add_scaled, len(before), [-seconds, of_before, of_velocity])
