"""The hair method's step, and its side of the method protocol."""

from dataclasses import replace

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, offsets, totals
from warpsim.contact.jacobians import SparseJacobian
from warpsim.contact.surface import ContactPart, ProxyViews, Surface
from warpsim.explicit.mechanics import Forces, Mechanics, Slot
from warpsim.forces.grab import Release
from warpsim.forces.loads import VertexWeights
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.volume import Embedding, embed_at_nodes
from warpsim.kernels.core.chunks import INNER, POINT
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import embedding
from warpsim.linalg.choice import scalar_solver
from warpsim.linalg.matrix import held_apart
from warpsim.methods.hair.body import Groom, prepare_groom
from warpsim.methods.hair.rods import DeviceRods, RodArrays
from warpsim.methods.leashes import Leashes, WornNodes
from warpsim.methods.point_masses import PointMasses, pin_tracks
from warpsim.protocol import Measures, Structure
from warpsim.rigging.rigs import local_rig
from warpsim.runtime.device import put_rows, upload
from warpsim.runtime.state import StateArray
from warpsim.scene.fitting import bound_to
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns, new_iterate

GRABBED = 0.1  # of the body's size, round the vertex that is grabbed


class HairMethod:
    """Each body is one part, and collides by a ball at the end of each segment. The unknowns are all the nodes, and
    then all the twists.
    """

    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._stepping, self._bodies = stepping, bodies
        self._grooms = grooms = prepare_each(bodies, lambda body: prepare_groom(body, stepping.gravity))
        both, self._first = list(zip(bodies, grooms, strict=True)), offsets([len(groom.mass) for groom in grooms])
        part = np.repeat(np.arange(len(bodies)), np.diff(self._first))
        rest = np.concatenate([body.from_original(groom.guides.nodes) for body, groom in both])
        self._mass = np.concatenate([groom.mass for groom in grooms])
        self._free = free = np.concatenate([groom.holds.free for groom in grooms])
        inertia, self._awake = self._mass / stepping.h**2, wp.ones(len(bodies), int)
        self._rods = rods = DeviceRods(bodies, grooms, self._first)
        twisting, count = np.concatenate([groom.inertia for groom in grooms]) / stepping.dt**2, len(part)
        all_free = np.r_[free, np.ones(len(twisting), bool)]
        self._iterate = iterate = new_iterate(np.r_[inertia, 0.0 * twisting], all_free)
        put_rows(iterate.weight, slice(count, None), twisting)
        self._arrays = RodArrays(iterate.position, iterate.delta[count:], iterate.gradient, iterate.gradient[count:])
        self._viscous = wp.full(len(bodies), wp.vec2(1.0 / stepping.dt, 0.0))  # `relaxing`, for the implicit step
        worn = [
            _worn_nodes(*pair, int(first)) for pair, first in zip(both, self._first, strict=False) if pair[0].garment
        ]
        self._leashes = Leashes(worn, inertia, stepping) if worn else None
        tracks, track = pin_tracks([(b, g.holds.pins, g.holds.pivots, g.holds.pin) for b, g in both], stepping)
        start, unheld = np.array([rest, 0.0 * rest] * 2), np.zeros(len(bodies), bool)
        self._masses = PointMasses(
            part, self._mass, 0.0 * self._mass, self._iterate, stepping, tracks, (track, rest), start, unheld
        )
        carriers = [groom.guides.visible.nodes + first for groom, first in zip(grooms, self._first, strict=False)]
        self._visible = Embedding(np.concatenate(carriers), np.concatenate([g.guides.visible.weights for g in grooms]))
        self._carried = upload(self._visible.nodes, int), upload(self._visible.weights, wp.float64)
        of_nodes, of_twists = (
            sparse.csr_array(sparse.block_diag(each))
            for each in zip(*(_scalar_stiffness(groom, stepping.dt) for groom in grooms), strict=True)
        )
        self._balls = sparse.csr_array(sparse.eye_array(len(part)))[self._rods.start + 1]
        self._jacobian = SparseJacobian(
            self._balls, inertia, inertia, free
        )  # across itself it gives way as a mass does

        self.info, self.points = [groom.info for groom in grooms], wp.zeros(len(self._visible), wp.vec3d)
        self.surface = Surface.join([_surface(body, groom) for body, groom in both])
        self._shapes = upload(self.surface.reach[:, None, None] ** 2 * np.eye(3), wp.mat33)
        self._solvers = [
            scalar_solver(held_apart(matrix, diagonal, is_free), of, self._awake, stepping.solver.linear)
            for matrix, diagonal, is_free, of in (
                (of_nodes, inertia, free, part),
                (of_twists, twisting, all_free[count:], rods.part),
            )
        ]
        self.unknowns: Unknowns | None = Unknowns(
            part=np.r_[part, rods.part],
            kind=np.repeat([POINT, INNER], [count, len(twisting)]),
            nodes=np.r_[rest, rest[rods.start]],
            free=all_free,
            inertia=np.r_[inertia, twisting],
            stiffness=np.r_[of_nodes.diagonal(), of_twists.diagonal()],
            jacobian=self._jacobian,
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            precondition=self._precondition,
            from_vertices=VertexWeights(lambda: self._visible.matrix(len(part))).spread,
            awake=self._awake,
        )

    def obstacle(self) -> str | None:
        return None

    def mechanics(self) -> Mechanics:
        def forces(slot: Slot) -> Forces:
            from warpsim.methods.hair.small_steps import HairForces  # late, since defining kernels takes time

            return HairForces(self._masses, self._rods, self._leashes, slot)

        return Mechanics(
            part=self._masses.part,
            mass=self._mass,
            free=self._free,
            stiffness_share=1.0 * self._free,
            spectra=[groom.spectrum for groom in self._grooms],
            node_weights=self._balls,
            frames=None,
            forces=forces,
            thin=True,
        )

    def restart_history(self) -> None:
        self._masses.restart_history()

    def predict(self) -> None:
        self._masses.predict()
        self._rods.predict_twists(self._arrays, self._stepping.dt, self._iterate.target[len(self._mass) :])
        if self._leashes:
            self._leashes.aim(self._masses.nodes, self._iterate)

    def _add_gradient(self) -> None:
        self._rods.add_gradient(self._arrays, self._awake, self._viscous, in_small_steps=False)
        if self._leashes:
            self._leashes.add_gradient(self._iterate)

    def _precondition(self, force: wp.array, move: wp.array) -> None:
        count = len(self._mass)
        for solver, rows in zip(self._solvers, (slice(count), slice(count, None)), strict=True):
            solver.solve(force[rows], move[rows])

    def place_proxy(self, views: ProxyViews) -> None:
        self._masses.copy_centres(views.centre)
        self._jacobian.matrix.add_to_points(self._iterate.start, views.position, keep=0.0)
        wp.copy(views.shape, self._shapes)

    def finish(self) -> None:
        self._masses.finish()
        self._rods.finish(self._arrays, self._stepping.dt)

    def skin(self) -> None:
        self._rods.carry(self._masses.nodes.position, self.points)

    def velocities(self) -> wp.array:
        velocities = wp.zeros_like(self.points)
        launch(embedding.interpolate, len(velocities), [*self._carried, self._masses.nodes.velocity, velocities])
        return velocities

    def _nodes_of(self, body: int) -> Floats:
        return np.array(self._masses.nodes.position.numpy()[self._first[body] : self._first[body + 1]])

    def measure(self) -> Measures:
        """The elastic energy is counted from that of the modelled shape."""
        x, parts = self._masses.nodes.position.numpy(), len(self._grooms)
        local, gradient = np.c_[x - x[self._first[self._masses.part]], np.zeros(len(x))], wp.zeros(len(x), wp.vec4)
        twists, by_twist = (wp.zeros(len(self._rods.start), wp.vec4) for _ in range(2))
        arrays = RodArrays(upload(local, wp.vec4), twists, gradient, by_twist)
        self._rods.add_gradient(arrays, wp.ones(parts, int), wp.zeros(parts, wp.vec2), in_small_steps=False)
        return self._masses.measures(float(gradient.numpy()[:, 3].sum(dtype=float)))

    def structure(self, body: int) -> Structure:
        groom, nodes = self._grooms[body], self._nodes_of(body)
        guides, links = groom.guides, groom.guides.start[:, None] + np.arange(2)
        stretch = np.linalg.norm(np.diff(nodes[links], axis=1)[:, 0], axis=1) / np.linalg.norm(guides.edges, axis=1)
        nodes[guides.is_rooted] = nodes[guides.start[guides.is_first]][guides.guide[guides.is_rooted]]
        strain = 0.5 * np.abs(stretch**2 - 1.0)[guides.segment]
        return Structure(nodes, np.zeros((0, 4), np.int64), np.flatnonzero(~groom.holds.free), strain, links)

    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        carried = self._grooms[body].guides.visible[np.array([vertex])]
        share = totals(carried.nodes[0] + self._first[body], carried.weights[0], len(self._mass))
        return self._masses.strike(share, velocity - share @ self._masses.nodes.velocity.numpy())

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        """A lock of it."""
        share, distance = np.zeros(len(self._mass)), np.linalg.norm(self._nodes_of(body) - point, axis=1)
        nearness = np.maximum(1.0 - (distance - distance.min()) / (GRABBED * self._bodies[body].size), 0.0)
        share[self._first[body] : self._first[body + 1]] = self._grooms[body].mass * nearness
        return self._masses.grab(point, share, carried=float(share.sum()))

    def state(self) -> dict[str, StateArray]:
        openings = {"openings": StateArray(self._leashes.openings, self._masses.part)} if self._leashes else {}
        return self._masses.state() | self._rods.state() | openings


