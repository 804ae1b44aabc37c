"""Cloth in the steps run backward: its side of adjoint.linearised."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import warp as wp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from warpsim.adjoint.linearised import NodeLayout, Parameters, coasting_for
from warpsim.arrays import Floats, Ints, offsets
from warpsim.geometry.volume import Embedding
from warpsim.kernels.adjoint import bending, membrane, stretching
from warpsim.kernels.core.lanes import LANES, from_blocks, padded_count
from warpsim.kernels.core.launches import lane_threads, launch
from warpsim.methods.cloth.hinges import HINGE, DeviceHinges, Hinges
from warpsim.methods.cloth.preconditioner import bracing_springs
from warpsim.methods.cloth.sheet import Sheet
from warpsim.methods.cloth.shell import DeviceShells, Shell
from warpsim.methods.cloth.small_steps import TRIANGLE, ClothForces
from warpsim.methods.cloth.vibration import SheetVibration
from warpsim.methods.point_masses import PointMasses
from warpsim.runtime.device import assemble, zeros
from warpsim.runtime.threads import launch_shared
from warpsim.scene.body import Body
from warpsim.scene.cloth import Fabric


class HingeAdjoint:
    def __init__(self, hinges: DeviceHinges, nodes: int, parts: int) -> None:
        self.hinges, self.folds, self.count = hinges, hinges.folds, len(hinges.folds.hinges)
        self.changes = assemble(
            bending.FoldChanges,
            **zeros(self.count, float, "moment", "change", "sharp_work", "of_before"),
            **zeros(len(self.folds.work), float, "ahead", "behind"),
            turning=wp.zeros(self.count, wp.mat33),
            of_model=wp.zeros(self.count, wp.vec3),
        )
        self._everywhere, self._nowhere = wp.ones(parts, int), wp.zeros(nodes, wp.vec4)

    def measure(self, position: wp.array) -> None:
        self.hinges.measure(self._everywhere, position, self._nowhere)

    def find_moments(self) -> None:
        if self.count:
            wp.copy(self.changes.moment, self.hinges.moments_of(self.folds.load))

    def differ(self, position: wp.array, direction: wp.array) -> wp.array:
        """It returns the cotangents of the loads."""
        arguments = [position, direction, self.folds, self.changes]
        launch_shared(bending.differ, lane_threads(self.count), arguments, 3 * LANES * HINGE)
        return self.hinges.moments_of(self.changes.change)


class LinearisedCloth:
    """It has the `forces` of small steps, or else takes the implicit step with its `shells`."""

    def __init__(
        self,
        layout: NodeLayout,
        sheets: list[Sheet],
        masses: PointMasses,
        shells: DeviceShells,
        forces: ClothForces | None,
        h: float,
    ) -> None:
        self._h = h
        self.layout, self._sheets, self._masses, self._shells, self._forces = layout, sheets, masses, shells, forces
        nodes, triangles = len(layout.mass), len(shells.panels)
        self._hinges = HingeAdjoint(forces.hinges if forces else shells.hinges, nodes, masses.components.count)
        self._sums: list[wp.array] = [self._hinges.changes.of_before, self._hinges.changes.of_model]
        self._position, self._viscous = wp.zeros(0, wp.vec4), True
        self.taped: list[wp.array] = [self._hinges.folds.before]
        self.between_steps: list[wp.array] = [self._hinges.folds.before] if forces and self._hinges.count else []
        if forces:
            # The reactions have a scratch of their own, since the other holds the cotangents of the yarns' past.
            self._scratch, self._of_reactions = (
                wp.zeros(padded_count(triangles) * stretching.ROWS, float) for _ in range(2)
            )
            self._past, self._before = wp.zeros_like(forces.panels.past), wp.zeros_like(self._hinges.folds.before)
            self._of_held, self._ahead, self._of_ahead = (wp.zeros(nodes, wp.vec4) for _ in range(3))
            self._sums += [self._scratch, self._of_reactions, self._of_held]
            held = forces.held
            self.taped = [self._past, self._before, held.due, held.lead, held.share, held.move]
        else:
            self._of_weave = assemble(
                membrane.WeaveCotangents,
                start_strain=wp.zeros(triangles, wp.vec3),
                stiffness=wp.zeros(triangles, wp.vec4),
            )
            self._sums.extend((self._of_weave.start_strain, self._of_weave.stiffness))

    def clear(self) -> None:
        for array in self._sums:
            array.zero_()

    def visible(self, body: int) -> tuple[Embedding, Floats]:
        return self._sheets[body].visible, self._sheets[body].heights

    def fit(self, body: int) -> LinearOperator:
        sheet = self._sheets[body]
        return aslinearoperator(sheet.source.matrix(len(sheet.visible)))

    def displace(self, nodes: Ints, move: Floats, gain: Floats, strains: bool) -> None:
        self._masses.add_motion(nodes, move, gain)

    def parameters(self, body: int, settings: Body, servos: Sequence[str]) -> Parameters:
        sheet, dt = self._sheets[body], self._masses.dt
        sheet = replace(sheet, fabric=(settings.fabric or Fabric()).model_copy(update={"limit": sheet.limit}))
        if not self._forces:
            shell = Shell.of(sheet, dt)
            springs = bracing_springs((shell.stretching + shell.bending).diagonal(), sheet.mass / self._h**2)
            of_nodes = {"log_mass": np.log(sheet.mass), "log_spring": np.log(springs)}
            return {"model": shell.stiffness, "hinges": _hinge_rows(shell.hinges, 0.0)} | of_nodes
        vibration = SheetVibration.of(sheet, dt)
        spectrum = vibration.spectrum
        return {
            "model": vibration.model(),
            "lag": np.array(spectrum.lag(spectrum.substep(dt / self._forces.slot.clocks.fewest))),
            "hinges": _hinge_rows(vibration.hinges, vibration.fold_lag),
            "log_mass": np.log(vibration.mass),
        }

    def parameter_cotangents(self, body: int) -> Parameters:
        triangles = slice(*offsets([len(sheet.triangles) for sheet in self._sheets])[body : body + 2])
        hinges = self._hinges.changes.of_model.numpy()[slice(*self._hinges.hinges.first[body : body + 2])]
        if not self._forces:
            return {"model": self._of_weave.stiffness.numpy()[triangles], "hinges": hinges}
        rows, of_reactions = (
            from_blocks(scratch.numpy(), stretching.ROWS)[triangles] for scratch in (self._scratch, self._of_reactions)
        )
        model = (rows + of_reactions)[:, stretching.OF_MODEL :]
        return {"model": model, "lag": rows[:, stretching.OF_LAG], "hinges": hinges}

    def reverse_inner_forces(
        self,
        position: wp.array,
        velocity: wp.array,
        direction: wp.array,
        of_position: wp.array,
        of_velocity: wp.array,
        of_commands: wp.array,
    ) -> None:
        if self._forces:
            self.linearise(position, viscous=True)
            elastic = wp.full(self._masses.components.count, wp.vec2(0.0, 1.0), wp.vec2)
            self._reverse_stretching(position, direction, elastic, self._of_reactions, of_position)
            self._add_bending(direction, of_position, pulls=True)
            return
        with coasting_for(self._masses.dt, position, velocity, of_position, of_velocity) as (before, of_before):
            wp.copy(self._masses.iterate.start, before)
            self._hinges.hinges.remember(before)
            self.linearise(position, viscous=True)
            self._add_product(direction, of_position, pulls=True)
            self.recall(before, wp.zeros(1, float), of_before)

    def linearise(self, position: wp.array, viscous: bool) -> None:
        self._position, self._viscous = position, viscous
        self._hinges.measure(position)
        self._hinges.find_moments()

    def _add_product(self, direction: wp.array, result: wp.array, pulls: bool) -> None:
        shells = self._shells
        arguments = [
            shells.panels,
            shells.viscosity * self._viscous,
            self._masses.iterate.start,
            self._position,
            direction,
            pulls,
        ]
        launch(membrane.add_product, len(shells.panels), [*arguments, self._of_weave, result])
        self._add_bending(direction, result, pulls)

    def _add_bending(self, direction: wp.array, result: wp.array, pulls: bool) -> None:
        hinges = self._hinges
        of_loads = hinges.differ(self._position, direction)
        launch(
            bending.add_product, hinges.count, [hinges.folds, of_loads, self._viscous, pulls, hinges.changes, result]
        )

    def add_product(self, direction: wp.array, result: wp.array) -> None:
        self._add_product(direction, result, pulls=False)

    def pull_back(self, direction: wp.array, result: wp.array, of_commands: wp.array) -> None:
        self._add_product(direction, result, pulls=True)

    def recall(self, start: wp.array, continued: wp.array, result: wp.array) -> None:
        hinges = self._hinges
        launch(membrane.recall, len(self._shells.panels), [self._shells.panels, start, self._of_weave, result])
        hinges.hinges.remember(start)
        launch(bending.recall, hinges.count, [hinges.folds, hinges.changes, result])

    def note(self) -> None:
        assert self._forces
        wp.copy(self._past, self._forces.panels.past)
        if self._hinges.count:
            wp.copy(self._before, self._hinges.folds.before)

    def reverse(self, direction: wp.array, of_position: wp.array, of_velocity: wp.array) -> None:
        def reverse_bending() -> None:
            if hinges.count:
                wp.copy(hinges.folds.before, self._before)
            hinges.measure(self._ahead)
            launch(bending.renew_loads, hinges.count, [held, hinges.folds])
            hinges.find_moments()
            of_loads = hinges.differ(self._ahead, self._of_held)
            launch(bending.pull_held, hinges.count, [held, hinges.folds, of_loads, hinges.changes, self._of_ahead])
            per_chunk(bending.release_held, held, self._of_held, self._of_ahead, of_position, of_velocity)

        forces, hinges, per_chunk = self._forces, self._hinges, self._masses.components.per_chunk
        assert forces
        slot, held = forces.slot, forces.held
        self._reverse_stretching(slot.position, direction, slot.relaxing, self._scratch, of_position)
        per_chunk(bending.gather_held, slot.position, direction, held, self._of_held, self._ahead)
        wp.capture_if(held.any_due, reverse_bending)

    def _reverse_stretching(
        self, position: wp.array, direction: wp.array, relaxing: wp.array, scratch: wp.array, result: wp.array
    ) -> None:
        assert self._forces
        panels = self._forces.panels
        arguments = [position, direction, relaxing, panels, self._past, scratch]
        launch_shared(stretching.pull_back, lane_threads(len(panels.triangles)), arguments, 2 * LANES * TRIANGLE)
        self._forces.launch_on_runs(stretching.scatter, panels.triangles, scratch, result)


def _hinge_rows(hinges: Hinges, lag: float) -> Floats:
    """As `FoldChanges.of_model` has them."""
    return np.c_[np.log(hinges.scale), np.tile([hinges.viscous_share, lag], (len(hinges.scale), 1))]
