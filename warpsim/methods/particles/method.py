"""The particle method's step, and its side of the method protocol."""

from functools import partial
from typing import Any

import numpy as np
import warp as wp
from scipy import sparse
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, offsets, totals
from warpsim.contact.surface import Exposed
from warpsim.device import reader
from warpsim.kernels import particles as kernels
from warpsim.kernels.chunks import POINT, TURN
from warpsim.kernels.lanes import lane_threads
from warpsim.linalg.choice import linear_solver
from warpsim.methods.particles.body import tie_tensors
from warpsim.methods.particles.packing import Packed
from warpsim.methods.particles.response import LocalGlobal
from warpsim.methods.particles.skinning import ParticleSkin
from warpsim.methods.points import PointMasses, flight
from warpsim.methods.protocol import Binding, Measures, Posture, Stepping, Structure
from warpsim.methods.readings import surface_strain, volume_now
from warpsim.scene.placement import PlacedBody
from warpsim.scene.tracks import upload_tracks
from warpsim.solver.unknowns import Unknowns, new_iterate


class Ellipsoids:
    """Each particle is one point of the proxy, which turns with it."""

    def __init__(self, inertia: Floats, stiffness: Floats) -> None:
        self.give: Floats = 1.0 / (inertia + stiffness)
        self.inertia, self.movable = inertia, inertia > 0

    def follow(self, values: wp.array, aim: int, chosen: Any, flow: Any) -> None:
        wp.launch(kernels.follow, chosen.threads, [chosen, values, aim, flow])

    def spread(self, chosen: Any, flow: Any, gradient: wp.array) -> None:
        wp.launch(kernels.spread, chosen.threads, [chosen, flow.force, flow.torque, gradient])


