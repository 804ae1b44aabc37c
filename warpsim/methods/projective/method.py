"""The projective method's step, and its side of the method protocol."""

from typing import TYPE_CHECKING

import numpy as np
import warp as wp
from scipy.sparse.csgraph import dijkstra

from warpsim.arrays import Floats, sum_by
from warpsim.contact.carriers import WeightedCarriers
from warpsim.contact.surface import Exposed, Surface
from warpsim.device import upload
from warpsim.fem.elements import Elements
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.kernels import embedding
from warpsim.linalg import LinearSolver
from warpsim.linalg.choice import linear_solver
from warpsim.methods.points import PointMasses
from warpsim.methods.projective.flesh import prepare_fleshes
from warpsim.methods.projective.packing import Packed
from warpsim.methods.projective.posture import posture_of
from warpsim.methods.protocol import Measures, Posture, Stepping, Structure
from warpsim.scene.placement import PlacedBody
from warpsim.scene.tracks import upload_tracks
from warpsim.solver.unknowns import Unknowns, new_iterate

if TYPE_CHECKING:  # else imported late, since defining their kernels takes time
    from warpsim.methods.projective.articulation import Articulation
    from warpsim.methods.projective.drives import Drives

GRAB_REACH = 2.5  # edges from the grabbed vertex


