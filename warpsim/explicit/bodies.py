"""The nodes and frames of all methods in one set of arrays, and the kick and the drift that move them."""

from collections.abc import Callable

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, offsets, ranks, totals
from warpsim.contact.surface import Collidable, ProxyViews, Surface
from warpsim.explicit.mechanics import LEAST_RATE, FrameTable, Mechanics, Slot, Spectrum, fewest_substeps
from warpsim.kernels.core.launches import launch, spanning_threads
from warpsim.kernels.explicit import clock, frames, nodes, parts, points, rolling, straying
from warpsim.linalg.components import Components
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.runtime.device import assemble, put_rows, upload, upload_records, view, zeros
from warpsim.runtime.threads import launch_shared
from warpsim.solver.stepping import Stepping

# The most substeps in a step, which bounds the cost of a frame: so many times the fewest, or else this many.
MOST_REFINEMENT, MOST_ANYWAY = 16, 256
KEPT_SUBSTEPS = 0.85, 1.5  # times the fewest that the bodies need, between which `Stepping.usual_substeps` serve
NODE, FRAME = 1.5e-9, 2e-8  # s, to kick or to drift one


class ExplicitBodies:
    """`surface` is that of the methods with these `mechanics`, and then that of what is `driven`."""

    def __init__(
        self, mechanics: list[Mechanics], driven: list[Collidable], surface: Surface, stepping: Stepping
    ) -> None:
        self._stepping, self.fewest = stepping, fewest_substeps(mechanics, stepping.dt)
        if KEPT_SUBSTEPS[0] * self.fewest <= stepping.usual_substeps <= KEPT_SUBSTEPS[1] * self.fewest:
            self.fewest = stepping.usual_substeps
        first_part = offsets(
            [len(method.spectra) for method in mechanics] + [len(obstacle.surface.parts) for obstacle in driven]
        )
        first_node = offsets(
            [len(method.part) for method in mechanics] + [len(obstacle.surface.part) for obstacle in driven]
        )
        self.dynamic, moved = int(first_part[len(mechanics)]), int(first_node[len(mechanics)])
        own_parts = [method.part for method in mechanics] + [obstacle.surface.part for obstacle in driven]
        part = np.concatenate([local + first for local, first in zip(own_parts, first_part, strict=False)])
        self.worlds = np.array([part.world for part in surface.parts])
        self.reuses_contacts = any(method.thin for method in mechanics)
        self.all_thin = all(method.thin for method in mechanics)
        self.clocks = self._new_clocks()
        self.parts = self._new_parts()

        def of_nodes(values: Callable[[Mechanics], Floats]) -> Floats:
            return np.pad(np.concatenate([values(method) for method in mechanics]), (0, len(part) - moved))

        inverse_mass = of_nodes(lambda method: method.free / method.mass)
        self.nodes = assemble(
            nodes.LumpedNodes,
            **zeros(len(part), wp.vec4, "position", "velocity", "gradient", "acceleration"),
            inverse_mass=upload(inverse_mass, float),
            rate_squared=wp.zeros(moved, float),
        )
        self._node_part, self._stiffness_share = part[:moved], of_nodes(lambda method: method.stiffness_share)[:moved]
        self.set_spectra([spectrum for method in mechanics for spectrum in method.spectra])
        self.dynamic_chunks, self._all_chunks = Components(part[:moved]), Components(part)
        self._path = [wp.zeros(moved * self.reuses_contacts, wp.vec4) for _ in range(2)]
        self._part_mass = upload(totals(part, of_nodes(lambda method: method.mass)), wp.float64)
        self.free: Flags = ~np.concatenate([method.held_parts() for method in mechanics])
        self.spins = assemble(
            rolling.Spins,
            free=upload(self.free, int),
            mass=upload(self._part_mass.numpy(), float),
            friction=upload([part.rolling_friction * stepping.rests for part in surface.parts[: self.dynamic]], float),
            hold=wp.zeros(self.dynamic, float),
            inertia=wp.zeros(self.dynamic, wp.mat33),
            **zeros(self.dynamic, wp.vec3, "momentum", "brake"),
        )
        weights = [method.node_weights for method in mechanics] + [
            sparse.eye_array(len(obstacle.surface.part)) for obstacle in driven
        ]
        node_weights = sparse.csr_array(sparse.block_diag(weights))
        self.freedom: Floats = abs(node_weights) @ (inverse_mass > 0)
        # For each point, the mass of the nodes near it.
        self.point_mass: Floats = abs(node_weights) @ of_nodes(lambda method: method.mass)

        first_point = offsets([matrix.shape[0] for matrix in weights])
        tables = [method.frames or _NO_FRAMES for method in mechanics]
        first_frame, first_row = offsets([len(t.modes) for t in tables]), offsets([len(t.basis) for t in tables])
        table = _joined(tables, first_point, first_frame, first_row)
        frame_part = np.concatenate(
            [part[first:][: len(t.modes)] for first, t in zip(first_node, tables, strict=False)]
        )
        self.frames = _new_frames(table, frame_part, surface.reach)
        self.points = assemble(
            points.CarriedPoints,
            node_weights=DeviceMatrix(node_weights).rows,
            first_influence=upload(offsets(np.bincount(table.point, minlength=len(surface.points))), int),
            influences=upload_records(points.FrameInfluence, frame=table.frame, row=table.row, weight=table.weight),
            basis=upload(table.basis, wp.vec4),
            arms=wp.zeros(len(table.point), wp.vec4),
            nodes=self.nodes,
            frames=self.frames,
        )
        radii = surface.reach if surface.reach.any() else np.zeros(0)
        self.ellipsoids: Floats = radii[:, None, None] ** 2 * np.eye(3)  # a ball, unless a frame carries it
        self.forces, self._states = [], []
        for index, of_method in enumerate(mechanics):
            part_range, node_range = first_part[index : index + 2], first_node[index : index + 2]
            slot = Slot(
                first_part=int(first_part[index]),
                first_node=int(first_node[index]),
                first_frame=int(first_frame[index]),
                first_row=int(first_row[index]),
                clocks=self.clocks,
                parts=self.parts,
                points=self.points,
                active=view(self.parts.active, part_range),
                relaxing=view(self.parts.relaxing, part_range),
                position=view(self.nodes.position, node_range),
                gradient=view(self.nodes.gradient, node_range),
            )
            self.forces.append(forces := of_method.forces(slot))
            motion = {
                "mass": upload(of_method.mass, wp.float64),
                "position": forces.position,
                "velocity": forces.velocity,
            }
            state = assemble(nodes.NodeState, first_node=slot.first_node, **motion)
            self._states.append((Components(of_method.part, slot.first_part), state))
            if len(self.ellipsoids) and of_method.frames and of_method.frames.ellipsoids is not None:
                self.ellipsoids[first_point[index] : first_point[index + 1]] = of_method.frames.ellipsoids
        self._driven = [
            (
                obstacle.place,
                int(first_node[index]),
                _new_views(view(self.parts.origin, first_part[index : index + 2]), obstacle),
            )
            for index, obstacle in enumerate(driven, len(mechanics))
        ]

    def _new_clocks(self) -> clock.Clocks:
        count = int(self.worlds.max()) + 1
        return assemble(
            clock.Clocks,
            dt=self._stepping.dt,
            fewest=self.fewest,
            most=max(MOST_REFINEMENT * self.fewest, MOST_ANYWAY),
            clock=upload_records(clock.Clock, fresh=np.ones(count)),
            longest_lifetime=self.reuses_contacts / LEAST_RATE,
            **zeros(count, float, "rate", "slide"),
            strayed=wp.zeros(count, int),
            **zeros(1, int, "running", "any_reusing"),
        )

    def _new_parts(self) -> parts.PartMotions:
        count = len(self.worlds)
        return assemble(
            parts.PartMotions,
            dynamic=self.dynamic,
            world=upload(self.worlds, int),
            **zeros(count, wp.vec3d, "origin", "velocity"),
            **zeros(count, int, "asleep", "active", "crushed"),
            **zeros(count, float, "kick", "node_speed", "frame_speed"),
            lag=wp.full(count, self._stepping.dt, float),
            relaxing=wp.zeros(count, wp.vec2),
        )

    def set_spectra(self, spectra: list[Spectrum]) -> None:
        """How each dynamic part vibrates. One that is too stiff for the fewest substeps asks for more."""
        substeps = [spectrum.substep(self._stepping.dt / self.fewest) for spectrum in spectra]
        lags, rates = np.transpose([(s.lag(h), s.rate_squared(h)) for s, h in zip(spectra, substeps, strict=True)])
        put_rows(self.parts.lag, slice(len(spectra)), lags)
        self.nodes.rate_squared.assign((self._stiffness_share * rates[self._node_part]).astype(np.float32))
        self._rates = np.sqrt(rates)

    def plan_for_new_spectra(self) -> None:
        """A step begins with as many substeps as the last one needed, which may no longer be enough."""
        rate = np.array(self.clocks.rate.numpy())
        np.maximum.at(rate, self.worlds[: self.dynamic], self._rates)
        self.clocks.rate.assign(rate)

    def load(self, applied: list[wp.array]) -> None:
        """Begin a step from the methods' state, with these loads on each."""
        launch(clock.begin, len(self.clocks.clock), [self.clocks])
        launch(parts.clear, len(self.worlds), [self.parts])
        gravity = wp.vec3(*self._stepping.gravity)
        for forces, (chunks, state), loads in zip(self.forces, self._states, applied, strict=True):
            forces.expose()
            chunks.per_chunk(nodes.sum_motion, state, self._part_mass, self.parts)
            chunks.per_chunk(nodes.load, state, gravity, loads, self.parts, self.nodes)
            forces.load(loads)
        self._resist_rolling()
        for place, first, views in self._driven:
            place(views)
            arguments = [first, self._stepping.dt, views.position, views.carried, self.nodes]
            launch(nodes.load_driven, len(views.position), arguments)

    def _resist_rolling(self) -> None:
        self.dynamic_chunks.per_chunk(rolling.add_nodes, self.nodes, self.spins)
        launch(rolling.add_frames, len(self.frames.part), [self.frames, self.spins])
        launch(rolling.resist, self.dynamic, [self._stepping.dt, self.spins])
        self.dynamic_chunks.per_chunk(rolling.brake_nodes, self.spins, self.nodes)
        launch(rolling.brake_frames, len(self.frames.part), [self.spins, self.frames])

    def begin_substep(self, reused: bool) -> None:
        launch(parts.begin_substep, len(self.worlds), [reused, self.clocks, self.parts])

    def remember_paths(self) -> None:
        """When the contacts are found."""
        for kept, now in zip(self._path, (self.nodes.position, self.nodes.velocity), strict=True):
            wp.copy(kept, now, count=len(kept))

    def choose_reuse(self, materials: wp.array) -> None:
        """After a drift: which worlds take their next substep with the same contacts."""
        self.dynamic_chunks.per_chunk(straying.watch, materials, *self._path, self.parts, self.nodes, self.clocks)
        launch(clock.choose_reuse, len(self.clocks.clock), [self.clocks])

    def add_forces(self) -> None:
        for forces in self.forces:
            forces.add_forces()

    def kick(self) -> None:
        self.dynamic_chunks.share_chunks(nodes.kick, self.parts, self.clocks, self.nodes, seconds=NODE)
        if count := len(self.frames.part):
            launch_shared(frames.kick, count, [self.parts, self.frames], FRAME)

    def drift(self) -> None:
        self._all_chunks.share_chunks(nodes.drift, self.clocks, self.parts, self.nodes, seconds=NODE)
        if count := len(self.frames.part):
            threads = spanning_threads(count)
            launch_shared(
                frames.drift, threads, [threads, self.clocks, self.parts, self.frames], FRAME * count / threads
            )

    def store(self) -> None:
        for forces, (chunks, state) in zip(self.forces, self._states, strict=True):
            chunks.per_chunk(nodes.store, self._stepping.dt, self.parts, self.nodes, state)
            forces.store()


