"""The lattice method's step, and its side of the method protocol."""

from functools import cached_property

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.contact.jacobians import SparseJacobian
from warpsim.contact.surface import ProxyViews
from warpsim.errors import about, notice
from warpsim.forces.grab import Release
from warpsim.forces.loads import VertexWeights
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import embedding
from warpsim.kernels.lattice import lattice_step
from warpsim.kernels.solver import integration
from warpsim.linalg.choice import scalar_solver
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.adaptation import Adaptation
from warpsim.methods.lattice.blended import Blended
from warpsim.methods.lattice.calibration import SHARPEST_KICK, record_shaking
from warpsim.methods.lattice.character import Character, prepare_character
from warpsim.methods.lattice.constraints import Constraints
from warpsim.methods.lattice.grab import VertexSpring
from warpsim.methods.lattice.matrices import FleshMatrices, prepare_matrices
from warpsim.methods.lattice.nonlinear import Nonlinear
from warpsim.methods.lattice.readings import Readings
from warpsim.methods.lattice.skinned import SkinnedLattice
from warpsim.protocol import Measures, Structure
from warpsim.rigging.surface import SkinnedSurface, exact_skinned_proxy
from warpsim.runtime.device import repeatable, upload_records
from warpsim.runtime.state import StateArray
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.minimiser import Minimiser
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns, new_iterate

SETTLING, LONGEST_PREROLL = 6.0, 20.0  # decay times of the lowest mode, and s


