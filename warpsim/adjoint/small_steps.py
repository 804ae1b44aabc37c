"""Small steps run backward. Their tape is nested as they are:

a step = its beginning, and runs of substeps
a run = the substeps that one set of contacts serves, and those contacts
a substep = its kick, the iterations of its impulses, and its clocks
"""

import warp as wp

from warpsim.adjoint.base import Adjoint
from warpsim.adjoint.linearised import Linearised
from warpsim.adjoint.tape import TapeRecord
from warpsim.explicit.system import SmallSteps
from warpsim.explicit.watcher import SubstepWatcher
from warpsim.kernels.adjoint import contact_notes, impulses, leapfrog
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.runtime.device import assemble, zeros
from warpsim.solver.stepping import Stepping


class SmallStepsAdjoint(Adjoint, SubstepWatcher):
    def __init__(
        self, steps: SmallSteps, methods: list[Linearised], stepping: Stepping, threads: int, graph: bool
    ) -> None:
        bodies, detector, solved = steps.bodies, steps.detector, steps.solver.impulses
        driven = len(bodies.nodes.position) - sum(len(method.layout.mass) for method in methods)
        super().__init__(methods, driven, stepping, threads, graph)
        ties = len(steps.ties.layout.rows) if steps.ties else 0
        self._feel(detector.mesh.materials, steps.sensors.felt.things, bodies.points.node_weights, ties)
        self._steps, self._bodies, self._impulses = steps, bodies, solved
        nodes, parts, clock = bodies.nodes, bodies.parts, bodies.clocks.clock
        self._mobilities = assemble(
            leapfrog.Mobilities, node_weights=bodies.points.node_weights, inverse_mass=nodes.inverse_mass
        )
        self._of_acceleration, self._of_gradient = (wp.zeros(self._rows, wp.vec4) for _ in range(2))
        self._reused = wp.zeros(1, int)
        self._ties = None
        if steps.ties:
            from warpsim.adjoint.ties import TieAdjoint  # late, since defining kernels takes time

            self._ties = TieAdjoint(steps.ties, bodies, solved, self._mobilities, self.cotangents, stepping.time)
        self._notes = contact_notes.ContactNotes()
        self._notes.iteration_count, self._notes.contact_count = wp.zeros(1, int), wp.zeros(1, int)
        self._handovers = assemble(
            impulses.Handovers,
            **zeros(0, impulses.Handover, "waiting", "fresh"),
            first=wp.full(len(bodies.freedom), -1, int),
            **zeros(1, int, "waiting_count", "fresh_count"),
        )
        evaluated = [array for method in methods for array in method.taped]
        self._beginning = TapeRecord(self.tape, [clock, nodes.acceleration])
        self._kick = TapeRecord(self.tape, [nodes.position, nodes.gradient, parts.kick, parts.relaxing, *evaluated])
        self._iteration = TapeRecord(self.tape, self._ties.taped if self._ties else [])
        self._substep = TapeRecord(self.tape, [clock, solved.iterations, self._reused], self._iteration)
        self._run = TapeRecord(self.tape, [], self._substep)
        self._step = TapeRecord(self.tape, [stepping.time, stepping.commands.device], self._run)

    def fit_capacity(self) -> None:
        super().fit_capacity()
        capacity, notes, handovers = len(self._impulses.contacts), self._notes, self._handovers
        self._threads = strided_threads(capacity)
        if len(handovers.waiting) < capacity:
            self._each = wp.zeros(capacity, impulses.ImpulseCotangents)
            notes.trails = wp.zeros(capacity, contact_notes.ImpulseTrail)
            notes.iterations = wp.zeros(capacity, contact_notes.IterationNote)
            notes.contacts = wp.zeros(capacity, contact_notes.ContactNote)
            waiting = handovers.waiting
            handovers.waiting, handovers.fresh = (wp.zeros(capacity, impulses.Handover) for _ in range(2))
            if len(waiting):
                wp.copy(handovers.waiting, waiting)
            self._iteration.set_list(notes.iterations, notes.iteration_count)
            self._run.set_list(notes.contacts, notes.contact_count)

    def _per_contact(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, self._threads, [self._threads, *arguments])

    def begin_run(self, strained: bool = False) -> None:
        super().begin_run()
        self._step.clear()
        self._impulses.unsettled.zero_()  # as a substep leaves it, and its reverse does not

    def clear(self) -> None:
        super().clear()
        self._of_acceleration.zero_()
        self._handovers.waiting_count.zero_()
        self._handovers.first.fill_(-1)
        if self._ties:
            self._ties.clear()

    def step_begun(self) -> None:
        self._beginning.write()

    def before_forces(self) -> None:
        for method in self.methods:
            method.note()

    def forces_added(self) -> None:
        self._kick.write()

    def impulses_begun(self, reused: bool) -> None:
        self._reused.fill_(int(reused))
        self._per_contact(contact_notes.note_start, reused, self._impulses, self._notes)

    def impulses_relaxed(self) -> None:
        self._per_contact(contact_notes.note_iteration, self._bodies.clocks, self._impulses, self._notes)
        self._iteration.write()

    def impulses_solved(self) -> None:
        self._substep.write()

    def contacts_served(self) -> None:
        bodies, detector = self._bodies, self._steps.detector
        found = detector.mesh.part, detector.candidates.pool, detector.near.shapes
        self._per_contact(contact_notes.note_contacts, bodies.clocks, bodies.parts, *found, self._impulses, self._notes)
        self._run.write()

    def step_finished(self) -> None:
        self._step.write()

    def _reverse_step(self) -> None:
        stepping, firsts = self.stepping, self.first_node.tolist()
        self._step.read()
        for method, first in zip(self.methods, firsts, strict=False):
            arguments = [first, method.layout.tracks, stepping.time, method.layout.nodes, self.cotangents]
            launch(leapfrog.place_pins, len(method.layout.mass), arguments)
        if self._ties:
            self._ties.begin_step(self.of_contacts)
        self._run.unwind(self._reverse_run)
        self._beginning.read()
        self._reverse_drift()
        for method, first in zip(self.methods, firsts, strict=False):
            arguments = [first, method.layout.tracks, stepping.time, stepping.dt, wp.vec3(*stepping.gravity)]
            arguments += [method.layout.nodes, self._bodies.nodes, self._of_acceleration, self.cotangents]
            launch(leapfrog.load, len(method.layout.mass), arguments)

    def _reverse_run(self) -> None:
        bodies, notes, handovers = self._bodies, self._notes, self._handovers
        self._per_contact(impulses.begin_contacts, notes, handovers, self.node_weights, self.of_contacts, self._each)
        self.forget_reactions()
        self._substep.unwind(self._reverse_substep)
        shapes = *self._steps.shapes.clock, len(bodies.worlds)
        results = self.cotangents, self.of_contacts, handovers
        self._per_contact(impulses.find_contacts, bodies.clocks, *shapes, self._mobilities, notes, self._each, *results)
        self._per_contact(impulses.keep_waiting, bodies.clocks, handovers)
        self._per_contact(impulses.chain_handovers, handovers)

    def _reverse_substep(self) -> None:
        bodies, cotangents = self._bodies, self.cotangents
        self._reverse_drift()
        self._notes.iteration_count.zero_()
        if self._ties:
            self._ties.carry_forces()
        self._iteration.unwind(self._reverse_iteration)
        self._per_contact(
            impulses.start, self._reused, bodies.clocks, self._mobilities, self._notes, cotangents, self._each
        )
        self._kick.read()
        if self._ties:
            self._ties.begin()
        sums = self._of_acceleration, self._of_gradient
        bodies.dynamic_chunks.per_chunk(leapfrog.kick, bodies.parts.kick, bodies.nodes, cotangents, *sums)
        views = (self._views(array) for array in (self._of_gradient, cotangents.position, cotangents.velocity))
        for method, *rows in zip(self.methods, *views, strict=True):
            method.reverse(*rows)

    def _reverse_iteration(self) -> None:
        mobilities, notes, cotangents = self._mobilities, self._notes, self.cotangents
        counts = self._bodies.clocks, self._impulses.iterations
        self._per_contact(impulses.relax, *counts, mobilities, notes, cotangents, self.of_contacts, self._each)
        if self._ties:
            self._ties.relax()
        self._per_contact(impulses.gather, mobilities, notes, self._each, cotangents)

    def _reverse_drift(self) -> None:
        bodies = self._bodies
        bodies.dynamic_chunks.per_chunk(leapfrog.drift, bodies.parts.world, bodies.clocks, self.cotangents)