class Projective:
    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._stepping = stepping
        fleshes = prepare_fleshes(bodies, stepping.gravity)
        packed = self._packed = Packed(fleshes, stepping.h)
        rest_volume = packed.join(lambda flesh: flesh.volume.corner_volume.sum(axis=1))
        soft, self._bone_volume = packed.soft, float(rest_volume[~packed.soft].sum())
        self._elements = Elements(packed.nodes, packed.tets[soft], packed.coefficients[soft], rest_volume[soft])
        self._drives = _drives(packed, stepping)
        self._iterate = iterate = new_iterate(packed.inertia, packed.free)
        self._visible = upload(packed.visible.nodes, wp.vec4i), upload(packed.visible.weights, wp.vec4d)
        self._masses = self._start_state()
        self._nodes = self._masses.nodes
        linear = linear_solver(packed.global_matrix(), self._masses.islands, stepping.solver.linear)
        self._bones = self._articulation(linear)
        stiffness = packed.stiffness()
        carriers = WeightedCarriers(packed.touching.matrix(len(packed.nodes)), packed.inertia, stiffness, packed.free)
        self._carriers = carriers.matrix

        self.capturable = linear.capturable
        self.info = [flesh.info for flesh in fleshes]
        self.points = wp.zeros(len(packed.visible), wp.vec3d)
        self.surface = Surface.join([flesh.surface() for flesh in fleshes])
        self.unknowns: Unknowns | None = Unknowns(
            part=packed.island,
            nodes=packed.nodes,
            free=packed.free,
            inertia=packed.inertia,
            stiffness=stiffness,
            carriers=carriers,
            iterate=iterate,
            add_gradient=self._add_gradient,
            respond=(self._bones or linear).solve,
            anchored=packed.anchored(),
            manifold=self._bones,
        )

    def _articulation(self, flesh: LinearSolver) -> "Articulation | None":
        if not self._packed.articulated:
            return None
        from warpsim.methods.projective.articulation import Articulation

        bones = Articulation(self._packed, flesh, self._stepping, self._nodes, self._iterate)
        if self._drives:
            self._drives.attach(bones)
        return bones

    def _start_state(self) -> PointMasses:
        packed, stepping = self._packed, self._stepping
        start = np.array(
            [np.hstack([f.motion(time, stepping.gravity) for f in packed.fleshes]) for time in (0.0, -stepping.dt)]
        )
        if self._drives:
            self._drives.start_in_the_clip(*start)
        sizes = np.bincount(packed.island)
        arms = start[0, 0] - (sum_by(packed.island, start[0, 0], len(sizes)) / sizes[:, None])[packed.island]
        self._iterate.position.assign(np.c_[arms, np.zeros(len(arms))].astype(np.float32))
        self._elements.remember_strain(self._iterate.position, 0.0)
        tracks = upload_tracks([pin for f in packed.fleshes for pin in zip(f.body.settings.pin, f.pivots, strict=True)])
        return PointMasses(
            packed.island, packed.mass, self._iterate, stepping, tracks, (packed.pin, packed.nodes), start
        )

    def predict(self) -> None:
        self._masses.predict()
        if self._drives:
            self._drives.pull(self._nodes, self._iterate)

    def _add_gradient(self) -> None:
        self._elements.add_gradient(self._iterate.position, self._iterate.gradient)
        if self._bones:
            self._bones.add_gradient()

    def expose(self, exposed: Exposed) -> None:
        self._masses.copy_centres(exposed.centre)
        self._carriers.add_to_points(self._iterate.start, exposed.position, keep=0.0)

    def finish(self) -> None:
        self._masses.finish()
        self._elements.remember_strain(self._iterate.position, self._stepping.blend)

    def skin(self) -> None:
        wp.launch(embedding.interpolate, len(self.points), [*self._visible, self._nodes.position, self.points])

    def velocities(self) -> wp.array:
        velocities = wp.zeros_like(self.points)
        wp.launch(embedding.interpolate, len(self.points), [*self._visible, self._nodes.velocity, velocities])
        return velocities

    def measure(self) -> Measures:
        x, v, mass = self._nodes.position.numpy(), self._nodes.velocity.numpy(), self._packed.mass
        local = self._iterate.position
        return Measures(
            kinetic=0.5 * float(mass @ np.square(v).sum(axis=1)),
            elastic=self._elements.energy(local),
            gravitational=-float(mass @ x @ self._stepping.gravity),
            momentum=mass @ v,
            angular_momentum=mass @ np.cross(x, v),
            volume=self._elements.volume(local) + self._bone_volume,
        )

    def structure(self, body: int) -> Structure:
        packed, flesh = self._packed, self._packed.fleshes[body]
        tets = flesh.volume.tets
        strain = np.zeros(len(packed.soft))
        strain[packed.soft] = self._elements.strain_norms()
        strain = strain[packed.first_tet[body] : packed.first_tet[body + 1]]
        weight = np.repeat(flesh.weight, 4)
        at_nodes = np.bincount(tets.ravel(), weight * np.repeat(strain, 4)) / np.bincount(tets.ravel(), weight)
        nodes = np.array(self._nodes.position.numpy()[packed.first_node[body] : packed.first_node[body + 1]])
        held = ~packed.is_flesh[packed.first_node[body] : packed.first_node[body + 1]]
        return Structure(nodes, tets, np.flatnonzero(held), flesh.volume.visible.of(at_nodes[:, None])[:, 0])

    def posture(self, body: int) -> Posture | None:
        flesh, own = self._packed.fleshes[body], slice(*self._packed.first_bone[body : body + 2])
        if not (flesh.skeleton and self._bones):
            return None
        return posture_of(flesh.skeleton, flesh.body, self._bones.centres[own], self._bones.transforms()[own])

    def grab(self, body: int, vertex: int) -> None:
        """Springs on the nodes within a few edges share the load, so that no single element is torn out."""
        packed, carried = self._packed, self._packed.fleshes[body].volume.visible[np.array([vertex])]
        corners = carried.nodes[0] + packed.first_node[body]
        graph = adjacency(len(packed.nodes), ring_links(packed.tets))
        edges = dijkstra(graph, indices=corners, unweighted=True, min_only=True, limit=GRAB_REACH)
        share = packed.mass * np.maximum(1.0 - edges / GRAB_REACH, 0.0)
        self._masses.grab(carried.weights[0] @ self._nodes.position.numpy()[corners], share)

    def drag(self, target: Floats) -> None:
        self._masses.drag(target)

    def release(self) -> None:
        self._masses.release()

    def state(self) -> dict[str, wp.array]:
        local = {"strain": self._elements.strain, "local_position": self._iterate.position}
        return self._masses.state() | local | (self._bones.state() if self._bones else {})


def _drives(packed: Packed, stepping: Stepping) -> "Drives | None":
    if not packed.articulated:
        return None
    from warpsim.methods.projective.drives import Drives, is_driven

    return Drives(packed, stepping) if any(map(is_driven, packed.fleshes)) else None
