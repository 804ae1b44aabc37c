"""The lattice method's step, and its side of the method protocol."""

from functools import cached_property

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.contact.carriers import WeightedCarriers
from warpsim.contact.surface import Exposed
from warpsim.device import repeatable, upload, upload_records
from warpsim.errors import about, notice
from warpsim.kernels import integration, lattice
from warpsim.linalg.choice import linear_solver
from warpsim.linalg.islands import Islands
from warpsim.methods.lattice.adaptation import Adaptation
from warpsim.methods.lattice.blended import Blended
from warpsim.methods.lattice.calibration import SHARPEST_KICK, record_shaking
from warpsim.methods.lattice.character import Character, prepare_character
from warpsim.methods.lattice.constraints import Constraints
from warpsim.methods.lattice.drive import Drive
from warpsim.methods.lattice.grab import Grab
from warpsim.methods.lattice.nonlinear import Nonlinear
from warpsim.methods.lattice.readings import Readings
from warpsim.methods.lattice.tissue import Tissue, prepare_tissue
from warpsim.methods.protocol import Measures, Stepping, Structure
from warpsim.rigging.surface import SkinnedSurface
from warpsim.scene.placement import PlacedBody
from warpsim.solver.minimiser import Minimiser
from warpsim.solver.unknowns import Unknowns, new_iterate

PRECISION = 1e-5  # of a step's move, in sizes
SETTLING, LONGEST_PREROLL = 6.0, 20.0  # decay times of the lowest mode, and s