def _surface(body: PlacedBody, groom: Groom) -> Surface:
    guides, settings = groom.guides, body.original.settings
    centres = Proxy.of((guides.nodes[guides.start + 1] - settings.position) @ settings.turn, np.zeros((0, 3), np.int64))
    kind = replace(
        ContactPart.of_body(body, guides.spacing, by_surface=False), touches_itself=False, rolling_friction=0.0
    )
    radii, lengths = (
        np.full(len(guides.arc), guides.radius),
        guides.arc * np.where(np.roll(guides.is_first, -1), 0.5, 1.0),
    )
    return replace(Surface.of(centres, kind), reach=radii, area=2.0 * radii * lengths)


def _scalar_stiffness(groom: Groom, dt: float) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Of straight guides: one matrix for all three of the nodes' axes, and one for the twists."""
    guides, nodes = groom.guides, sparse.csr_array(sparse.eye_array(len(groom.mass)))
    edges, stiffness = nodes[guides.start + 1] - nodes[guides.start], groom.stiffness.T * (1.0 + groom.relaxation / dt)
    slopes = sparse.csr_array(sparse.diags_array(1.0 / np.linalg.norm(guides.edges, axis=1)) @ edges)
    turns = sparse.eye_array(len(guides.arc)) - sparse.diags_array(
        1.0 * ~guides.is_first[1:], offsets=-1, shape=(len(guides.arc),) * 2
    )
    bends = turns @ slopes
    of_nodes = (edges.T * stiffness[3]) @ edges + (bends.T * stiffness[0]) @ bends
    return sparse.csr_array(of_nodes), sparse.csr_array((turns.T * stiffness[0]) @ turns)


def _worn_nodes(body: PlacedBody, groom: Groom, first: int) -> WornNodes:
    """Its nodes are skinned themselves, each with the weights of its guide."""
    guides, settings, rig = groom.guides, body.original.settings, local_rig(body.original)
    weights = rig.weights[guides.source.nodes[:, 0]].toarray()
    rig = bound_to(rig, (guides.nodes - settings.position) @ settings.turn, weights)
    source = embed_at_nodes(np.arange(len(weights)))
    return WornNodes(
        body, rig, Embedding(source.nodes[:, :3], source.weights[:, :3]), groom.holds.reach, groom.holds.pin >= 0, first
    )
