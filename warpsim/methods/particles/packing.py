"""All bodies as one graph on the device, and the constant matrix of its global step (Choi and Lee, Eq. 8 and 12)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import warp as wp
from scipy import sparse
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Ints, offsets
from warpsim.contact.surface import Surface
from warpsim.geometry.volume import Embedding
from warpsim.kernels.core.lanes import padded_count
from warpsim.kernels.particles import bonds as kernels
from warpsim.methods.particles.body import Prepared, prepare_body
from warpsim.methods.particles.stiffness import sag_strains
from warpsim.methods.particles.touching import body_surface
from warpsim.runtime.device import assemble, upload, upload_records, zeros
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.stepping import Stepping, kept_stiffness


def _prepare(body: PlacedBody, stepping: Stepping) -> Prepared:
    prepared = prepare_body(body, stepping.gravity)
    if not (prepared.pivots or body.settings.yield_strain):
        kept = kept_stiffness(prepared.info.frequencies_hz, stepping.usual_h, body)
        prepared = replace(prepared, graph=prepared.graph.stiffened(kept))
    if body.settings.sag_free and len(prepared.relaxation):
        prepared = replace(prepared, sag=sag_strains(body, prepared.graph, prepared.ties, stepping.gravity))
    return prepared


class PackedParticles:
    """A copy is its original's graph, with every particle turned."""

    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self.bodies, self.prepared = bodies, prepare_each(bodies, lambda body: _prepare(body, stepping))
        self.sizes = [len(prepared.graph.mass) for prepared in self.prepared]
        self.first = offsets(self.sizes)
        self.part = self._numbered(
            lambda prepared: prepared.graph.part, offsets([prepared.graph.part[-1] + 1 for prepared in self.prepared])
        )
        self.pairs = self._numbered(lambda prepared: prepared.graph.bonds.pairs, self.first)
        self.tied = Embedding(
            self._numbered(lambda prepared: prepared.ties.on.nodes, self.first),
            self.join(lambda prepared: prepared.ties.on.weights),
        )
        self.anchored = np.bincount(self.part[self.tied.nodes[:, 0]], minlength=self.part[-1] + 1) > 0
        self.mass, self.inertia = (
            self.join(lambda prepared: prepared.graph.mass),
            self.join(lambda prepared: prepared.graph.inertia),
        )
        self.centre = np.concatenate([body.from_original(prepared.graph.centre) for body, prepared in self.both()])
        self.turn = np.repeat([body.turn_from_original for body in bodies], self.sizes, axis=0)
        self.rate = self.join(lambda prepared: prepared.relaxation) / stepping.rate_h
        self.stiffness = self.join(lambda prepared: prepared.graph.bonds.stiffness) * (1.0 + self.rate)

    def both(self) -> list[tuple[PlacedBody, Prepared]]:
        return list(zip(self.bodies, self.prepared, strict=True))

    def join(self, of_body: Callable[[Prepared], Floats]) -> Floats:
        return np.concatenate([of_body(prepared) for prepared in self.prepared])

    def _numbered(self, of_body: Callable[[Prepared], Ints], first: Ints) -> Ints:
        return np.concatenate(
            [of_body(prepared) + start for prepared, start in zip(self.prepared, first, strict=False)]
        )

    def laplacian(self) -> sparse.csr_array:
        """The Hessian of bonds and ties in the centres, with the turns held."""
        count = len(self.pairs)
        spans = sparse.csr_array(
            (np.tile([-1.0, 1.0], count), self.pairs.ravel(), 2 * np.arange(count + 1)), (count, len(self.mass))
        )
        tied, holding = (
            self.tied.matrix(len(self.mass)),
            self.join(lambda prepared: prepared.ties.stiffness * prepared.ties.moves),
        )
        return sparse.csr_array((spans.T * self.stiffness) @ spans + (tied.T * holding) @ tied)

    def surface(self) -> Surface:
        return Surface.join(
            [
                body_surface(body, prepared.graph, prepared.skin, prepared.shape, prepared.area)
                for body, prepared in self.both()
            ]
        )

    def upload(self, stepping: Stepping) -> kernels.Particles:
        dt = stepping.dt
        count, rest = len(self.mass), self.join(lambda prepared: prepared.graph.centre)
        spin = np.repeat([body.settings.angular_velocity for body in self.bodies], self.sizes, axis=0)
        momenta = [
            np.einsum("nij,njk,nlk,nl->ni", turn, self.inertia, turn, spin)
            for turn in (self.turn, Rotation.from_rotvec(-dt * spin).as_matrix() @ self.turn)
        ]
        orientation = Rotation.from_matrix(self.turn).as_quat()
        (a, b), place = self.pairs.T, self.join(lambda prepared: prepared.graph.bonds.place)
        yielding = np.repeat([body.settings.yield_strain or 0.0 for body in self.bodies], self.sizes)[a]
        bonds = upload_records(
            kernels.Bond,
            a=a,
            b=b,
            arm_a=place - rest[a],
            arm_b=place - rest[b],
            stiffness=self.stiffness,
            bending=self.join(lambda prepared: prepared.graph.bonds.bending) * (1.0 + self.rate)[:, None, None],
            viscous=self.rate / (1.0 + self.rate),
            yield_energy=0.5 * self.stiffness * yielding**2 * np.square(rest[b] - rest[a]).sum(axis=1),
        )
        return assemble(
            kernels.Particles,
            inertia=upload(self.inertia, wp.mat33),
            shape=upload(self.join(lambda prepared: prepared.shape), wp.mat33),
            spin=upload_records(
                kernels.Spin,
                orientation=orientation,
                last_turn=-stepping.past(-dt * spin, spin),
                momentum=momenta[0],
                last_momentum=momenta[1],
            ),
            coast=wp.zeros(count, wp.vec3),
            coasted=wp.zeros(count, wp.quat),
            **zeros(count, wp.vec4, "trial", "torque"),
            bonds=bonds,
            strains=upload_records(
                kernels.Strain,
                plastic_gap=0.0 - self.join(lambda prepared: prepared.start_strain(0)),
                plastic_bend=0.0 - 0.5 * self.join(lambda prepared: prepared.start_strain(1)),
            ),
            ends=upload(self.pairs, wp.vec2i),
            model=wp.zeros(padded_count(len(a)) * kernels.MODEL_ROWS, float),
            work=wp.zeros(padded_count(len(a)) * kernels.WORK_ROWS, float),
            ties=self._ties(),
            goals=wp.zeros(len(self.tied), wp.vec3),
        )

    def _ties(self) -> wp.array:
        rests = [
            body.from_original(prepared.ties.rest - prepared.start_strain(2))
            - np.outer(1.0 - prepared.ties.moves, body.from_original(np.zeros(3)))
            for body, prepared in self.both()
        ]
        return upload_records(
            kernels.PinTie,
            track=self._numbered(
                lambda prepared: prepared.ties.pin, offsets([len(prepared.pivots) for prepared in self.prepared])
            ),
            part=self.part[self.tied.nodes[:, 0]],
            particles=self.tied.nodes,
            weights=self.tied.weights,
            arms=np.pad(
                self.join(lambda prepared: prepared.ties.arms(prepared.graph.centre)), ((0, 0), (0, 0), (0, 1))
            ),
            moves=self.join(lambda prepared: prepared.ties.moves),
            rest=np.concatenate(rests),
            stiffness=self.join(lambda prepared: prepared.ties.stiffness),
        )