class LatticeMethod:
    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._bodies, self._stepping, self._scheme = bodies, stepping, stepping.scheme()
        self._characters = characters = prepare_each(bodies, _prepare_character)
        self._lattice = lattice = SkinnedLattice(bodies, characters, stepping)
        self._fleshes = fleshes = self._prepare_matrices()
        settings = [body.settings.lattice for body in bodies]
        self._is_coarse = np.concatenate([character.space.node < character.space.coarse for character in characters])
        movable = ~np.concatenate([character.on_hard_bone for character in characters])
        inertia, matrix = self._preconditioner(movable)
        always = self._is_coarse | np.array([keys.refine == 0 for keys in settings])[lattice.character]
        self._iterate = new_iterate(np.zeros(lattice.count), movable & always)
        self._linear = scalar_solver(matrix, lattice.character, wp.ones(len(bodies), int), stepping.solver.linear)
        self._records = self._upload_characters()
        self._mass = DeviceMatrix(sparse.block_diag([flesh.mass for flesh in fleshes], "csr") / stepping.h**2)

        self._blended = Blended(bodies, characters, fleshes, lattice, stepping.h)
        self._regional = None
        if any(flesh.alone for flesh in fleshes):
            from warpsim.methods.lattice.regional import Regional  # late, since defining kernels takes time

            self._regional = Regional(fleshes, self._blended, lattice, movable & self._is_coarse, stepping)
        self._nonlinear = (
            Nonlinear(characters, fleshes, lattice) if any(s.elasticity == "nonlinear" for s in settings) else None
        )
        self._adaptation = Adaptation(characters, lattice) if not always.all() else None
        self._constraints = None
        if any(body.settings.pin for body in bodies):
            self._constraints = Constraints(
                stepping.commands, bodies, characters, lattice, matrix, movable & self._is_coarse
            )
        self._grab = VertexSpring(lattice, matrix.diagonal(), stepping.grab_goal)
        exact = prepare_each(bodies, lambda body: exact_skinned_proxy(body) if body.exact else None)
        proxies = [proxy or character.proxy for proxy, character in zip(exact, characters, strict=True)]
        self._touching = SkinnedSurface(bodies, proxies, lattice.player.first_vertex)
        self._proxy = lattice.at_vertices(self._touching.vertices)
        self._visible = lattice.at_vertices(np.arange(len(lattice.amount)))
        self._reach = None
        if any(body.settings.reach or body.settings.maps.reach for body in bodies):
            from warpsim.methods.lattice.reach import FleshReach  # late, since defining kernels takes time

            self._reach = FleshReach(bodies, self._visible.matrix.rows, lattice.functions)

        self.info = [flesh.info for flesh in fleshes]
        self.points = wp.zeros(len(lattice.amount), wp.vec3d)
        self.surface = self._touching.surface
        self.unknowns: Unknowns | None = Unknowns(
            part=lattice.character,
            nodes=np.concatenate([character.space.nodes[character.space.node] for character in characters]),
            free=movable,
            inertia=inertia,
            stiffness=matrix.diagonal() - inertia,
            jacobian=SparseJacobian(self._proxy.shares, inertia, matrix.diagonal() - inertia, movable),
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            precondition=self._precondition,
            from_vertices=VertexWeights(lambda: self._visible.shares).spread,
            anchored=True,
            constant_gradient=lattice.functions.residual,
        )
        self._preroll(self.unknowns)

    def _prepare_matrices(self) -> list[FleshMatrices]:
        made: dict[PlacedBody, FleshMatrices] = {}
        for index, (body, character) in enumerate(zip(self._bodies, self._characters, strict=True)):
            if body.original not in made:
                nodes = body.to_original(character.space.basis @ self._lattice.coefficients(index))
                shaking = record_shaking(character, self._lattice.player, index)
                with about(body.original.key):
                    made[body.original] = prepare_matrices(character, nodes[character.space.tets].mean(axis=1), shaking)
        self._lattice.pose(1, 1)
        return [made[body.original] for body in self._bodies]

    def _preconditioner(self, movable: np.ndarray) -> tuple[Floats, sparse.csr_array]:
        """A scalar matrix, which no pose changes: whole between the lattice's free vertices, and else diagonal."""
        h = self._stepping.h
        whole = sparse.block_diag([t.mass / h**2 + t.drag / h + t.scalar_stiffness for t in self._fleshes], "csr")
        coupled = movable & self._is_coarse
        keep = sparse.diags_array(1.0 * coupled)
        matrix = sparse.csr_array(keep @ whole @ keep + sparse.diags_array(whole.diagonal() * ~coupled))
        return np.concatenate([flesh.mass.diagonal() for flesh in self._fleshes]) / h**2, matrix

    def _upload_characters(self) -> wp.array:
        raw = [body.settings.lattice.raw for body in self._bodies]
        return upload_records(
            lattice_step.CharacterSettings,
            gravity=np.outer(raw, self._stepping.gravity),
            raw=raw,
            looping=[body.settings.loop for body in self._bodies],
            sharpest_kick=[SHARPEST_KICK * body.size for body in self._bodies],
        )

    def _preroll(self, unknowns: Unknowns) -> None:
        """Step up to time 0 without contact, for as long as any body asks."""
        stepping, seconds = self._stepping, 0.0
        for body, info in zip(self._bodies, self.info, strict=True):
            settings = body.settings
            rate = 2.0 * np.pi * info.frequencies_hz[0] * settings.material.damping_in("lattice")
            settles = settings.loop or (settings.lattice.raw and rate)
            needed = SETTLING / max(rate, SETTLING / LONGEST_PREROLL) if settles else 0.0
            seconds = max(seconds, needed if settings.lattice.preroll is None else settings.lattice.preroll)
        if not (steps := round(seconds / stepping.dt)):
            return
        minimiser = Minimiser([unknowns], None, stepping)

        def step() -> None:
            launch(integration.tick, 1, [stepping.dt, stepping.time])
            self.predict()
            minimiser.solve()
            minimiser.finish()
            self.finish()

        stepping.time.fill_(-steps * stepping.dt)
        replay = repeatable(step, as_graph=True)
        for _ in range(steps):
            replay()
        stepping.time.zero_()

    def predict(self) -> None:
        lattice, iterate, time = self._lattice, self._iterate, self._stepping.time
        lattice.pose(3, 2)
        launch(lattice_step.predict, lattice.count, [self._scheme, time, self._records, lattice.functions, iterate])
        self._blended.pose()
        if self._regional:
            self._regional.step(self._records, iterate)
        elif self._constraints:
            self._constraints.meet(time, iterate)
        self._blended.assemble(self._records, iterate)
        if self._regional:
            self._regional.accept()
            if self._constraints:
                self._constraints.meet(time, iterate)
        if self._nonlinear:
            self._nonlinear.begin()
        self._grab.begin()

    def _add_gradient(self) -> None:
        self._blended.add_gradient(self._iterate)
        self._grab.add_gradient(self._iterate)
        if self._stepping.touching:
            launch(lattice_step.relieve, self._lattice.count, [self._mass.rows, self._iterate])
        if self._nonlinear:
            self._nonlinear.add_gradient(self._iterate)

    def _precondition(self, force: wp.array, move: wp.array) -> None:
        if self._constraints:
            self._constraints.project_force(force)
        self._linear.solve(force, move)
        launch(lattice_step.mask, len(move), [self._iterate.free, move])
        if self._constraints:
            self._constraints.project_move(move)

    def place_proxy(self, views: ProxyViews) -> None:
        self._touching.place_proxy(self._proxy.carry, views)
        self._proxy.matrix.add_to_points(self._lattice.functions.offset, views.position)

    def finish(self) -> None:
        launch(lattice_step.finish, self._lattice.count, [self._scheme, self._iterate, self._lattice.functions])
        if self._adaptation:
            self._adaptation.adapt(self._iterate)

    def skin(self) -> None:
        self._lattice.pose(1, 1)
        self._visible.place(self.points)
        if self._reach:
            self._reach.bound_points(self.points)

    def velocities(self) -> wp.array:
        now, before, velocities = (wp.zeros_like(self.points) for _ in range(3))
        self._lattice.pose(2, 2)
        self._visible.carry(now)
        self._visible.carry(before, ago=1)
        launch(embedding.difference, len(now), [now, before, self._stepping.dt, velocities])
        self._visible.add(self._lattice.functions.velocity, velocities)
        if self._reach:
            self._reach.bound_velocities(self._stepping.dt, velocities)
        return velocities

    @cached_property
    def _readings(self) -> list[Readings]:
        return [Readings(*pair) for pair in zip(self._characters, self._fleshes, strict=True)]

    def measure(self) -> Measures:
        functions, total = self._lattice.functions, Measures()
        self._lattice.pose(2, 1)
        (now, before, _), offset = functions.skinned.numpy()[..., :3], functions.offset.numpy()[:, :3]
        velocity = (now - before) / self._stepping.dt + functions.velocity.numpy()[:, :3]
        for index, readings in enumerate(self._readings):
            rows = self._lattice.functions_of(index)
            total += readings.measures(now[rows], offset[rows], velocity[rows], self._stepping.gravity)
        return total

    def structure(self, body: int) -> Structure:
        functions, rows = self._lattice.functions, self._lattice.functions_of(body)
        active = (self._is_coarse | (self._iterate.free.numpy() > 0))[rows]
        return self._readings[body].structure(
            functions.skinned.numpy()[0, rows, :3], functions.offset.numpy()[rows, :3], active
        )

    def joint_matrices(self, body: int) -> tuple[tuple[str, ...], Floats]:
        return self._characters[body].rig.names, self._lattice.player.node_matrices(body)

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        return self._grab.hold(vertex + self._lattice.player.first_vertex[body])

    def state(self) -> dict[str, StateArray]:
        kept = ("offset", "last_offset", "velocity", "last_velocity")
        arrays = {name: getattr(self._lattice.functions, name) for name in kept} | {"in_use": self._iterate.free}
        return {key: StateArray(array, self._lattice.character) for key, array in arrays.items()}


def _prepare_character(body: PlacedBody) -> Character:
    character = prepare_character(body)
    if body.settings.lattice.raw and character.rig.morphs.nnz:
        notice(f"{body.key}: morph targets do not play with lattice.raw")
    return character
