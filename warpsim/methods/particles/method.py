"""The particle method's step, and its side of the method protocol."""

from functools import cached_property, partial

import numpy as np
import warp as wp
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, offsets, skew, totals
from warpsim.contact.surface import ProxyViews
from warpsim.explicit.mechanics import Mechanics
from warpsim.forces.grab import Release
from warpsim.forces.loads import VertexWeights
from warpsim.forces.reactions import PinLoads
from warpsim.kernels.core.chunks import POINT, TURN
from warpsim.kernels.core.lanes import LANES
from warpsim.kernels.core.launches import lane_threads, launch
from warpsim.kernels.forces import loads
from warpsim.kernels.particles import bonds as kernels
from warpsim.linalg.choice import scalar_solver
from warpsim.meshing.readings import rigid_fits, surface_strain, volume_now
from warpsim.methods.particles.local_global import BOND, LocalGlobal
from warpsim.methods.particles.packing import PackedParticles
from warpsim.methods.particles.reactions import particle_pin_loads
from warpsim.methods.particles.skinning import ParticleSkin
from warpsim.methods.particles.ties import tie_tensors
from warpsim.methods.particles.touching import ParticleJacobian
from warpsim.methods.particles.turned import turned_particles
from warpsim.methods.point_masses import PointMasses, start_motion
from warpsim.protocol import Binding, Measures, SkeletonPose, Structure
from warpsim.runtime.device import reader
from warpsim.runtime.state import StateArray
from warpsim.runtime.threads import launch_shared
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping, scaled_past
from warpsim.solver.turned import TurnedHessian
from warpsim.solver.unknowns import Unknowns, new_iterate

NEAR_VERTICES = 40