class LatticeMethod:
    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._bodies, self._stepping, self._scheme = bodies, stepping, stepping.scheme()
        self._characters = characters = _prepare_characters(bodies)
        self._drive = drive = Drive(bodies, characters, stepping)
        self._tissues = tissues = self._prepare_tissues()
        settings = [body.settings.lattice for body in bodies]
        self._is_coarse = np.concatenate([own.space.node < own.space.coarse for own in characters])
        movable = ~np.concatenate([own.on_hard_bone for own in characters])
        inertia, matrix = self._preconditioner(movable)
        always = self._is_coarse | np.array([own.refine == 0 for own in settings])[drive.character]
        self._iterate = new_iterate(np.zeros(drive.count), movable & always)
        self._linear = linear_solver(matrix, Islands(drive.character), stepping.solver.linear)
        self._records = self._upload_characters()

        self._blended = Blended(bodies, characters, tissues, drive, stepping.h)
        self._nonlinear = (
            Nonlinear(characters, tissues, drive) if any(s.elasticity == "nonlinear" for s in settings) else None
        )
        self._adaptation = Adaptation(characters, drive) if not always.all() else None
        self._constraints = None
        if any(body.settings.pin for body in bodies):
            self._constraints = Constraints(bodies, characters, drive, matrix, movable & self._is_coarse)
        self._grab = Grab(drive, matrix.diagonal())
        self._touching = SkinnedSurface(bodies, [own.proxy for own in characters], drive.player.first_vertex)
        self._proxy, self._visible = (
            drive.at_vertices(self._touching.vertices),
            drive.at_vertices(np.arange(len(drive.amount))),
        )

        self.capturable = self._linear.capturable
        self.info = [tissue.info for tissue in tissues]
        self.points = wp.zeros(len(drive.amount), wp.vec3d)
        self.surface = self._touching.surface
        self.unknowns: Unknowns | None = Unknowns(
            part=drive.character,
            nodes=np.concatenate([own.space.nodes[own.space.node] for own in characters]),
            free=movable,
            inertia=inertia,
            stiffness=matrix.diagonal() - inertia,
            carriers=WeightedCarriers(self._proxy.shares, inertia, matrix.diagonal() - inertia, movable),
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            respond=self._respond,
            anchored=True,
            precision=PRECISION,
        )
        self._preroll(self.unknowns)

    def _prepare_tissues(self) -> list[Tissue]:
        made: dict[PlacedBody, Tissue] = {}
        for index, (body, own) in enumerate(zip(self._bodies, self._characters, strict=True)):
            if body.original not in made:
                nodes = body.to_original(own.space.basis @ self._drive.coefficients(index))
                shaking = record_shaking(own, self._drive.player, index, self._stepping.time)
                with about(body.original.key):
                    made[body.original] = prepare_tissue(own, nodes[own.space.tets].mean(axis=1), shaking)
        self._drive.pose(1, 1)
        return [made[body.original] for body in self._bodies]

    def _preconditioner(self, movable: np.ndarray) -> tuple[Floats, sparse.csr_array]:
        """A scalar matrix, which no pose changes: whole between the lattice's free vertices, and else diagonal."""
        h = self._stepping.h
        whole = sparse.block_diag([t.mass / h**2 + t.drag / h + t.scalar_stiffness for t in self._tissues], "csr")
        coupled = movable & self._is_coarse
        keep = sparse.diags_array(1.0 * coupled)
        matrix = sparse.csr_array(keep @ whole @ keep + sparse.diags_array(whole.diagonal() * ~coupled))
        return np.concatenate([tissue.mass.diagonal() for tissue in self._tissues]) / h**2, matrix

    def _upload_characters(self) -> wp.array:
        raw = [body.settings.lattice.raw for body in self._bodies]
        return upload_records(
            lattice.Character,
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
            needed = (
                SETTLING / max(rate, SETTLING / LONGEST_PREROLL)
                if settings.loop or (settings.lattice.raw and rate)
                else 0.0
            )
            seconds = max(seconds, needed if settings.lattice.preroll is None else settings.lattice.preroll)
        if not (steps := round(seconds / stepping.dt)):
            return
        minimiser = Minimiser([unknowns], None, stepping.solver.iterations)

        def step() -> None:
            wp.launch(integration.tick, 1, [stepping.dt, stepping.time])
            self.predict()
            minimiser.solve()
            self.finish()

        stepping.time.fill_(-steps * stepping.dt)
        replay = repeatable(step, self.capturable)
        for _ in range(steps):
            replay()
        stepping.time.zero_()

    def predict(self) -> None:
        drive, iterate, time = self._drive, self._iterate, self._stepping.time
        drive.pose(3, 2)
        wp.launch(lattice.predict, drive.count, [self._scheme, time, self._records, drive.functions, iterate])
        if self._constraints:
            self._constraints.meet(time, iterate)
        self._blended.assemble(self._records, iterate)
        if self._nonlinear:
            self._nonlinear.begin()
        self._grab.begin()

    def _add_gradient(self) -> None:
        self._blended.add_gradient(self._iterate)
        self._grab.add_gradient(self._iterate)
        if self._nonlinear:
            self._nonlinear.add_gradient(self._iterate)

    def _respond(self, force: wp.array, move: wp.array) -> None:
        if self._constraints:
            self._constraints.project_force(force)
        self._linear.solve(force, move)
        wp.launch(lattice.mask, len(move), [self._iterate.free, move])
        if self._constraints:
            self._constraints.project_move(move)

    def expose(self, exposed: Exposed) -> None:
        self._touching.expose(self._proxy.carry, exposed)
        self._proxy.matrix.add_to_points(self._drive.functions.offset, exposed.position)

    def finish(self) -> None:
        wp.launch(lattice.finish, self._drive.count, [self._scheme, self._iterate, self._drive.functions])
        if self._adaptation:
            self._adaptation.adapt(self._iterate)

    def skin(self) -> None:
        self._drive.pose(1, 1)
        self._visible.place(self.points)

    def velocities(self) -> wp.array:
        now, before = wp.zeros_like(self.points), wp.zeros_like(self.points)
        self._drive.pose(2, 2)
        self._visible.carry(now)
        self._visible.carry(before, ago=1)
        velocities = upload((now.numpy() - before.numpy()) / self._stepping.dt, wp.vec3d)
        self._visible.add(self._drive.functions.velocity, velocities)
        return velocities

    @cached_property
    def _readings(self) -> list[Readings]:
        return [Readings(*pair) for pair in zip(self._characters, self._tissues, strict=True)]

    def measure(self) -> Measures:
        functions, total = self._drive.functions, Measures()
        self._drive.pose(2, 1)
        (now, before, _), offset = functions.skinned.numpy()[..., :3], functions.offset.numpy()[:, :3]
        velocity = (now - before) / self._stepping.dt + functions.velocity.numpy()[:, :3]
        for index, readings in enumerate(self._readings):
            own = self._drive.own(index)
            total += readings.measures(now[own], offset[own], velocity[own], self._stepping.gravity)
        return total

    def structure(self, body: int) -> Structure:
        functions, own = self._drive.functions, self._drive.own(body)
        active = (self._is_coarse | (self._iterate.free.numpy() > 0))[own]
        return self._readings[body].structure(
            functions.skinned.numpy()[0, own, :3], functions.offset.numpy()[own, :3], active
        )

    def posture(self, body: int) -> None:
        """Its bones are played, and not simulated."""

    def grab(self, body: int, vertex: int) -> None:
        vertex += self._drive.player.first_vertex[body]
        self._grab.hold(vertex, self.points.numpy()[vertex])

    def drag(self, target: Floats) -> None:
        self._grab.target.assign(np.array([target], float))

    def release(self) -> None:
        self._grab.release()

    def state(self) -> dict[str, wp.array]:
        kept = ("offset", "last_offset", "velocity", "last_velocity")
        return {name: getattr(self._drive.functions, name) for name in kept} | {"in_use": self._iterate.free}


def _prepare_characters(bodies: list[PlacedBody]) -> list[Character]:
    made = {}
    for body in dict.fromkeys(body.original for body in bodies):
        with about(body.key):
            made[body] = prepare_character(body)
        if body.settings.lattice.raw and made[body].rig.morphs.nnz:
            notice(f"{body.key}: morph targets do not play with lattice.raw")
    return [made[body.original] for body in bodies]
