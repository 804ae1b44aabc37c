"""Flesh in the steps run backward: its side of adjoint.linearised."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import warp as wp
from scipy.sparse.linalg import LinearOperator

from warpsim.adjoint.linearised import NodeLayout, Parameters, coasting_for
from warpsim.arrays import Floats, Ints
from warpsim.explicit.mechanics import Slot
from warpsim.fem.adjoint import ElementAdjoint
from warpsim.fem.elements import Elements
from warpsim.fem.restiffening import Calibrated, Restiffening, restiffening
from warpsim.fem.stress_adjoint import StressAdjoint
from warpsim.forces.actuators import ActuatorRows, Actuators
from warpsim.geometry.volume import Embedding
from warpsim.methods.point_masses import PointMasses
from warpsim.methods.projective.body import prepare_body
from warpsim.methods.projective.operators import element_table
from warpsim.methods.projective.packing import PackedTets
from warpsim.methods.projective.readings import FleshReader
from warpsim.methods.projective.restiffened import Restiffened
from warpsim.methods.projective.vibration import FleshVibration, flesh_vibration
from warpsim.runtime.device import put_rows, upload
from warpsim.scene.actuation import Muscle
from warpsim.scene.body import Body
from warpsim.solver.stepping import Stepping


class LinearisedFlesh:
    """`bodies` is the method's own list, which follows its materials. Small steps give a `slot` and `vibrations`."""

    def __init__(
        self,
        packed: PackedTets,
        bodies: list[Restiffened],
        elements: list[Elements],
        actuators: Actuators | None,
        masses: PointMasses,
        stepping: Stepping,
        slot: Slot | None,
        vibrations: list[FleshVibration],
    ) -> None:
        self._packed, self._bodies, self._elements, self._masses = packed, bodies, elements, masses
        self._stepping, self._slot, self._vibrations = stepping, slot, vibrations
        self._kinds = {kind.kind: ElementAdjoint(kind) for kind in elements}
        # The reactions have their own, since those hold the cotangents of the strains that viscosity remembers.
        self._of_reactions: dict[str, ElementAdjoint] = {}
        self.between_steps: list[wp.array] = []
        self._placed, self._actuators = actuators.listed if actuators else [], None
        if actuators:
            from warpsim.forces.actuator_adjoint import ActuatorAdjoint  # late, since defining kernels takes time

            self._actuators = ActuatorAdjoint(actuators)
        weights = packed.touching.matrix(len(packed.nodes))
        self.layout = NodeLayout(
            masses.nodes,
            masses.clock[0],
            packed.first_node,
            masses.part,
            packed.mass,
            packed.free,
            masses.spins,
            weights,
        )
        self.taped = [kind.strain for kind in elements] + ([actuators.efforts] if actuators else [])
        parts = packed.component[-1] + 1
        self._viscous, self._elastic, self._recalling = (
            upload(np.tile(rates, (parts, 1)), wp.vec2) for rates in ((1.0, 0.0), (0.0, 0.0), (0.0, 1.0))
        )
        self._position = self._nowhere = wp.zeros(len(packed.nodes), wp.vec4)
        self._fits: dict[int, LinearOperator] = {}

    def clear(self) -> None:
        for kind in self._kinds.values():
            kind.clear()
        self._of_reactions.clear()
        if self._actuators:
            self._actuators.clear()

    def visible(self, body: int) -> tuple[Embedding, Floats]:
        visible = self._packed.fleshes[body].volume.visible
        return visible, np.zeros(len(visible))

    def fit(self, body: int) -> LinearOperator:
        flesh = self._packed.fleshes[body]
        if (key := id(flesh.volume.visible)) not in self._fits:
            self._fits[key] = FleshReader(flesh, 1.0).fitting_operator()
        return self._fits[key]

    def actuator_rows(self, body: int, name: str) -> ActuatorRows:
        return next(placed.sums for placed in self._placed if (placed.body, placed.table.name) == (body, name))

    def displace(self, nodes: Ints, move: Floats, gain: Floats, strains: bool) -> None:
        self._masses.add_motion(nodes, move, gain)
        if strains:
            local = self._masses.iterate.position
            put_rows(local, nodes, local.numpy()[nodes] + np.c_[move, np.zeros(len(move))])
            for kind in self._elements:
                kind.remember_strain(local, 0.0)

    def _with_settings(self, body: int, settings: Body) -> Restiffened:
        """A change that only multiplies the prepared body needs no new preparation."""
        present, gravity = self._bodies[body], self._stepping.gravity
        flesh, prepared, change = present.flesh, present.flesh.body.settings, None
        if prepared.region == settings.region:
            found = Calibrated(flesh.info.young, flesh.info.frequencies_hz)
            change = restiffening(flesh.body, gravity, prepared.material, settings.material, found)
        if change is None:
            keys = {"material": settings.material, "region": settings.region}
            original = replace(flesh.body.original, settings=flesh.body.original.settings.model_copy(update=keys))
            flesh = prepare_body(original, gravity).placed_as(flesh.body)
        return Restiffened(flesh, present.h, replace(change or Restiffening(), tetrahedra=present.change.tetrahedra))

    def stress_field(self, body: int, settings: Body | None = None) -> StressAdjoint:
        """With its present material, or as it would be with these settings."""
        changed = self._with_settings(body, settings) if settings else self._bodies[body]
        flesh, each = changed.flesh, changed.change.tetrahedra
        factors = changed.stiffening * flesh.kept_stiffness(changed.h) * (1.0 if each is None else each)
        enhanced = flesh.body.settings.elements == "enhanced"
        volume = self._bodies[body].flesh.volume
        return StressAdjoint(volume, flesh.materials, flesh.weight, factors * flesh.soft, enhanced)

    def parameters(self, body: int, settings: Body, servos: Sequence[str]) -> Parameters:
        changed, stepping = self._with_settings(body, settings), self._stepping
        flesh, table = changed.flesh, self._packed.operators[body].table
        vibration = self._vibrations[body] if self._slot else None
        if flesh is not self._bodies[body].flesh:
            table = element_table(
                replace(flesh, volume=self._packed.rest_shapes[body]), stepping.usual_h, stepping.rate_h
            )
            vibration = flesh_vibration(flesh, stepping.h) if self._slot else None
        parameters = changed.table(table).parameters() | self._actuator_parameters(changed, servos)
        if self._slot and vibration:
            spectrum = changed.spectrum(vibration.spectrum)
            parameters["lag"] = np.array(spectrum.lag(spectrum.substep(stepping.dt / self._slot.clocks.fewest)))
        return parameters | {"log_mass": np.log(vibration.mass if vibration else flesh.mass)}

    def _actuator_parameters(self, body: Restiffened, servos: Sequence[str]) -> Parameters:
        from warpsim.methods.projective.actuators import actuator_rows, servo_stiffness

        parameters = {}
        for table in body.flesh.body.settings.soft_actuators:
            if isinstance(table, Muscle):
                parameters[f"scale.{table.name}"] = actuator_rows(body.flesh, table).scale
            elif table.name in servos:
                stiffness = servo_stiffness(body.flesh, actuator_rows(body.flesh, table))
                parameters[f"servo.{table.name}"] = np.array(body.stiffening * stiffness)
        return parameters

    def parameter_cotangents(self, body: int) -> Parameters:
        kinds = [operators.table.kind for operators in self._packed.operators[: body + 1]]
        scales = self._actuators.scale_cotangents(body) if self._actuators else {}
        kind, table = kinds[-1], kinds.count(kinds[-1]) - 1
        cotangents = self._kinds[kind].cotangents(table)
        if self._of_reactions:  # which have no lag
            more = self._of_reactions[kind].cotangents(table)
            cotangents = {key: rows + more[key] * (key != "lag") for key, rows in cotangents.items()}
        return cotangents | {f"scale.{name}": rows for name, rows in scales.items()}

    def factor_cotangents(self, body: int, directly: Floats | float) -> Floats:
        """Of the `Restiffening.tetrahedra` of a body. Beside the steps, the loss depends so `directly` on the logarithm
        of each element's stiffness.
        """
        present = self._bodies[body]
        slopes = present.table(self._packed.operators[body].table).stiffness_slopes(self.parameter_cotangents(body))
        return np.array(present.element_shares().T @ ((slopes + directly) * present.stiffening / present.factors()))

    def reverse_inner_forces(
        self,
        position: wp.array,
        velocity: wp.array,
        direction: wp.array,
        of_position: wp.array,
        of_velocity: wp.array,
        of_commands: wp.array,
    ) -> None:
        with coasting_for(self._stepping.rate_h, position, velocity, of_position, of_velocity) as (before, of_before):
            for elements in self._elements:
                if not (kind := self._of_reactions.get(elements.kind)):
                    kind = self._of_reactions[elements.kind] = ElementAdjoint(elements)
                    kind.clear()
                elements.remember_strain(before, 0.0)
                kind.linearise(position, self._viscous, 1.0)
                kind.add_product(direction, of_position, pulls=True)
                kind.linearise(before, self._recalling, 1.0)
                kind.recall(0.0, wp.zeros(1, float), self._nowhere, of_before)
        if self._actuators:
            self._actuators.evaluate(position)
            self._actuators.pull_back(position, direction, of_position, of_commands)

    def reverse_actuator_force(
        self,
        bodies: list[int],
        name: str,
        cotangents: Floats,
        position: wp.array,
        of_position: wp.array,
        of_commands: wp.array,
    ) -> None:
        """Reverse the reading of the force of the actuator with this name, in each of these bodies."""
        assert self._actuators
        of_forces = np.zeros(len(self._placed))
        of_forces[[placed.body in bodies and placed.table.name == name for placed in self._placed]] = cotangents
        self._actuators.pull_forces(of_forces, position, of_position, of_commands)

    def linearise(self, position: wp.array, viscous: bool) -> None:
        self._position = position
        for kind in self._kinds.values():
            kind.linearise(position, self._viscous if viscous else self._elastic, 1.0)

    def add_product(self, direction: wp.array, result: wp.array) -> None:
        for kind in self._kinds.values():
            kind.add_product(direction, result, pulls=False)
        if self._actuators:
            self._actuators.add_product(self._position, direction, result)

    def pull_back(self, direction: wp.array, result: wp.array, of_commands: wp.array) -> None:
        for kind in self._kinds.values():
            kind.add_product(direction, result, pulls=True)
        if self._actuators:
            self._actuators.pull_back(self._position, direction, result, of_commands)

    def recall(self, start: wp.array, continued: wp.array, result: wp.array) -> None:
        for kind in self._kinds.values():
            kind.linearise(start, self._recalling, 1.0)
            kind.recall(self._stepping.rate_carryover, continued, self._nowhere, result)

    def note(self) -> None:
        """The strains that the evaluation leaves are enough."""

    def reverse(self, direction: wp.array, of_position: wp.array, of_velocity: wp.array) -> None:
        assert self._slot
        for kind in self._kinds.values():
            kind.linearise(self._slot.position, self._slot.relaxing, self._stepping.rate_h)
            kind.add_product(direction, of_position, pulls=True)