_NONE: Ints = np.zeros(0, np.int64)
_NO_FRAMES = FrameTable(np.zeros((0, 3, 3)), _NONE, np.zeros((0, 4)), _NONE, _NONE, _NONE, np.zeros(0))


def _joined(tables: list[FrameTable], first_point: Ints, first_frame: Ints, first_row: Ints) -> FrameTable:
    def join(name: str, firsts: Ints | None = None) -> np.ndarray:
        return np.concatenate(
            [getattr(table, name) + (0 if firsts is None else firsts[i]) for i, table in enumerate(tables)]
        )

    numbers = join("point", first_point), join("frame", first_frame), join("row", first_row)
    return FrameTable(join("inertia"), join("modes"), join("basis"), *numbers, join("weight"))


def _new_frames(table: FrameTable, part: Ints, point_radius: Floats) -> frames.TurningFrames:
    count, first_mode, lengths = len(part), offsets(table.modes), np.linalg.norm(table.basis[:, :3], axis=1)
    radius, amplitude, modes = np.zeros(count), np.zeros(first_mode[-1]), table.modes[table.frame]
    np.maximum.at(radius, table.frame, lengths[table.row] + point_radius[table.point])
    rows, places = (np.repeat(first, modes) + ranks(modes) for first in (table.row + 1, first_mode[table.frame]))
    np.maximum.at(amplitude, places, lengths[rows])
    return assemble(
        frames.TurningFrames,
        part=upload(part, int),
        radius=upload(radius, float),
        body_compliance=upload(np.linalg.inv(table.inertia), wp.mat33),
        **zeros(count, wp.vec4, "orientation", "momentum", "modal_momentum", "gradient", "applied", "spin"),
        **zeros(count, wp.mat33, "axes", "compliance"),
        first_mode=upload(first_mode, int),
        **zeros(len(amplitude), float, "coordinate", "rate", "response"),
        amplitude=upload(amplitude, float),
    )


def _new_views(centre: wp.array, driven: Collidable) -> ProxyViews:
    unused = {"shape": wp.zeros(0, wp.mat33), "carried_turn": wp.zeros(0, wp.vec3), "spheres": wp.zeros(0, wp.vec4)}
    return ProxyViews(centre=centre, **zeros(len(driven.surface.part), wp.vec3, "position", "carried"), **unused)
