"""The cloth method's step, and its side of the method protocol."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import warp as wp
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from warpsim.arrays import Floats, Ints, distinct_rows, offsets, once_each, totals
from warpsim.contact.jacobians import SparseJacobian
from warpsim.contact.surface import ProxyViews, Surface
from warpsim.errors import notice
from warpsim.explicit.mechanics import Forces, Mechanics, Slot
from warpsim.forces.grab import Release
from warpsim.forces.loads import VertexWeights
from warpsim.forces.reactions import PinLoads
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.geometry.volume import Embedding
from warpsim.kernels.cloth import sheets as kernels
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import embedding
from warpsim.methods.cloth.hinges import Hinges
from warpsim.methods.cloth.preconditioner import ClothPreconditioner
from warpsim.methods.cloth.readings import strain_at_nodes
from warpsim.methods.cloth.sheet import Sheet, prepare_sheet
from warpsim.methods.cloth.shell import DeviceShells, Shell
from warpsim.methods.cloth.touching import sheet_surface
from warpsim.methods.cloth.vibration import SheetVibration
from warpsim.methods.leashes import Leashes, WornNodes
from warpsim.methods.point_masses import PointMasses, pin_tracks, start_motion
from warpsim.protocol import BodyInfo, Measures, Structure
from warpsim.rigging.rigs import local_rig
from warpsim.runtime.device import upload
from warpsim.runtime.state import StateArray
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns, new_iterate

if TYPE_CHECKING:  # else imported late, since defining their kernels takes time
    from warpsim.forces.actuators import Actuators
    from warpsim.methods.cloth.creases import Creases
    from warpsim.methods.cloth.linearised import LinearisedCloth
    from warpsim.methods.cloth.small_steps import ClothForces

GRAB_REACH = 2.5  # edges


class ClothMethod:
    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._stepping, self._bodies, self._sheets = stepping, bodies, prepare_each(bodies, prepare_sheet)
        shells = once_each(lambda sheet: Shell.of(sheet, stepping.dt), self._sheets)
        self._energies = [shell.energy for shell in shells]
        self._first = offsets([len(sheet.nodes) for sheet in self._sheets])
        first_part = offsets([sheet.part[-1] + 1 for sheet in self._sheets])
        part = np.concatenate([sheet.part + first for sheet, first in zip(self._sheets, first_part, strict=False)])
        rest = np.concatenate(
            [body.from_original(sheet.start) for body, sheet in zip(bodies, self._sheets, strict=True)]
        )
        self._mass, self._free = self._join(lambda sheet: sheet.mass), self._join(lambda sheet: sheet.free)
        inertia, self._awake = self._mass / stepping.h**2, wp.ones(int(first_part[-1]), int)
        self._iterate = new_iterate(inertia, self._free)
        self._shell = DeviceShells(shells, self._first, first_part, stepping.dt, self._awake)
        self._preconditioner = ClothPreconditioner(
            shells, inertia, self._free, part, self._awake, stepping.solver.linear
        )
        rigs = once_each(lambda body: local_rig(body) if body.garment else None, [body.original for body in bodies])
        garments = [
            WornNodes(body, rig, sheet.source, sheet.reach, sheet.pin >= 0, int(first))
            for body, rig, sheet, first in zip(bodies, rigs, self._sheets, self._first, strict=False)
            if rig
        ]
        self._leashes = Leashes(garments, inertia, stepping) if garments else None
        self._creases = _creases(bodies, self._sheets, [shell.hinges for shell in shells], first_part)
        self._chambers = _chambers(bodies, self._sheets, self._first, stepping)
        anchored = totals(part, self._join(lambda sheet: np.isfinite(sheet.reach))) > 0
        self._masses = self._start_state(part, rest, ~anchored & (totals(part, ~self._free) == 0))
        corners = [sheet.visible.nodes + first for sheet, first in zip(self._sheets, self._first, strict=False)]
        self._visible = Embedding(np.concatenate(corners), self._join(lambda sheet: sheet.visible.weights))
        weights = np.c_[self._visible.weights, self._join(lambda sheet: sheet.heights)]
        self._carried = upload(self._visible.nodes, wp.vec3i), upload(weights, wp.vec4d)
        # Across itself it gives way as a free mass does.
        jacobian = SparseJacobian(sparse.csr_array(sparse.eye_array(len(part))), inertia, inertia, self._free)
        self._jacobian = jacobian.matrix
        self._forces: ClothForces | None = None  # if it takes small steps

        self.info = [BodyInfo("cloth", float(sheet.mass.sum()), len(sheet.triangles), 0.0) for sheet in self._sheets]
        self.points = wp.zeros(len(self._visible), wp.vec3d)
        self.surface, self._touching = self._surface(lined=False)
        self.unknowns: Unknowns | None = Unknowns(
            part=part,
            nodes=rest,
            free=self._free,
            inertia=inertia,
            stiffness=self._preconditioner.stiffness,
            jacobian=jacobian,
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            precondition=self._preconditioner.solve,
            from_vertices=VertexWeights(lambda: self._visible.matrix(len(part))).spread,
            awake=self._awake,
            pushed=self._masses.sums.pushed,
            anchored=anchored,
            align=partial(self._preconditioner.find_normals, self._shell.panels, self._iterate),
            brace=self._preconditioner.brace,
        )

    def _join(self, of_sheet: Callable[[Sheet], np.ndarray]) -> np.ndarray:
        return np.concatenate([of_sheet(sheet) for sheet in self._sheets])

    def _surface(self, lined: bool) -> tuple[Surface, sparse.csr_array]:
        both = zip(self._bodies, self._sheets, strict=True)
        surfaces, weights = zip(*(sheet_surface(body, sheet, lined) for body, sheet in both), strict=True)
        surface = Surface.join(list(surfaces))
        if self._stepping.rehearsing:  # nothing rips before frame 0
            surface = replace(surface, stitches=replace(surface.stitches, strength=np.inf * surface.stitches.strength))
        return surface, sparse.csr_array(sparse.block_diag(weights))

    def _nodes_of(self, body: int) -> slice:
        return slice(*self._first[body : body + 2])

    def _start_state(self, part: np.ndarray, rest: Floats, free: np.ndarray) -> PointMasses:
        stepping, both = self._stepping, list(zip(self._bodies, self._sheets, strict=True))
        flying = [
            start_motion(body.settings, rest[self._nodes_of(i)], sheet.mass, stepping)
            for i, (body, sheet) in enumerate(both)
        ]
        start = np.where(self._free[:, None], np.hstack(flying), [rest, 0.0 * rest] * 2)
        tracks, track = pin_tracks(
            [(body, body.settings.pin, sheet.pivots, sheet.pin) for body, sheet in both], stepping
        )
        return PointMasses(
            part, self._mass, 0.0 * self._mass, self._iterate, stepping, tracks, (track, rest), start, free
        )

    def obstacle(self) -> str | None:
        return None

    def mechanics(self) -> Mechanics:
        each = once_each(lambda sheet: SheetVibration.of(sheet, self._stepping.dt), self._sheets)
        mass, (surface, weights) = np.concatenate([vibration.mass for vibration in each]), self._surface(lined=True)

        def forces(slot: Slot) -> Forces:
            from warpsim.methods.cloth.small_steps import ClothForces  # late, since defining kernels takes time

            self._mass[:], self._energies = mass, [vibration.energy for vibration in each]
            self._touching = weights
            for body, cloth in zip(self._bodies, each, strict=True):
                if body is body.original and (cloth.eased < cloth.sheet.moduli).any() and not self._stepping.rehearsing:
                    notice(
                        f"{body.key}.fabric: small steps ease it to {cloth.eased.max():.3g} N/m until it stretches, "
                        'so it may give by 1% more; set solver.integrator = "bdf2" for its stiffness at any strain'
                    )
            self._forces = ClothForces(
                self._masses, each, self._first, self._leashes, self._creases, self._chambers, slot
            )
            return self._forces

        return Mechanics(
            part=self._masses.part,
            mass=mass,
            free=self._free,
            stiffness_share=np.concatenate([vibration.stiffness_share for vibration in each]),
            spectra=[vibration.spectrum for vibration in each for _ in range(vibration.sheet.part[-1] + 1)],
            node_weights=weights,
            frames=None,
            forces=forces,
            thin=True,
            surface=surface,
        )

    def linearised(self) -> "LinearisedCloth":
        from warpsim.adjoint.linearised import NodeLayout
        from warpsim.methods.cloth.linearised import LinearisedCloth

        masses, weights = self._masses, sparse.csr_array(sparse.eye_array(len(self._mass)))
        layout = NodeLayout(
            masses.nodes, masses.clock[0], self._first, masses.part, self._mass, self._free, masses.spins, weights
        )
        return LinearisedCloth(layout, self._sheets, masses, self._shell, self._forces, self._stepping.h)

    def restart_history(self) -> None:
        self._masses.restart_history()

    def scale_history(self, ratio: float) -> None:
        self._masses.scale_history(ratio)

    def stop(self) -> None:
        self._masses.stop()

    def predict(self) -> None:
        self._masses.predict()
        if self._creases:
            self._creases.crease(self._iterate.start, self._shell.folds)
        if self._chambers:
            self._chambers.predict()
        self._shell.remember(self._iterate.start)
        if self._leashes:
            self._leashes.aim(self._masses.nodes, self._iterate)

    def _add_gradient(self) -> None:
        self._shell.add_gradient(self._iterate.start, self._iterate.delta, self._iterate.gradient)
        if self._leashes:
            self._leashes.add_gradient(self._iterate)
        if self._chambers:
            self._chambers.add_gradient(self._iterate.start, self._iterate.delta, self._iterate.gradient)

    def place_proxy(self, views: ProxyViews) -> None:
        self._masses.copy_centres(views.centre)
        self._jacobian.add_to_points(self._iterate.start, views.position, keep=0.0)

    def finish(self) -> None:
        self._masses.finish()

    def skin(self) -> None:
        launch(kernels.carry, len(self.points), [*self._carried, self._masses.nodes.position, self.points])

    def velocities(self) -> wp.array:
        corners, weights = self._carried[0].view(wp.int32), self._carried[1].view(wp.float64)
        velocities = wp.zeros_like(self.points)
        launch(embedding.interpolate, len(velocities), [corners, weights, self._masses.nodes.velocity, velocities])
        return velocities

    def measure(self) -> Measures:
        x, creases = self._masses.nodes.position.numpy(), self._creases
        rests = [creases.rests_of(i) if creases else None for i in range(len(self._energies))]
        each = (energy(x[self._nodes_of(i)], rests[i]) for i, energy in enumerate(self._energies))
        return self._masses.measures(sum(each))

    def structure(self, body: int) -> Structure:
        sheet, nodes = self._sheets[body], np.array(self._masses.nodes.position.numpy()[self._nodes_of(body)])
        links, strain = np.sort(ring_links(sheet.triangles), axis=1), strain_at_nodes(sheet, nodes)
        shown = sheet.visible.of(strain[:, None])[:, 0]
        return Structure(
            nodes, np.zeros((0, 4), np.int64), np.flatnonzero(~sheet.free), shown, links[distinct_rows(links)[0]]
        )

    def read_actuator(self, bodies: list[int], name: str) -> Floats:
        assert self._chambers
        return self._chambers.read(bodies, name, self._masses.nodes.position.numpy())

    def servo_stiffness(self, body: int, name: str) -> float:
        assert self._chambers
        return self._chambers.servo_stiffness(body, name)

    def _inner_forces(self) -> Floats:
        """The force of the fabric and the chambers on each node, between steps."""
        masses = self._masses
        x, move = masses.nodes.position.numpy(), self._stepping.dt * masses.nodes.velocity.numpy()
        local = x - x[np.searchsorted(masses.part, masses.part)]  # from each part's first node, for float32's sake
        position, before, moves = (upload(np.pad(a, ((0, 0), (0, 1))), wp.vec4) for a in (local, local - move, move))
        gradient = wp.zeros_like(position)
        if self._forces:
            self._forces.add_gradient_between_steps(position, gradient)
        else:
            self._shell.remember(before)
            self._shell.add_gradient(before, moves, gradient, everywhere=True)
        if self._chambers:
            self._chambers.predict()
            self._chambers.add_gradient(position, wp.zeros_like(position), gradient)
        return -np.array(gradient.numpy()[:, :3], float)

    def pin_loads(self, on_surface: Floats, on_nodes: Floats) -> PinLoads:
        return self._masses.pin_loads(self._inner_forces() + on_nodes + self._touching.T @ on_surface)

    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        carried = self._sheets[body].visible[np.array([vertex])]
        share = totals(carried.nodes[0] + self._first[body], carried.weights[0], len(self._mass))
        return self._masses.strike(share, velocity - share @ self._masses.nodes.velocity.numpy())

    def set_state(self, bodies: list[int], positions: Floats | None, velocities: Floats | None) -> None:
        x, v = np.array(self._masses.nodes.position.numpy()), np.array(self._masses.nodes.velocity.numpy())
        for nodal, given in ((x, positions), (v, velocities)):
            for body, values in zip(bodies, () if given is None else given, strict=False):
                nodal[self._nodes_of(body)] = self._sheets[body].source.of(values)
        nodes = np.concatenate([np.arange(len(x))[self._nodes_of(body)] for body in bodies])
        self._masses.set_motion(nodes, x[nodes], v[nodes])

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        sheet, share = self._sheets[body], np.zeros(len(self._mass))
        held = sheet.visible.nodes[vertex, sheet.visible.weights[vertex].argmax()]
        edges = dijkstra(adjacency(len(sheet.nodes), ring_links(sheet.triangles)), indices=held, unweighted=True)
        share[self._nodes_of(body)] = sheet.mass * np.maximum(1.0 - edges / GRAB_REACH, 0.0)
        return self._masses.grab(point, share)

    def state(self) -> dict[str, StateArray]:
        openings = {"openings": StateArray(self._leashes.openings, self._masses.part)} if self._leashes else {}
        return self._masses.state() | openings | ({"creases": self._creases.state} if self._creases else {})


def _creases(bodies: list[PlacedBody], sheets: list[Sheet], hinges: list[Hinges], first_part: Ints) -> "Creases | None":
    if not any(body.settings.yield_strain for body in bodies):
        return None
    from warpsim.methods.cloth.creases import Creases

    return Creases(bodies, sheets, hinges, first_part)


def _chambers(bodies: list[PlacedBody], sheets: list[Sheet], first: Ints, stepping: Stepping) -> "Actuators | None":
    if not any(body.settings.chamber for body in bodies):
        return None
    from warpsim.methods.cloth.chambers import cloth_chambers

    return cloth_chambers(bodies, sheets, first, stepping)
