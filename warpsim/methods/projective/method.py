"""The projective method's step, and its side of the method protocol (Li et al., Eq. 3 and 5)."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import warp as wp
from scipy.sparse.csgraph import dijkstra

from warpsim.arrays import Floats, Ints, sum_by, totals
from warpsim.contact.jacobians import SparseJacobian
from warpsim.contact.surface import ProxyViews, Surface
from warpsim.explicit.mechanics import Forces, Mechanics, Slot, Spectrum
from warpsim.fem.elements import Elements
from warpsim.fem.operators import shape_gradients
from warpsim.fem.restiffening import Restiffening
from warpsim.forces.grab import Release
from warpsim.forces.loads import VertexWeights
from warpsim.forces.reactions import PinLoads
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.kernels.core.launches import is_serial, launch
from warpsim.kernels.geometry import embedding
from warpsim.kernels.solver.objective import ALONE
from warpsim.linalg import LinearSolver
from warpsim.linalg.choice import scalar_solver
from warpsim.methods.point_masses import PointMasses
from warpsim.methods.projective.body import prepare_fleshes
from warpsim.methods.projective.bulk import FleshBulk
from warpsim.methods.projective.jerks import JerkFollower
from warpsim.methods.projective.packing import PackedTets
from warpsim.methods.projective.readings import FleshReader
from warpsim.methods.projective.restiffened import Restiffened
from warpsim.methods.projective.skeleton_pose import skeleton_pose
from warpsim.methods.projective.turned import TurnedFlesh
from warpsim.methods.projective.vibration import FleshVibration, flesh_vibration
from warpsim.protocol import Measures, SkeletonPose, Structure
from warpsim.runtime.device import upload
from warpsim.runtime.state import StateArray
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns, new_iterate

if TYPE_CHECKING:  # else imported late, since defining their kernels takes time
    from warpsim.forces.actuators import Actuators
    from warpsim.methods.projective.articulation import Articulation
    from warpsim.methods.projective.drives import Drives
    from warpsim.methods.projective.linearised import LinearisedFlesh
    from warpsim.methods.projective.prestress import Prestress
    from warpsim.solver.tangent import TangentHessian

GRAB_REACH = 2.5  # edges from the grabbed vertex
STRAIN_KEYS = {  # of the state, by the kind of element
    "tetrahedra": "strain",
    "hexahedra": "cell_strain",
    "plastic_tetrahedra": "plastic_strain",
    "plastic_hexahedra": "plastic_cell_strain",
}


class ProjectiveMethod:
    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._stepping = stepping
        fleshes = prepare_fleshes(bodies, stepping.gravity)
        packed = self._packed = PackedTets(fleshes, stepping)
        self._awake = wp.ones(int(packed.component[-1]) + 1, int)
        tables = [(made.table, int(first)) for made, first in zip(packed.operators, packed.first_node, strict=False)]
        self._kinds = np.array([table.kind for table, _ in tables])
        kinds = ([table for table in tables if table[0].kind == kind] for kind in STRAIN_KEYS)
        self._elements = [Elements(kind, packed.component, self._awake) for kind in kinds if kind]
        self._prestress = _prestress(packed, stepping)
        if self._prestress:
            self._prestress.note_large_strains()
        self._drives = _drives(packed, stepping)
        self._actuators = _actuators(packed, stepping)
        self._slot: Slot | None = None  # if it takes small steps
        self._bodies = [Restiffened(flesh, stepping.usual_h) for flesh in fleshes]
        self._readers: dict[PlacedBody, FleshReader] = {}
        self._iterate = iterate = new_iterate(packed.inertia, packed.free)
        self._visible = upload(packed.visible.nodes, int), upload(packed.visible.weights, wp.float64)
        self._masses = self._start_state()
        self._nodes = self._masses.nodes
        following = [made.following for made in packed.operators]
        self._follower = JerkFollower(following, self._masses) if any(weights.nnz for weights in following) else None
        linear = scalar_solver(packed.global_matrix(), packed.component, self._awake, stepping.solver.linear)
        self._bones = self._articulation(linear)
        self._scalar = self._bones or (linear if packed.uses_scalar else None)
        self._turned = TurnedFlesh(packed, self._awake, stepping.solver.linear) if packed.turned else None
        self._tangent = self._tangent_hessian()
        stiffness = packed.stiffness()
        jacobian = SparseJacobian(packed.touching.matrix(len(packed.nodes)), packed.inertia, stiffness, packed.free)
        self._jacobian = jacobian.matrix

        self.info = [flesh.info for flesh in fleshes]
        self.points = wp.zeros(len(packed.visible), wp.vec3d)
        self.surface = Surface.join([flesh.surface() for flesh in fleshes])
        self.unknowns: Unknowns | None = Unknowns(
            part=packed.component,
            nodes=packed.nodes,
            free=packed.free,
            inertia=packed.inertia,
            stiffness=stiffness,
            jacobian=jacobian,
            iterate=iterate,
            add_gradient=self._add_gradient,
            precondition=self._precondition,
            from_vertices=VertexWeights(lambda: packed.visible.matrix(len(packed.nodes))).spread,
            awake=self._awake,
            pushed=self._masses.sums.pushed,
            anchored=packed.anchored(),
            manifold=self._bones,
            align=partial(self._align, iterate.start, iterate.delta) if self._turned else None,
            tangent=self._tangent,
        )

    def _articulation(self, flesh: LinearSolver) -> "Articulation | None":
        if not self._packed.articulated:
            return None
        from warpsim.methods.projective.articulation import Articulation

        bones = Articulation(self._packed, flesh, self._stepping, self._nodes, self._iterate)
        if self._drives:
            self._drives.attach(bones)
        return bones

    def _tangent_hessian(self) -> "TangentHessian | None":
        """For flesh without bones that pins or actuators can strain far, unless the scene has chosen its matrices."""
        packed, stepping = self._packed, self._stepping
        fleshes = {body: packed.fleshes[body] for body in packed.turned if not packed.fleshes[body].skeleton}
        bodies = [body for body, flesh in fleshes.items() if flesh.pivots or flesh.body.settings.soft_actuators]
        if not (self._turned and bodies and is_serial()) or stepping.solver.hessian or stepping.solver.linear == "cg":
            return None
        from warpsim.methods.projective.tangent import tangent_terms
        from warpsim.solver.tangent import TangentHessian

        terms = tangent_terms(packed, bodies, self._elements, self._turned, self._actuators, self._prestress)
        return TangentHessian(terms, self._turned, self._iterate, self._awake, stepping.is_unbroken) if terms else None

    def _start_state(self) -> PointMasses:
        packed, stepping = self._packed, self._stepping
        start = np.hstack([flesh.motion(stepping) for flesh in packed.fleshes])
        if self._drives:
            self._drives.start_in_the_clip(start)
        sizes = np.bincount(packed.component)
        arms = start[0] - (sum_by(packed.component, start[0], len(sizes)) / sizes[:, None])[packed.component]
        self._iterate.position.assign(np.c_[arms, np.zeros(len(arms))].astype(np.float32))
        self._remember_strain(0.0)
        pins = [
            (f.body, *pin_and_pivot)
            for f in packed.fleshes
            for pin_and_pivot in zip(f.body.settings.pin, f.pivots, strict=True)
        ]
        tracks = stepping.commands.tracks(pins)
        free = ~packed.anchored() & (np.bincount(packed.component, ~packed.free) == 0)
        held, stiffness = (packed.pin, packed.nodes), packed.laplacian.diagonal()
        return PointMasses(packed.component, packed.mass, stiffness, self._iterate, stepping, tracks, held, start, free)

    def predict(self) -> None:
        self._masses.predict()
        if self._follower:
            self._follower.follow()
        if self._actuators:
            self._actuators.predict()
        if self._bones:
            self._bones.predict()
        if self._drives:
            self._drives.pull(self._nodes, self._iterate)

    def _align(self, start: wp.array, delta: wp.array) -> None:
        if self._turned:
            self._turned.fit_turns(start, delta)
        if self._tangent:
            self._tangent.follow_turns()

    def _precondition(self, force: wp.array, move: wp.array) -> None:
        if self._tangent:
            self._tangent.precondition(force, move, self._solve_at_rest)
        else:
            self._solve_at_rest(force, move)

    def _solve_at_rest(self, force: wp.array, move: wp.array) -> None:
        """Bones move, and carry the flesh along, by the scalar matrix. The turned one is for flesh on held bones."""
        if self._turned:
            self._turned.take(force)
        if self._scalar:
            self._scalar.solve(force, move)
        if self._turned:
            self._turned.solve(move, self._bones.move_if_held if self._bones else move)

    def _remember_strain(self, carryover: float) -> None:
        for elements in self._elements:
            elements.remember_strain(self._iterate.position, carryover)

    def _add_gradient(self) -> None:
        for elements in self._elements:
            elements.add_gradient(self._iterate.position, self._iterate.gradient)
        if self._prestress:
            self._prestress.add_gradient(self._iterate.position, self._iterate.gradient)
        if self._bones:
            self._bones.add_gradient()
        if self._actuators:
            self._actuators.add_gradient(self._iterate.start, self._iterate.delta, self._iterate.gradient)

    def place_proxy(self, views: ProxyViews) -> None:
        self._masses.copy_centres(views.centre)
        self._jacobian.add_to_points(self._iterate.start, views.position, keep=0.0)

    def finish(self) -> None:
        self._masses.finish()
        for elements in self._elements:
            elements.flow(self._iterate.position)
        self._remember_strain(self._stepping.rate_carryover)

    def obstacle(self) -> str | None:
        rubber = any(made.table.rubber for made in self._packed.operators)
        return "bones" if self._bones else "soft actuators" if self._actuators else "rubber" if rubber else None

    @cached_property
    def _vibrations(self) -> list[FleshVibration]:
        """How each body vibrates, with the material that it was prepared with."""
        fleshes = self._packed.fleshes
        originals = {flesh.body.original: flesh for flesh in reversed(fleshes)}
        made = {original: flesh_vibration(flesh, self._stepping.h) for original, flesh in originals.items()}
        return [made[flesh.body.original] for flesh in fleshes]

    def spectra(self) -> list[Spectrum]:
        each = zip(self._bodies, self._vibrations, strict=True)
        return [body.spectrum(made.spectrum) for body, made in each for _ in range(body.flesh.component[-1] + 1)]

    def restiffen(self, changes: list[Restiffening]) -> None:
        self._bodies[:] = [replace(body, change=change) for body, change in zip(self._bodies, changes, strict=True)]
        self.info[:] = [body.info for body in self._bodies]
        for kind in self._elements:
            bodies = zip(np.flatnonzero(self._kinds == kind.kind), kind.tables, strict=True)
            kind.set_tables([self._bodies[body].table(prepared) for body, prepared in bodies])

    def linearised(self) -> "LinearisedFlesh":
        from warpsim.methods.projective.linearised import LinearisedFlesh

        inner = self._packed, self._bodies, self._elements, self._actuators, self._masses
        return LinearisedFlesh(*inner, self._stepping, self._slot, self._vibrations if self._slot else [])

    def mechanics(self) -> Mechanics:
        packed, h, each = self._packed, self._stepping.h, self._vibrations
        mass = np.concatenate([vibration.mass for vibration in each])

        def forces(slot: Slot) -> Forces:
            from warpsim.methods.projective.small_steps import FleshForces  # late, since defining kernels takes time

            self._slot = slot
            packed.mass[:], packed.inertia[:] = mass, mass / h**2  # which readings and applied forces share
            self._prestress = _prestress(packed, self._stepping)
            kinds = [
                (kind, np.concatenate([each[body].element_weight for body in np.flatnonzero(self._kinds == kind.kind)]))
                for kind in self._elements
            ]
            return FleshForces(
                self._masses, kinds, self._prestress, self._stepping.rate_h, self._iterate.position, slot
            )

        return Mechanics(
            part=packed.component,
            mass=mass,
            free=packed.free,
            stiffness_share=np.concatenate([vibration.stiffness_share for vibration in each]),
            spectra=self.spectra(),
            node_weights=packed.touching.matrix(len(packed.nodes)),
            frames=None,
            forces=forces,
            yields=any(kind.yields for kind in self._elements),
        )

    def restart_history(self) -> None:
        self._masses.restart_history()
        self._remember_strain(0.0)

    def scale_history(self, ratio: float) -> None:
        self._masses.scale_history(ratio)
        self._guess_past_strain()

    def _guess_past_strain(self) -> None:
        self._remember_strain_before(self._stepping.dt)
        self._remember_strain(self._stepping.rate_carryover)

    def stop(self) -> None:
        self._masses.stop()
        self._remember_strain(0.0)

    def skin(self) -> None:
        launch(embedding.interpolate, len(self.points), [*self._visible, self._nodes.position, self.points])

    def velocities(self) -> wp.array:
        velocities = wp.zeros_like(self.points)
        launch(embedding.interpolate, len(self.points), [*self._visible, self._nodes.velocity, velocities])
        return velocities

    @cached_property
    def _bulk(self) -> FleshBulk:
        nodes = self._nodes
        return FleshBulk(
            self._packed, self._elements, nodes.position, nodes.velocity, self._iterate.position, self._prestress
        )

    def measure(self) -> Measures:
        return self._bulk.measures(self._stepping.gravity)

    def structure(self, body: int) -> Structure:
        packed, flesh = self._packed, self._packed.fleshes[body]
        tets = flesh.volume.tets
        nodes = np.array(self._nodes.position.numpy()[packed.first_node[body] : packed.first_node[body + 1]])
        f = nodes[tets].mT @ shape_gradients(flesh.volume.nodes, tets)
        strain, weight = 0.5 * np.linalg.norm(f.mT @ f - np.eye(3), axis=(1, 2)), np.repeat(flesh.weight, 4)
        at_nodes = np.bincount(tets.ravel(), weight * np.repeat(strain, 4)) / np.bincount(tets.ravel(), weight)
        held = ~packed.is_flesh[packed.first_node[body] : packed.first_node[body + 1]]
        return Structure(nodes, tets, np.flatnonzero(held), flesh.volume.visible.of(at_nodes[:, None])[:, 0])

    def pose(self, body: int) -> SkeletonPose | None:
        flesh, bones = self._packed.fleshes[body], slice(*self._packed.first_bone[body : body + 2])
        if not (flesh.skeleton and self._bones):
            return None
        return skeleton_pose(flesh.skeleton, flesh.body, self._bones.centres[bones], self._bones.transforms()[bones])

    def _nodes_of(self, body: int) -> slice:
        return slice(*self._packed.first_node[body : body + 2])

    def _reader(self, body: int) -> FleshReader:
        flesh = self._packed.fleshes[body]
        if flesh.body.original not in self._readers:
            self._readers[flesh.body.original] = FleshReader(flesh, flesh.kept_stiffness(self._stepping.usual_h))
        return self._readers[flesh.body.original]

    def stress_obstacle(self, body: int) -> str | None:
        return None

    def stress(self, body: int) -> Floats:
        elements = next((kind for kind in self._elements if kind.kind == self._kinds[body] and kind.yields), None)
        plastic = elements.plastic_strain(int((self._kinds[:body] == elements.kind).sum())) if elements else None
        sag = self._prestress.sags[body] if self._prestress else None
        nodes = self._nodes.position.numpy()[self._nodes_of(body)]
        return self._bodies[body].stiffening * self._reader(body).stress(nodes, plastic, sag.moves if sag else None)

    def strain(self, body: int) -> Floats:
        return self._reader(body).field.strain(self._nodes.position.numpy()[self._nodes_of(body)])

    def read_actuator(self, bodies: list[int], name: str) -> Floats:
        assert self._actuators
        return self._actuators.read(bodies, name, self._nodes.position.numpy())

    def servo_stiffness(self, body: int, name: str) -> float:
        assert self._actuators
        return float(self._bodies[body].stiffening * self._actuators.servo_stiffness(body, name))

    def _remember_strain_before(self, seconds: float) -> None:
        """Let viscosity start from the strain of so long ago, as if the nodes had been coasting since."""
        before = np.array(self._iterate.position.numpy())
        before[:, :3] -= seconds * self._nodes.velocity.numpy()
        for elements in self._elements:
            elements.remember_strain(upload(before, wp.vec4), 0.0)

    def _inner_forces(self) -> Floats:
        """The force of elasticity, viscosity and the actuators on each node, between steps."""
        position, gradient = self._iterate.position, wp.zeros_like(self._iterate.gradient)
        strains = [wp.clone(elements.strain) for elements in self._elements]
        self._remember_strain_before(self._stepping.rate_h)
        for elements, strain in zip(self._elements, strains, strict=True):
            elements.add_gradient(position, gradient, everywhere=True)
            wp.copy(elements.strain, strain)
        if self._prestress:
            self._prestress.add_gradient(position, gradient)
        if self._actuators:
            self._actuators.predict()
            self._actuators.add_gradient(position, wp.zeros_like(position), gradient)
        return -np.array(gradient.numpy()[:, :3], float)

    def pin_loads(self, on_surface: Floats, on_nodes: Floats) -> PinLoads:
        touching = self._packed.touching.matrix(len(on_nodes))
        return self._masses.pin_loads(self._inner_forces() + on_nodes + touching.T @ on_surface)

    def joint_loads(self, bodies: list[int], joint: str) -> Floats:
        assert self._bones
        return self._bones.joint_loads(bodies, joint)

    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        carried = self._packed.fleshes[body].volume.visible[np.array([vertex])]
        share = totals(carried.nodes[0] + self._packed.first_node[body], carried.weights[0], len(self._packed.mass))
        return self._masses.strike(share, velocity - share @ self._nodes.velocity.numpy())

    def set_state(self, bodies: list[int], positions: Floats | None, velocities: Floats | None) -> None:
        x, v = np.array(self._nodes.position.numpy()), np.array(self._nodes.velocity.numpy())
        local = np.array(self._iterate.position.numpy())
        for row, body in enumerate(bodies):
            rows, reader = self._nodes_of(body), self._reader(body)
            if positions is not None:
                x[rows] = reader.fitted(x[rows], x[rows], positions[row])
                local[rows, :3] = x[rows] - x[rows].mean(axis=0)
            if velocities is not None:
                v[rows] = reader.fitted_velocities(x[rows], v[rows], velocities[row])
        nodes = np.concatenate([np.arange(len(x))[self._nodes_of(body)] for body in bodies])
        self._masses.set_motion(nodes, x[nodes], v[nodes])
        self._iterate.position.assign(local)
        self._remember_strain(0.0)
        if self._bones:
            self._bones.bones.turn.assign(self._bones.transforms()[:, :3, :3])
        elif not self._slot:
            self._guess_past(nodes)

    def _guess_past(self, nodes: Ints) -> None:
        """Give the integrator a history in which these nodes were accelerating as the forces now have them do.

        One in which they coasted would lose part of a step's impulse, and so damp a body that is set in every frame.
        The step's own matrix turns the forces into a move, which leaves out the vibrations that are too fast for it.
        """
        packed, iterate, stepping = self._packed, self._iterate, self._stepping
        forces = (self._inner_forces() + packed.mass[:, None] * stepping.gravity) * packed.free[:, None]
        move = wp.zeros_like(iterate.position)
        self._awake.fill_(ALONE)
        self._align(iterate.position, move)
        self._solve_at_rest(upload(np.c_[forces, np.zeros(len(forces))], wp.vec4), move)
        untouched = nodes[self._masses.sums.pushed.numpy()[packed.component[nodes]] == 0]
        self._masses.add_past_acceleration(untouched, move.numpy()[untouched, :3] / stepping.h**2)
        self._guess_past_strain()

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        """Springs on the nodes within a few edges share the load, so that no single element is torn out."""
        packed, carried = self._packed, self._packed.fleshes[body].volume.visible[np.array([vertex])]
        corners = carried.nodes[0] + packed.first_node[body]
        graph = adjacency(len(packed.nodes), ring_links(packed.tets))
        edges = dijkstra(graph, indices=corners, unweighted=True, min_only=True, limit=GRAB_REACH)
        share = packed.mass * np.maximum(1.0 - edges / GRAB_REACH, 0.0)
        return self._masses.grab(point, share)

    def state(self) -> dict[str, StateArray]:
        state = self._masses.state()
        state |= {STRAIN_KEYS[kind.kind]: kind.strain_state() for kind in self._elements}
        state["local_position"] = StateArray(self._iterate.position, self._packed.component)
        return state | (self._bones.state() if self._bones else {})


def _drives(packed: PackedTets, stepping: Stepping) -> "Drives | None":
    if not packed.articulated:
        return None
    from warpsim.methods.projective.drives import Drives, is_driven

    return Drives(packed, stepping) if any(map(is_driven, packed.fleshes)) else None


def _prestress(packed: PackedTets, stepping: Stepping) -> "Prestress | None":
    if not any(flesh.body.settings.sag_free for flesh in packed.fleshes):
        return None
    from warpsim.methods.projective.prestress import Prestress

    return Prestress(packed, stepping)


def _actuators(packed: PackedTets, stepping: Stepping) -> "Actuators | None":
    if not any(flesh.body.settings.soft_actuators for flesh in packed.fleshes):
        return None
    from warpsim.methods.projective.actuators import flesh_actuators

    return flesh_actuators(packed, stepping)
