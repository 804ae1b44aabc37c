"""A whole method in one file: point masses, with a spring along each edge of a tetrahedral mesh.

It shows what a new method must give. Contact, pins, attachments, checkpoints and batches come from the world.
"""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import distinct_rows, offsets, totals
from warpsim.assets.model import boundary_faces
from warpsim.contact.jacobians import SparseJacobian
from warpsim.contact.surface import ContactPart, Surface
from warpsim.forces.loads import VertexWeights
from warpsim.forces.pins import select_pins, within
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.volume import tet_volumes
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.launches import launch
from warpsim.linalg.choice import scalar_solver
from warpsim.linalg.matrix import held_apart
from warpsim.methods.point_masses import PointMasses, start_motion
from warpsim.protocol import BodyInfo, Measures, Structure
from warpsim.runtime.device import upload
from warpsim.scene.methods import Ability, Declaration
from warpsim.solver.unknowns import Unknowns, new_iterate

DECLARATION = Declaration(
    "mass-spring",
    __name__,
    purpose="showing how a method is added",
    limits="keep volume, or take a surface mesh",
    keys=frozenset({"material", "pin", "velocity", "angular_velocity"}),
    abilities=frozenset({Ability.APPLY_FORCE, Ability.MOVE_PIN}),
    maps=("pin",),
)


@wp.kernel
def add_springs(ends: wp.array[wp.vec2i], springs: wp.array[wp.vec2], x: wp.array[wp.vec4], out: wp.array[wp.vec4]):
    """A spring is its stiffness k and its rest length L. Its energy, k/2 (|d| - L)^2, goes in the fourth component."""
    pair, spring = ends[wp.tid()], springs[wp.tid()]
    span = xyz(x[pair[1]] - x[pair[0]])
    stretch = wp.length(span) - spring[1]
    pull = spring[0] * stretch * wp.normalize(span)
    wp.atomic_add(out, pair[1], padded(pull, 0.5 * spring[0] * stretch * stretch))
    wp.atomic_add(out, pair[0], padded(-pull, 0.0))


class Network:
    """One body on the host."""

    def __init__(self, body):
        self.nodes, tets, material = body.points, body.asset.tets, body.settings.material
        pairs = np.sort(tets[:, np.transpose(np.triu_indices(4, 1))].reshape(-1, 2), axis=1)
        first, edge = distinct_rows(pairs)
        self.ends, volumes = pairs[first], tet_volumes(self.nodes, tets)
        lengths = np.linalg.norm(np.diff(self.nodes[self.ends], axis=1)[:, 0], axis=1)
        # Van Gelder's stiffness: the modulus times the volume round the edge, over its length squared.
        self.springs = np.c_[material.young * totals(edge, np.repeat(volumes, 6)) / lengths**2, lengths]
        self.mass = totals(tets.ravel(), np.repeat(material.density * volumes / 4.0, 4))
        self.pins = select_pins(body.settings.pin, self.nodes, within(self.nodes, tets))
        shown, triangles = np.unique(boundary_faces(tets), return_inverse=True)
        self.shown, proxy = shown, Proxy.of(self.nodes[shown], triangles.reshape(-1, 3))
        self.surface = Surface.of(proxy, ContactPart.of_body(body, lengths.mean()))
        self.info = BodyInfo(DECLARATION.name, self.mass.sum(), len(self.ends), material.young)


class MassSpring:
    """All bodies are packed end to end, and each is one part."""

    def __init__(self, bodies, stepping):
        self._networks = networks = [Network(body) for body in bodies]
        self._first = first = offsets([len(network.mass) for network in networks])
        part, count = np.repeat(np.arange(len(bodies)), np.diff(first)), first[-1]
        rest, self._mass, springs = (
            np.concatenate([getattr(network, name) for network in networks]) for name in ("nodes", "mass", "springs")
        )
        ends, shown = (
            np.concatenate([getattr(network, name) + first[index] for index, network in enumerate(networks)])
            for name in ("ends", "shown")
        )
        track, pins = np.full(count, -1), []
        for body, network, start in zip(bodies, networks, first, strict=False):
            for pinned in network.pins:
                track[start + pinned.with_nearest(network.nodes)] = len(pins)
                pins.append((body, pinned.pin, pinned.pivot))
        free, inertia, identity = track < 0, self._mass / stepping.h**2, sparse.eye_array(count, format="csr")
        self._iterate = iterate = new_iterate(inertia, free)

        # The preconditioner is M / h^2 plus the springs' graph Laplacian (Liu, Bargteil, O'Brien and Kavan).
        incidence = identity[ends[:, 1]] - identity[ends[:, 0]]
        laplacian = sparse.csr_array(incidence.T @ sparse.diags_array(springs[:, 0]) @ incidence)
        solver = scalar_solver(held_apart(laplacian, inertia, free), part, wp.ones(len(bodies), int), None)

        flying = [start_motion(b.settings, n.nodes, n.mass, stepping) for b, n in zip(bodies, networks, strict=True)]
        start, unheld = np.where(free[:, None], np.hstack(flying), [rest, 0.0 * rest] * 2), totals(part, ~free) == 0
        tracks, stiffness = stepping.commands.tracks(pins), laplacian.diagonal()
        self._masses = PointMasses(part, self._mass, stiffness, iterate, stepping, tracks, (track, rest), start, unheld)
        arguments = [upload(ends, wp.vec2i), upload(springs, wp.vec2), iterate.position, iterate.gradient]

        self.info, self.points = [network.info for network in networks], wp.zeros(int(count), wp.vec3d)
        self.surface = Surface.join([network.surface for network in networks])
        self.unknowns = Unknowns(
            part=part,
            nodes=rest,
            free=free,
            inertia=inertia,
            stiffness=stiffness,
            jacobian=SparseJacobian(identity[shown], inertia, stiffness, free),
            iterate=iterate,
            add_gradient=lambda: launch(add_springs, len(ends), arguments),
            precondition=solver.solve,
            from_vertices=VertexWeights(lambda: identity).spread,
            pushed=self._masses.sums.pushed,
        )
        self.predict, self.finish, self.state = self._masses.predict, self._masses.finish, self._masses.state

    def place_proxy(self, views):
        self._masses.copy_centres(views.centre)
        self.unknowns.jacobian.matrix.add_to_points(self._iterate.start, views.position, keep=0.0)

    def skin(self):
        wp.copy(self.points, self._masses.nodes.position)

    def velocities(self):
        return wp.clone(self._masses.nodes.velocity)

    def measure(self):
        velocity = self._masses.nodes.velocity.numpy()
        return Measures(kinetic=0.5 * self._mass @ np.square(velocity).sum(axis=1), momentum=self._mass @ velocity)

    def structure(self, body):
        nodes = self.points.numpy()[self._first[body] : self._first[body + 1]]
        return Structure(nodes, np.zeros((0, 4), int), np.zeros(0, int), 0.0 * nodes[:, 0], self._networks[body].ends)

    def grab(self, body, vertex, point):
        return self._masses.grab(point, 1.0 * (np.arange(len(self._mass)) == self._first[body] + vertex))


prepare = MassSpring