class Particles:
    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._stepping, self._scheme = stepping, stepping.scheme()
        packed = self._packed = Packed(bodies, stepping)
        count = self._count = len(packed.mass)
        inertia, laplacian = packed.mass / stepping.h**2, packed.laplacian()
        self._iterate = new_iterate(np.r_[inertia, np.zeros(count)], np.ones(2 * count, bool), turns=True)
        self._tracks = upload_tracks(
            [
                (pin, body.from_original(pivot))
                for body, own in packed.both()
                for pin, pivot in zip(body.settings.pin, own.pivots, strict=True)
            ]
        )
        self._masses, self._particles = self._start_state(), packed.upload(stepping.dt)
        self._positions = reader(self._masses.nodes.position)
        self._remember_strains(0.0)
        linear = linear_solver(
            sparse.csr_array(laplacian + sparse.diags_array(inertia)), self._masses.islands, stepping.solver.linear
        )
        self._response = LocalGlobal(
            self._particles, packed.pairs, packed.join(lambda own: tie_tensors(own.ties, own.graph.centre)), linear
        )
        self._skin = ParticleSkin(bodies, [own.graph for own in packed.prepared])
        self._first_point = offsets([len(own.graph.visible) for own in packed.prepared])

        self.capturable = linear.capturable
        self.info = [own.info for own in packed.prepared]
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
            carriers=Ellipsoids(inertia, laplacian.diagonal()),
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            respond=self._response.solve,
            anchored=np.bincount(packed.part[packed.tied.nodes[:, 0]], minlength=packed.part[-1] + 1) > 0,
        )

    def _start_state(self) -> PointMasses:
        packed, stepping = self._packed, self._stepping
        rests = [(body.settings, body.from_original(own.graph.centre), own.graph.mass) for body, own in packed.both()]
        start = np.array(
            [np.hstack([flight(*own, time, stepping.gravity) for own in rests]) for time in (0.0, -stepping.dt)]
        )
        unheld = np.full(self._count, -1), packed.centre
        return PointMasses(packed.part, packed.mass, self._iterate, stepping, self._tracks, unheld, start)

    def _remember_strains(self, blend: float) -> None:
        wp.launch(
            kernels.remember_strains, len(self._packed.pairs), [blend, self._masses.nodes.position, self._particles]
        )

    def predict(self) -> None:
        particles = self._particles
        self._masses.predict()
        wp.launch(kernels.predict, self._count, [self._scheme, particles, self._iterate])
        wp.launch(
            kernels.aim_ties, len(particles.ties), [self._tracks, self._stepping.time, self._masses.nodes, particles]
        )
        wp.launch(kernels.lay_out_bonds, len(particles.bonds), [particles])
        self._response.linearise(self._iterate.turning)

    def _add_gradient(self) -> None:
        particles, iterate = self._particles, self._iterate
        ends, work, torque = particles.ends, particles.work, particles.torque
        wp.launch(kernels.try_turns, self._count, [iterate.delta, particles.coasted, particles.trial, torque])
        wp.launch(kernels.gather_bonds, len(ends), [ends, iterate.position, particles.trial, work])
        wp.launch(kernels.evaluate_bonds, lane_threads(len(ends)), [particles.model, work])
        wp.launch(kernels.scatter_bonds, len(ends), [ends, work, iterate.gradient, torque])
        wp.launch(kernels.add_ties, len(particles.ties), [particles, iterate.position, iterate.gradient])
        wp.launch(kernels.add_torques, self._count, [torque, iterate.delta, iterate.gradient])

    def expose(self, exposed: Exposed) -> None:
        self._masses.copy_centres(exposed.centre)
        wp.launch(
            kernels.expose,
            self._count,
            [self._particles, self._iterate.start, exposed.position, exposed.shape, exposed.carried_turn],
        )

    def finish(self) -> None:
        self._masses.finish()
        wp.launch(kernels.finish, self._count, [self._scheme, self._iterate, self._particles])
        self._remember_strains(self._stepping.blend)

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
                volume_now(body, self._visible(i), own.graph.volume.sum())
                for i, (body, own) in enumerate(packed.both())
            ),
        )

    def _centres(self, body: int) -> Floats:
        return np.array(self._positions()[self._packed.first[body] : self._packed.first[body + 1]])

    def structure(self, body: int) -> Structure:
        own, strain = self._packed.prepared[body], surface_strain(self._packed.bodies[body], self._visible(body))
        return Structure(
            self._centres(body),
            np.zeros((0, 4), np.int64),
            np.unique(own.ties.on.nodes[:, 0]),
            strain,
            own.graph.bonds.pairs,
        )

    def posture(self, body: int) -> None:
        """Its particles are joints only of a skin; see `binding`."""

    def binding(self, body: int) -> Binding:
        packed, own = self._packed, slice(*self._packed.first[body : body + 2])
        back = packed.bodies[body].turn_from_original

        def posture(turns: Floats, centres: Floats) -> Posture:
            matrices = np.tile(np.eye(4), (len(centres), 1, 1))
            matrices[:, :3, :3], matrices[:, :3, 3] = turns, centres
            return Posture([f"particle_{i}" for i in range(len(centres))], np.full(len(centres), -1), matrices)

        def now() -> Posture:
            turns = Rotation.from_quat(self._particles.spin.numpy()["orientation"][own]).as_matrix()
            return posture(turns @ back.T, self._centres(body))

        normals = partial(self._skin.normals, body)
        return Binding(
            packed.prepared[body].graph.visible,
            posture(np.eye(3), packed.centre[own]),
            now,
            lambda at, rest: normals(at, rest @ back),
        )

    def grab(self, body: int, vertex: int) -> None:
        carried = self._packed.prepared[body].graph.visible[np.array([vertex])]
        self._masses.grab(
            self._visible(body)[vertex],
            totals(carried.nodes[0] + self._packed.first[body], carried.weights[0], self._count),
        )

    def drag(self, target: Floats) -> None:
        self._masses.drag(target)

    def release(self) -> None:
        self._masses.release()

    def state(self) -> dict[str, wp.array]:
        return self._masses.state() | {"spin": self._particles.spin, "strains": self._particles.strains}