class ParticleMethod:
    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._stepping, self._scheme = stepping, stepping.scheme()
        packed = self._packed = PackedParticles(bodies, stepping)
        count = self._count = len(packed.mass)
        inertia, laplacian = packed.mass / stepping.h**2, packed.laplacian()
        self._iterate = new_iterate(np.r_[inertia, np.zeros(count)], np.ones(2 * count, bool), turns=True, gibbs=0.5)
        pins = [(body, pin) for body in bodies for pin in body.settings.pin]
        pivots = [body.from_original(pivot) for body, prepared in packed.both() for pivot in prepared.pivots]
        self._tracks = stepping.commands.tracks([(*pin, pivot) for pin, pivot in zip(pins, pivots, strict=True)])
        self._masses, self._particles = self._start_state(laplacian.diagonal()), packed.upload(stepping)
        self._positions = reader(self._masses.nodes.position)
        self._remember_strains(0.0)
        self._awake = wp.ones(len(packed.anchored), int)
        linear = scalar_solver(
            sparse.csr_array(laplacian + sparse.diags_array(inertia)), packed.part, self._awake, stepping.solver.linear
        )
        self._local_global = LocalGlobal(
            self._particles,
            packed.pairs,
            packed.part,
            packed.join(lambda prepared: tie_tensors(prepared.ties, prepared.graph.centre)),
            linear,
        )
        self._polar = None
        polar = np.repeat(
            [body.settings.fits == "polar" for body in bodies], [len(o.graph.mass) for o in packed.prepared]
        )
        if polar.any():
            from warpsim.methods.particles.polar import PolarRounds  # late, since defining kernels takes time

            self._polar = PolarRounds(polar, self._local_global, self._particles, self._iterate)
        self._turned = turned_particles(packed, stepping, self._awake)
        self._sweeps = not self._turned or stepping.touching or bool(packed.part[-1])
        self._skin = ParticleSkin(bodies, [prepared.graph for prepared in packed.prepared])
        self._weights = VertexWeights(lambda: self._carrying)
        self._first_point = offsets([len(prepared.graph.visible) for prepared in packed.prepared])

        touching = [(prepared.graph, prepared.skin) for prepared in packed.prepared]
        self._jacobian = ParticleJacobian(touching, inertia, laplacian.diagonal(), self._iterate)

        self.info = [prepared.info for prepared in packed.prepared]
        self.points = wp.zeros(self._skin.count, wp.vec3d)
        self.surface = packed.surface()
        gyration = np.einsum("nii->n", packed.inertia) / (3.0 * packed.mass)
        self.unknowns: Unknowns | None = Unknowns(
            part=np.tile(packed.part, 2),
            kind=np.repeat([POINT, TURN], count),
            nodes=np.tile(packed.centre, (2, 1)),
            free=np.ones(2 * count, bool),
            inertia=np.r_[inertia, gyration * inertia],
            stiffness=np.r_[laplacian.diagonal(), 4.0 * gyration * laplacian.diagonal()],
            jacobian=self._jacobian,
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            precondition=self._precondition,
            from_vertices=self._from_vertices,
            awake=self._awake,
            pushed=self._masses.sums.pushed,
            anchored=packed.anchored,
            align=partial(self._align, self._turned) if self._turned else None,
        )

    def _start_state(self, stiffness: Floats) -> PointMasses:
        packed, stepping = self._packed, self._stepping
        rests = [
            (body.settings, body.from_original(prepared.graph.centre), prepared.graph.mass)
            for body, prepared in packed.both()
        ]
        start = np.hstack([start_motion(*rest, stepping) for rest in rests])
        unheld = np.full(self._count, -1), packed.centre
        return PointMasses(
            packed.part, packed.mass, stiffness, self._iterate, stepping, self._tracks, unheld, start, ~packed.anchored
        )

    def _remember_strains(self, carryover: float) -> None:
        launch(
            kernels.remember_strains, len(self._packed.pairs), [carryover, self._masses.nodes.position, self._particles]
        )

    def predict(self) -> None:
        particles = self._particles
        self._masses.components.per_chunk(kernels.add_spins, particles, self._masses.sums)
        self._masses.predict()
        self._masses.components.per_chunk(
            kernels.predict, self._scheme, self._masses.nodes.spin, particles, self._iterate
        )
        launch(
            kernels.aim_ties, len(particles.ties), [self._tracks, self._stepping.time, self._masses.nodes, particles]
        )
        launch(kernels.lay_out_bonds, len(particles.bonds), [particles])
        if self._sweeps:
            self._local_global.linearise(self._iterate.turning)
        if self._polar:
            self._awake.fill_(1)
            self._polar.take(self._add_gradient)

    def _align(self, turned: TurnedHessian) -> None:
        arguments = [turned.nodes, self._iterate.delta, self._particles.coasted, turned.turns]
        launch(kernels.read_turns, len(turned.nodes), arguments)

    def _precondition(self, force: wp.array, move: wp.array) -> None:
        if self._turned:
            self._turned.take(force)
        if self._sweeps:
            self._local_global.solve(force, move)
        if self._turned:
            self._turned.solve(move, move)

    def _add_gradient(self) -> None:
        particles, iterate = self._particles, self._iterate
        ends, work, torque = particles.ends, particles.work, particles.torque
        launch_shared(kernels.try_turns, self._count, [iterate.delta, particles.coasted, particles.trial, torque], BOND)
        arguments = [ends, iterate.position, particles.trial, particles.model, work]
        launch_shared(kernels.evaluate_bonds, lane_threads(len(ends)), arguments, 2 * LANES * BOND)
        runs, lengths = self._local_global.bond_runs
        launch_shared(kernels.scatter_bonds, len(lengths), [runs, ends, work, iterate.gradient, torque], BOND * lengths)
        launch(kernels.add_ties, len(particles.ties), [particles, iterate.position, iterate.gradient])
        launch_shared(kernels.add_torques, self._count, [torque, iterate.delta, iterate.gradient], BOND)

    def place_proxy(self, views: ProxyViews) -> None:
        self._masses.copy_centres(views.centre)
        self._jacobian.place(self._particles, views)

    def finish(self) -> None:
        masses, per_chunk = self._masses, self._masses.components.per_chunk
        per_chunk(kernels.finish, self._scheme, self._iterate, self._particles, masses.sums)
        per_chunk(kernels.add_spins, self._particles, masses.sums)
        masses.finish()
        per_chunk(kernels.correct_spins, masses.sums, self._particles)
        self._remember_strains(self._stepping.rate_carryover)

    def obstacle(self) -> str | None:
        settings = [body.settings for body in self._packed.bodies]
        if self._packed.anchored.any():
            return "pinned particles"
        for key in ("yield_strain", "sag_free"):
            if any(getattr(keys, key) for keys in settings):
                return f"particles with {key}"
        return "fits = 'polar'" if self._polar else None

    def mechanics(self) -> Mechanics:
        from warpsim.methods.particles.small_steps import particle_mechanics  # late, since defining kernels takes time

        return particle_mechanics(self._packed, self._masses, self._particles, partial(self._remember_strains, 0.0))

    def restart_history(self) -> None:
        self._masses.restart_history()
        spins = np.array(self._particles.spin.numpy())
        turn = Rotation.from_quat(spins["orientation"]).as_matrix()
        omega = np.linalg.solve(turn @ self._packed.inertia @ turn.mT, spins["momentum"][..., None])[..., 0]
        spins["last_momentum"], spins["last_turn"] = (
            spins["momentum"],
            -self._stepping.past(-self._stepping.dt * omega, omega),
        )
        self._particles.spin.assign(spins)
        self._remember_strains(0.0)

    def scale_history(self, ratio: float) -> None:
        self._masses.scale_history(ratio)
        spins = np.array(self._particles.spin.numpy())
        spins["last_turn"] *= ratio
        spins["last_momentum"] = scaled_past(spins["momentum"], spins["last_momentum"], ratio)
        self._particles.spin.assign(spins)
        self._remember_strains(0.0)

    def stop(self) -> None:
        spins = np.array(self._particles.spin.numpy())
        spins["momentum"] = 0.0
        self._particles.spin.assign(spins)
        self._masses.stop()
        self.scale_history(0.0)

    def skin(self) -> None:
        self._skin.positions(self._particles, self._masses.nodes, self.points)

    def failed_body(self) -> int | None:
        sizes = np.abs(self._positions())
        if sizes.max() < 1e30:
            return None
        return int(np.searchsorted(self._packed.first, (sizes.max(axis=1) < 1e30).argmin(), "right")) - 1

    def velocities(self) -> wp.array:
        return self._skin.velocities(self._particles, self._masses.nodes)

    def _visible(self, body: int) -> Floats:
        return np.array(self.points[int(self._first_point[body]) : int(self._first_point[body + 1])].numpy())

    def measure(self) -> Measures:
        packed, nodes = self._packed, self._masses.nodes
        x, v, spin = nodes.position.numpy(), nodes.velocity.numpy(), self._particles.spin.numpy()
        momentum = np.array(spin["momentum"], float)
        local = Rotation.from_quat(np.nan_to_num(spin["orientation"], nan=1.0)).apply(momentum, inverse=True)
        bonds, strains = self._particles.bonds.numpy(), self._particles.strains.numpy()
        gap, bend = (np.array(strains[name] - strains[f"plastic_{name}"], float) for name in ("gap", "bend"))
        stored = 0.5 * packed.stiffness * np.square(gap).sum(axis=1) + 2.0 * np.einsum(
            "bi,bij,bj->b", bend, bonds["bending"], bend
        )
        return Measures(
            kinetic=0.5
            * float(
                packed.mass @ np.square(v).sum(axis=1)
                + (local * np.linalg.solve(packed.inertia, local[..., None])[..., 0]).sum()
            ),
            elastic=float((stored / (1.0 + packed.rate)).sum()),
            gravitational=-float(packed.mass @ x @ self._stepping.gravity),
            momentum=packed.mass @ v,
            angular_momentum=packed.mass @ np.cross(x, v) + momentum.sum(axis=0),
            volume=sum(
                volume_now(body, self._visible(i), prepared.graph.volume.sum())
                for i, (body, prepared) in enumerate(packed.both())
            ),
        )

    def _centres(self, body: int) -> Floats:
        return np.array(self._positions()[self._packed.first[body] : self._packed.first[body + 1]])

    def structure(self, body: int) -> Structure:
        prepared, strain = self._packed.prepared[body], surface_strain(self._packed.bodies[body], self._visible(body))
        tied = np.unique(prepared.ties.on.nodes[:, 0])
        return Structure(self._centres(body), np.zeros((0, 4), np.int64), tied, strain, prepared.graph.bonds.pairs)

    def binding(self, body: int) -> Binding:
        packed, rows = self._packed, slice(*self._packed.first[body : body + 2])
        back = packed.bodies[body].turn_from_original

        def pose(turns: Floats, centres: Floats) -> SkeletonPose:
            matrices = np.tile(np.eye(4), (len(centres), 1, 1))
            matrices[:, :3, :3], matrices[:, :3, 3] = turns, centres
            return SkeletonPose([f"particle_{i}" for i in range(len(centres))], np.full(len(centres), -1), matrices)

        def now() -> SkeletonPose:
            turns = Rotation.from_quat(self._particles.spin.numpy()["orientation"][rows]).as_matrix()
            return pose(turns @ back.T, self._centres(body))

        normals = partial(self._skin.normals, body)
        start = pose(np.eye(3), packed.centre[rows])
        return Binding(packed.prepared[body].graph.visible, start, now, lambda at, rest: normals(at, rest @ back))

    @cached_property
    def _carrying(self) -> sparse.csr_array:
        """Visible vertices by particles."""
        return sparse.csr_array(
            sparse.block_diag(
                [prepared.graph.visible.matrix(len(prepared.graph.mass)) for prepared in self._packed.prepared]
            )
        )

    def _from_vertices(self, points: wp.array, forces: wp.array, on_nodes: wp.array) -> None:
        self._weights.spread(points, forces, on_nodes)
        arguments = [self._weights.rows, points, forces, self.points, self._masses.nodes.position]
        launch(loads.spread_torques, len(points), [*arguments, on_nodes[self._count :]])

    def pin_loads(self, on_surface: Floats, on_nodes: Floats) -> PinLoads:
        return particle_pin_loads(self._packed, self._particles, self._masses, self._stepping, (on_surface, on_nodes))

    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        point = int(self._first_point[body]) + vertex
        return self._masses.strike(self._carrying[[point]].toarray()[0], velocity - self.velocities().numpy()[point])

    def set_state(self, bodies: list[int], positions: Floats | None, velocities: Floats | None) -> None:
        """Each particle moves rigidly with the vertices nearest to it."""
        spins, stepping = np.array(self._particles.spin.numpy()), self._stepping
        for row, body in enumerate(bodies):
            rows = np.arange(*self._packed.first[body : body + 2])
            centres, vertices, velocity = (
                self._centres(body),
                self._visible(body),
                self._masses.nodes.velocity.numpy()[rows],
            )
            near = np.reshape(KDTree(vertices).query(centres, min(NEAR_VERTICES, len(vertices)))[1], (len(rows), -1))
            if positions is not None:
                moves = rigid_fits(vertices[near], positions[row][near])
                centres, vertices = np.einsum("nij,nj->ni", moves[:, :3, :3], centres) + moves[:, :3, 3], positions[row]
                turned = Rotation.from_matrix(moves[:, :3, :3]) * Rotation.from_quat(spins["orientation"][rows])
                spins["orientation"][rows] = turned.as_quat()
            if velocities is not None:
                arms = vertices[near] - centres[:, None]
                twists = np.concatenate([np.broadcast_to(np.eye(3), (*arms.shape, 3)), -skew(arms)], axis=3).reshape(
                    len(rows), -1, 6
                )
                velocity, omega = np.split(
                    (np.linalg.pinv(twists) @ velocities[row][near].reshape(len(rows), -1, 1))[..., 0], 2, axis=1
                )
                turn = Rotation.from_quat(spins["orientation"][rows]).as_matrix()
                spins["momentum"][rows] = spins["last_momentum"][rows] = (
                    turn @ self._packed.inertia[rows] @ turn.mT @ omega[..., None]
                )[..., 0]
                spins["last_turn"][rows] = -stepping.past(-stepping.dt * omega, omega)
            self._masses.set_motion(rows, centres, velocity)
        self._particles.spin.assign(spins)
        self._remember_strains(0.0)

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        carried = self._packed.prepared[body].graph.visible[np.array([vertex])]
        share = totals(carried.nodes[0] + self._packed.first[body], carried.weights[0], self._count)
        return self._masses.grab(point, share)

    def state(self) -> dict[str, StateArray]:
        part = self._packed.part
        return self._masses.state() | {
            "spin": StateArray(self._particles.spin, part),
            "strains": StateArray(self._particles.strains, part[self._packed.pairs[:, 0]]),
        }
