"""Contacts and ties in the reverse of the implicit step. The smooth step and the whole one each have a list."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.adjoint.base import Adjoint
from warpsim.adjoint.linearised import Linearised
from warpsim.adjoint.tape import TapeRecord
from warpsim.contact.system import ContactSystem
from warpsim.kernels.adjoint import constraints as kernels
from warpsim.kernels.adjoint.integration import StepCotangents
from warpsim.kernels.contact.colliders import Shape
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.linalg.semiconjugate import SolveSpace
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.runtime.device import assemble
from warpsim.solver.stepping import Stepping


def surface_weights(methods: list[Linearised], contact: ContactSystem) -> Rows:
    """From the nodes to the points of the surface."""
    weights = sparse.csr_array(sparse.block_diag([method.layout.node_weights for method in methods]))
    of_colliders = len(contact.collision.proxies.part) - weights.shape[0], weights.shape[1]  # which have no nodes
    return DeviceMatrix(sparse.csr_array(sparse.vstack([weights, sparse.csr_array(of_colliders)]))).rows


class ConstraintAdjoint:
    def __init__(self, contact: ContactSystem, adjoint: Adjoint, of_step: StepCotangents, stepping: Stepping) -> None:
        self._contact, self._stepping, self._of_step = contact, stepping, of_step
        self._adjoint, self._cotangents, self._of_contacts = adjoint, adjoint.cotangents, adjoint.of_contacts
        proxies, shapes = contact.collision.proxies, contact.shapes
        self._ties = contact.ties.device if contact.ties else None
        self._tie_count = len(self._ties.tie) if self._ties else 0
        self._rows = assemble(
            kernels.ConstraintRows,
            node_weights=adjoint.node_weights,
            ties=self._ties.rows if self._ties else DeviceMatrix(sparse.csr_array(np.zeros((1, 1)))).rows,
            first=int(adjoint.first_node[-1]),
        )
        self._scene = assemble(
            kernels.NotedScene,
            materials=contact.materials,
            centres=proxies.centre,
            part=proxies.part,
            shapes=shapes.shapes.now if shapes else wp.zeros(0, Shape),
            shape_turns=shapes.shapes.turn if shapes else wp.zeros(0, wp.mat33),
        )
        self._tracks = shapes.clock[0] if shapes else stepping.commands.tracks([])
        # The last are those of the next step's smooth step, which were found in this one.
        self._whole, self._smooth, self._persistent = (
            assemble(kernels.ConstraintNotes, listed=wp.zeros(0, kernels.Constraint), count=wp.zeros(1, int))
            for _ in range(3)
        )
        self._records = TapeRecord(adjoint.tape, []), TapeRecord(adjoint.tape, [])
        self._touching = wp.zeros(1, int)

    def fit_capacity(self) -> int:
        """It returns the most that a list can hold."""
        capacity = self._tie_count + len(self._contact.lists.contacts.contact)
        self._threads = strided_threads(capacity)
        for notes in (self._whole, self._smooth, self._persistent):
            if len(earlier := notes.listed) < capacity:
                notes.listed = wp.zeros(capacity, kernels.Constraint)
                if len(earlier):
                    wp.copy(notes.listed, earlier)
        for record, notes in zip(self._records, (self._smooth, self._whole), strict=True):
            record.set_list(notes.listed, notes.count)
        return capacity

    def _notes(self, smooth: bool) -> kernels.ConstraintNotes:
        return self._smooth if smooth else self._whole

    def _stride(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, self._threads, [self._threads, *arguments])

    def clear(self) -> None:
        self._persistent.count.zero_()

    def note(self, smooth: bool) -> None:
        notes, contacts, flow = self._notes(smooth), self._contact.lists.contacts, self._contact.collision.flow
        self._contact.follow_moves()
        notes.count.fill_(self._tie_count)
        if self._ties:
            ties = self._ties.tie, self._ties.force, self._ties.rows
            launch(kernels.note_ties, self._tie_count, [*ties, self._scene, flow, notes])
        self._stride(kernels.note_contacts, contacts.contact, contacts.count, self._scene, flow, notes)

    def write(self) -> None:
        for record in self._records:
            record.write()

    def read(self) -> wp.array:
        """It returns a flag: whether any contact pressed in this step."""
        for record in reversed(self._records):
            record.read()
        self._detect(self._persistent, persistent=True)
        self._persistent.count.zero_()
        launch(kernels.find_touching, 1, [self._tie_count, self._smooth, self._whole, self._touching])
        return self._touching

    def _detect(self, notes: kernels.ConstraintNotes, persistent: bool) -> None:
        shapes = self._tracks, self._stepping.time, self._stepping.dt, len(self._scene.centres)
        results = self._cotangents, self._of_step, self._of_contacts
        self._stride(kernels.detect, persistent, *shapes, notes, self._rows, *results)

    def begin_system(self, smooth: bool, space: SolveSpace) -> None:
        results = space.world, space.length, space.residual
        self._stride(kernels.begin_system, not smooth, self._notes(smooth), self._rows, self._of_contacts, *results)

    def precondition(self, smooth: bool, space: SolveSpace) -> None:
        self._stride(kernels.copy_rows, self._notes(smooth), self._rows, space.residual, space.direction)

    def multiply(self, smooth: bool, space: SolveSpace) -> None:
        self._stride(kernels.multiply, self._notes(smooth), self._rows, space.direction, space.image)

    def take_solution(self, smooth: bool, solution: wp.array, of_positions: wp.array) -> None:
        notes, ties = self._notes(smooth), self._contact.ties
        self._stride(
            kernels.take_solution, self._rows, solution, notes, of_positions, self._cotangents, self._of_contacts
        )
        if ties:
            goals = ties.layout.tracks, self._stepping.time, ties.device.tie
            launch(kernels.aim_ties, self._tie_count, [*goals, notes, self._rows, self._cotangents])
        if smooth:
            self._stride(kernels.copy_notes, notes, self._persistent)
        else:
            self._detect(notes, persistent=False)
            self._adjoint.forget_reactions()
