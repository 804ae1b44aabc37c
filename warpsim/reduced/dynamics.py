"""One linearly implicit step of all domains, and their linear response to contact."""

from typing import Any

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Flags, Floats, offsets, sum_by
from warpsim.device import assemble, upload, upload_records
from warpsim.kernels import domain_dynamics, domain_nodes, domain_trees
from warpsim.kernels import domains as kernels
from warpsim.kernels.point_joints import GAPS, NOTHING, SPEEDS
from warpsim.reduced.fittings import Fittings
from warpsim.reduced.packing import Packed

CLOSING_STEPS = 2  # of Newton's method on the joints, once the step is taken


class Dynamics:
    def __init__(self, packed: Packed, fittings: Fittings, scheme: Any, dt: float, iterate: Any) -> None:
        """The last to take room in `packed`."""
        self._packed, self._fittings, self._scheme, self._dt, self._iterate = packed, fittings, scheme, dt, iterate
        self._h, self._gravity = float(scheme.h), scheme.gravity
        self.basis, self._family = packed.upload_basis(), packed.family()
        self._levels = [upload(level, int) for level in packed.levels()]
        self._all = upload(np.arange(packed.count), int)
        held = np.r_[np.flatnonzero(packed.driven), fittings.sprung]
        self.anchored: Flags = np.bincount(packed.part[held], minlength=packed.part[-1] + 1) > 0
        domains = packed.domain_records()
        self.reduced = self._start_state(domains)
        self.systems = assemble(kernels.Systems, domains=domains, store=self.reduced.store, bulk=self.reduced.bulk)
        self._balances = self._start_balances()

    def _start_state(self, domains: wp.array) -> Any:
        """Each body flies rigidly, and has done so for a step."""
        packed, dt, gravity = self._packed, self._dt, np.array(self._gravity)
        free = ~self.anchored[packed.part][:, None]
        velocity, spin = (
            np.array([getattr(b.settings, key) for b in packed.bodies])[packed.body]
            for key in ("velocity", "angular_velocity")
        )
        velocity, spin = velocity * ~packed.driven[:, None], spin * ~packed.driven[:, None]
        middle = (
            sum_by(packed.body, packed.mass[:, None] * packed.centre, len(packed.bodies))
            / np.bincount(packed.body, packed.mass)[:, None]
        )[packed.body]
        arms = packed.origin - middle
        before = Rotation.from_rotvec(-dt * spin).apply(arms)
        poses = upload_records(
            kernels.Pose,
            position=packed.origin,
            turn=Rotation.from_matrix(packed.turn).as_quat(),
            velocity=np.c_[velocity + np.cross(spin, arms), spin],
        )
        modes = np.zeros((packed.first_mode[-1], 3))
        modes[:, 0] = np.concatenate([np.r_[1.0, np.broadcast_to(d.start, d.shape.modes)] for d in packed.domains])
        return assemble(
            kernels.Reduced,
            domains=domains,
            store=packed.store.upload(),
            now=assemble(kernels.Motion, pose=poses, modes=upload(modes, wp.vec3d)),
            trial=assemble(kernels.Motion, pose=wp.clone(poses), modes=upload(modes, wp.vec3d)),
            past=upload_records(
                kernels.Past,
                move=np.c_[dt * (velocity - 0.5 * dt * gravity * free) + arms - before, dt * spin],
                velocity=np.c_[velocity - dt * gravity * free + np.cross(spin, before), spin],
            ),
            past_modes=wp.zeros(len(modes), wp.vec2d),
            goal=wp.clone(poses),
            bulk=wp.zeros(packed.count, kernels.Bulk),
        )

    def _start_balances(self) -> Any:
        packed, dt, gravity = self._packed, self._dt, np.array(self._gravity)
        parts = np.flatnonzero(~self.anchored)
        first = offsets(np.bincount(packed.part)[parts])
        momenta, moment = (
            self.part_momenta()[parts],
            sum_by(packed.part, packed.mass[:, None] * packed.centre, len(self.anchored))[parts],
        )
        weight = np.outer(self._fittings.part_mass[parts], gravity)
        body = packed.body[np.searchsorted(packed.part, parts)]
        balances = upload_records(
            domain_nodes.Balance,
            first=first[:-1],
            stop=first[1:],
            corrected=np.array([model.corrected for model in packed.models])[body],
            momenta=momenta,
            last_momenta=momenta - dt * np.c_[weight, np.cross(moment - 0.5 * dt * momenta[:, :3], gravity)],
        )
        domains = upload(np.flatnonzero(~self.anchored[packed.part]), int)
        unforced = wp.zeros_like(self._iterate.delta)
        return assemble(
            domain_nodes.Balances, parts=balances, domains=domains, unforced=unforced, grabbed=wp.full(1, -1, int)
        )

    def each(self, kernel: wp.Kernel, *arguments: object) -> None:
        wp.launch(kernel, self._packed.count, list(arguments))

    def _by_levels(self, kernel: wp.Kernel, levels: list[wp.array], *arguments: object) -> None:
        for level in levels:
            wp.launch(kernel, len(level), [level, *arguments, self.reduced])

    def _factor(self) -> None:
        self._by_levels(domain_trees.factor_level, self._levels[::-1], self._family)
        self._fittings.factor_joints(self.basis, self.reduced)

    def solve(self, aim: int = NOTHING, h: float = 0.0) -> None:
        """From the loads to the solution. `h` is given if they are those of the trial motion."""
        self._by_levels(domain_trees.gather_level, self._levels[::-1], h * h, self._gravity, self._family)
        self._fittings.hold_joints(aim, self.basis, self.reduced)
        self._by_levels(domain_trees.scatter_level, self._levels)

    def predict(self) -> None:
        """The step without contact becomes the minimiser's target."""
        reduced, h = self.reduced, self._h
        self._fittings.drive(reduced)
        self.each(kernels.predict, self._scheme, reduced)
        self._by_levels(domain_trees.follow_parents, self._levels[1:], True)
        self.each(domain_dynamics.assemble, h, self._gravity, reduced)
        self._fittings.add_forces(h, self.basis, reduced)
        self._factor()
        self.solve(GAPS, h)
        self.each(domain_nodes.to_moves, 0.0, 1.0, self.systems, self._iterate.target)
        wp.copy(self._balances.unforced, self._iterate.target)

    def respond(self, forces: wp.array, moves: wp.array, keep: float = 0.0, scale: float = 1.0) -> None:
        self.each(domain_nodes.from_forces, self._h**2, forces, self.systems)
        self.solve()
        self.each(domain_nodes.to_moves, keep, scale, self.systems, moves)

    def add_gradient(self, lag: wp.array, gradient: wp.array) -> None:
        """Of the modes and the pins, at a move of `lag` from the target."""
        reduced = self.reduced
        self.each(domain_nodes.add_inner_gradient, self._h, self.systems, lag, gradient)
        if len(self._fittings.sprung):
            self.each(domain_nodes.from_moves, lag, self.systems)
            self._fittings.stretch_pins(reduced)
            self.each(domain_nodes.clear_loads, self.systems)
            self._fittings.resist_stretch(reduced, gradient)
            self.each(domain_nodes.add_to_forces, self.systems, gradient)

    def finish(self) -> None:
        reduced, balances = self.reduced, self._balances
        self.each(domain_nodes.from_moves, self._iterate.delta, self.systems)
        self.each(kernels.nudge, 1.0, 1.0 / self._h, reduced)
        for aim in (*[GAPS] * CLOSING_STEPS, SPEEDS) if self._fittings.jointed else ():
            self._fittings.factor_joints(self.basis, reduced)
            self.each(domain_nodes.clear_loads, self.systems)
            self.solve(aim)
            self.each(kernels.nudge, float(aim == GAPS), float(aim == SPEEDS), reduced)
        self._by_levels(domain_trees.follow_parents, self._levels[1:], False)
        wp.launch(domain_dynamics.weigh, len(balances.domains), [balances.domains, False, reduced])
        wp.launch(domain_nodes.conserve, len(balances.parts), [self._scheme, self._iterate, balances, reduced])
        self.each(kernels.commit, reduced)

    def _try_the_present(self, with_jacobian: bool) -> None:
        wp.copy(self.reduced.trial.pose, self.reduced.now.pose)
        wp.copy(self.reduced.trial.modes, self.reduced.now.modes)
        self._by_levels(domain_trees.follow_parents, self._levels[1:], with_jacobian)

    def settle(self) -> None:
        """After the roots or the modes were set from outside."""
        self._try_the_present(False)
        wp.copy(self.reduced.now.pose, self.reduced.trial.pose)

    def bulk(self) -> tuple[np.ndarray, Floats]:
        """Of each domain now, and its centre of mass."""
        self._try_the_present(False)
        self.each(domain_dynamics.weigh, self._all, True, self.reduced)
        bulk = np.array(self.reduced.bulk.numpy())
        return bulk, self.reduced.trial.pose.numpy()["position"] + bulk["arm"]

    def part_momenta(self) -> Floats:
        bulk, centre = self.bulk()
        return sum_by(
            self._packed.part,
            np.c_[bulk["momentum"], bulk["spin"] + np.cross(centre, bulk["momentum"])],
            len(self.anchored),
        )

    def factor_mass(self) -> None:
        """Now. `solve` then takes impulses to the changes of velocity."""
        self._try_the_present(True)
        self.each(domain_dynamics.assemble, 0.0, self._gravity, self.reduced)
        self._factor()

    def add_velocity(self) -> None:
        """That of the solution, as if it had been there for a step."""
        reduced = self.reduced
        poses, modes = np.array(reduced.now.pose.numpy()), np.array(reduced.now.modes.numpy())
        self.each(kernels.nudge, 0.0, 1.0, reduced)
        new_poses, new_modes = wp.clone(reduced.trial.pose), wp.clone(reduced.trial.modes)
        momenta = self.part_momenta()
        wp.copy(reduced.now.pose, new_poses)
        wp.copy(reduced.now.modes, new_modes)
        self.settle()
        change, past = reduced.now.pose.numpy()["velocity"] - poses["velocity"], np.array(reduced.past.numpy())
        past["move"] += self._dt * change
        past["velocity"] += change
        reduced.past.assign(past)
        reduced.past_modes.assign(
            reduced.past_modes.numpy() + (reduced.now.modes.numpy() - modes)[:, 1:2] * [self._dt, 1.0]
        )
        balances = np.array(self._balances.parts.numpy())
        for name in ("momenta", "last_momenta"):
            balances[name] += (self.part_momenta() - momenta)[~self.anchored]
        self._balances.parts.assign(balances)

    def set_grabbed(self, part: int) -> None:
        self._balances.grabbed.fill_(part)

    def state(self) -> dict[str, wp.array]:
        reduced = self.reduced
        return {
            "pose": reduced.now.pose,
            "modes": reduced.now.modes,
            "past": reduced.past,
            "past_modes": reduced.past_modes,
            "momenta": self._balances.parts,
        }
