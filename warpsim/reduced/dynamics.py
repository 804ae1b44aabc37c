"""One linearly implicit step of all domains, and their linear response to contact."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Flags, Floats, offsets, sum_by
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.reduced import domain_dynamics, domain_nodes, domain_trees
from warpsim.kernels.reduced import domains as kernels
from warpsim.kernels.reduced.point_joints import GAPS, NOTHING, SPEEDS
from warpsim.reduced.constraints import DomainConstraints
from warpsim.reduced.packing import PackedDomains
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.runtime.state import StateArray
from warpsim.runtime.threads import launch_shared
from warpsim.solver.stepping import Stepping, scaled_past

CLOSING_STEPS = 2  # of Newton's method on the joints, once the step is taken
INSTANT = 1e-6  # s, a step so short that assembling it brakes no domain
DOMAIN = 2e-6  # s, to assemble one


class Dynamics:
    def __init__(
        self, packed: PackedDomains, constraints: DomainConstraints, stepping: Stepping, iterate: Iterate
    ) -> None:
        """The last to take room in `packed`."""
        self._packed, self._constraints, self._iterate = packed, constraints, iterate
        scheme = self._scheme = stepping.scheme()
        self._dt, self._past, self._span = stepping.dt, stepping.past, stepping.history_span
        self._h, self._gravity = float(scheme.h), scheme.gravity
        self.basis, self._family = packed.upload_basis(), packed.family()
        self._levels = [upload(level, int) for level in packed.levels()]
        self._all = upload(np.arange(packed.count), int)
        held = np.r_[np.flatnonzero(packed.driven), constraints.sprung]
        self.anchored: Flags = np.bincount(packed.part[held], minlength=packed.part[-1] + 1) > 0
        domains = packed.domain_records()
        self.reduced = self._start_state(domains)
        self.systems = assemble(kernels.Systems, domains=domains, store=self.reduced.store, bulk=self.reduced.bulk)
        self._free_parts, trial = self._start_momenta(), self.reduced.trial
        self._spare = assemble(kernels.Motion, pose=wp.clone(trial.pose), modes=wp.clone(trial.modes))
        if packed.sag_free.any():
            self._preload()

    def _preload(self) -> None:
        """Give each mode of a sag-free body the force that cancels the weight of all that it carries."""
        self._by_levels(domain_trees.follow_parents, self._levels[1:], True)
        self._assemble(1.0)
        store, layouts, subtrees = (a.numpy() for a in (self.reduced.store, self.reduced.domains, self._family.subtree))
        loads = [np.array(store[layout["vector"] :][: layout["modes"] + 6]) for layout in layouts]
        for index in np.flatnonzero(self._packed.sag_free)[::-1]:  # children first
            layout, load = layouts[index], loads[index]
            store[layout["preload"] :][: layout["modes"]] = load[:-6]
            if (parent := layout["parent"]) >= 0:
                jacobian = store[layout["jacobian"] :][: 6 * len(loads[parent])].reshape(6, -1)
                has_torque = subtrees["lumping"][index] != domain_trees.AT_INTERFACE
                loads[parent] += np.r_[load[-6:-3], has_torque * load[-3:]] @ jacobian
        self.reduced.store.assign(store)

    def _start_state(self, domains: wp.array) -> kernels.Domains:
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
        twists = np.c_[velocity + np.cross(spin, arms), spin]
        move = np.c_[dt * (velocity - 0.5 * dt * gravity * free) + arms - before, dt * spin]
        last = np.c_[velocity - dt * gravity * free + np.cross(spin, before), spin]
        acceleration = np.c_[gravity * free + np.cross(spin, np.cross(spin, arms)), 0.0 * spin]
        poses = upload_records(
            kernels.Pose,
            position=packed.origin,
            turn=Rotation.from_matrix(packed.turn).as_quat(),
            velocity=twists,
        )
        modes = np.zeros((packed.first_mode[-1], 3))
        modes[:, 0] = np.concatenate([np.r_[1.0, np.broadcast_to(d.start, d.shape.modes)] for d in packed.domains])
        return assemble(
            kernels.Domains,
            domains=domains,
            store=packed.store.upload(),
            now=assemble(kernels.Motion, pose=poses, modes=upload(modes, wp.vec3d)),
            trial=assemble(kernels.Motion, pose=wp.clone(poses), modes=upload(modes, wp.vec3d)),
            past=upload_records(kernels.Past, move=-self._past(-move, twists), velocity=self._past(last, acceleration)),
            past_modes=wp.zeros(len(modes), wp.vec2d),
            goal=wp.clone(poses),
            tuning=wp.ones(packed.count, wp.float64),
            bulk=wp.zeros(packed.count, kernels.Bulk),
            spin=upload((spin * free)[np.unique(packed.part, return_index=True)[1]], wp.vec3d),
        )

    def _start_momenta(self) -> domain_nodes.FreeParts:
        packed, dt, gravity = self._packed, self._dt, np.array(self._gravity)
        parts = np.flatnonzero(~self.anchored)
        first = offsets(np.bincount(packed.part)[parts])
        momenta = self.part_momenta()[parts]
        moment = sum_by(packed.part, packed.mass[:, None] * packed.centre, len(self.anchored))[parts]
        weight = np.outer(self._constraints.part_mass[parts], gravity)
        before = momenta - dt * np.c_[weight, np.cross(moment - 0.5 * dt * momenta[:, :3], gravity)]
        body = packed.body[np.searchsorted(packed.part, parts)]
        free_parts = upload_records(
            domain_nodes.FreePart,
            first=first[:-1],
            stop=first[1:],
            corrected=np.array([model.corrected for model in packed.models])[body],
            momenta=momenta,
            last_momenta=self._past(before, np.c_[weight, np.cross(moment, gravity)]),
        )
        domains = upload(np.flatnonzero(~self.anchored[packed.part]), int)
        unforced = wp.zeros_like(self._iterate.delta)
        return assemble(
            domain_nodes.FreeParts, parts=free_parts, domains=domains, unforced=unforced, grabbed=wp.full(1, -1, int)
        )

    def each(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, self._packed.count, list(arguments))

    def _by_levels(self, kernel: wp.Kernel, levels: list[wp.array], *arguments: object) -> None:
        for level in levels:
            launch_shared(kernel, len(level), [level, *arguments, self.reduced], DOMAIN / 4)

    def _assemble(self, h: float) -> None:
        launch_shared(domain_dynamics.assemble, self._packed.count, [h, self._gravity, self.reduced], DOMAIN)

    def _factor(self) -> None:
        self._by_levels(domain_trees.factor_level, self._levels[::-1], self._family)
        self._constraints.factor_joints(self.basis, self.reduced)

    def solve(self, aim: int = NOTHING, h: float = 0.0) -> None:
        """Solve the trees for the present loads. `h` is given if those are the loads of the trial motion."""
        self._by_levels(domain_trees.gather_level, self._levels[::-1], h * h, self._gravity, self._family)
        self._constraints.hold_joints(aim, self.basis, self.reduced)
        self._by_levels(domain_trees.scatter_level, self._levels)

    def predict(self) -> None:
        """The step without contact becomes the minimiser's target."""
        reduced, h = self.reduced, self._h
        self._constraints.drive(reduced)
        self.each(kernels.predict, self._scheme, reduced)
        self._by_levels(domain_trees.follow_parents, self._levels[1:], True)
        self._assemble(h)
        self._constraints.add_forces(h, self.basis, reduced)
        self._factor()
        self.solve(GAPS, h)
        self.each(domain_nodes.to_moves, 0.0, 1.0, self.systems, self._iterate.target)
        wp.copy(self._free_parts.unforced, self._iterate.target)

    def precondition(self, forces: wp.array, moves: wp.array, keep: float = 0.0, scale: float = 1.0) -> None:
        self.each(domain_nodes.from_forces, self._h**2, forces, self.systems)
        self.solve()
        self.each(domain_nodes.to_moves, keep, scale, self.systems, moves)

    def add_gradient(self, lag: wp.array, gradient: wp.array) -> None:
        """Add the gradient of the modes and the pins, at a move of `lag` from the target."""
        reduced = self.reduced
        self.each(domain_nodes.add_inner_gradient, self._h, self.systems, lag, gradient)
        if len(self._constraints.sprung):
            self.each(domain_nodes.from_moves, lag, self.systems)
            self._constraints.stretch_pins(reduced)
            self.each(domain_nodes.clear_loads, self.systems)
            self._constraints.resist_stretch(reduced, gradient)
            self.each(domain_nodes.add_to_forces, self.systems, gradient)

    def _take_step(self, last: bool) -> None:
        """Make the trial motion the end of the step. Only the `last` time are its velocities needed."""
        reduced = self.reduced
        self.each(domain_nodes.from_moves, self._iterate.delta, self.systems)
        self.each(kernels.nudge, 1.0, 1.0 / self._h, reduced)
        if last:
            self.each(domain_nodes.from_moves, self._iterate.impact, self.systems)
            self.each(kernels.nudge, 0.0, 1.0 / self._dt - 1.0 / self._h, reduced)
        for aim in [GAPS] * CLOSING_STEPS + [SPEEDS] * last if self._constraints.jointed else ():
            self._constraints.factor_joints(self.basis, reduced)
            self.each(domain_nodes.clear_loads, self.systems)
            self.solve(aim)
            self.each(kernels.nudge, float(aim == GAPS), float(aim == SPEEDS), reduced)
        self._by_levels(domain_trees.follow_parents, self._levels[1:], False)

    @contextmanager
    def at_end(self) -> Iterator[kernels.Motion]:
        """The motion that the present moves would end in, for a moment."""
        trial = self.reduced.trial
        wp.copy(self._spare.pose, trial.pose)
        wp.copy(self._spare.modes, trial.modes)
        self._take_step(last=False)
        yield trial
        wp.copy(trial.pose, self._spare.pose)
        wp.copy(trial.modes, self._spare.modes)
        self._constraints.factor_joints(self.basis, self.reduced)

    def set_drift(self) -> None:
        """For a part that is held, the target stands in for it."""
        free = self._free_parts.domains
        self.each(domain_nodes.from_moves, self._iterate.target, self.systems)
        launch(domain_nodes.load_stop, len(free), [self._h, free, self.reduced])
        self.each(domain_nodes.to_moves, 0.0, 1.0, self.systems, self._iterate.drift)

    def finish(self, centres: wp.array) -> None:
        reduced, free_parts = self.reduced, self._free_parts
        self._take_step(last=True)
        launch(domain_dynamics.weigh, len(free_parts.domains), [free_parts.domains, False, reduced])
        launch(
            domain_nodes.conserve, len(free_parts.parts), [self._scheme, centres, self._iterate, free_parts, reduced]
        )
        self.each(domain_nodes.from_moves, self._iterate.impact, self.systems)
        self.each(kernels.commit, self._scheme, reduced)

    def _try_the_present(self, with_jacobian: bool) -> None:
        wp.copy(self.reduced.trial.pose, self.reduced.now.pose)
        wp.copy(self.reduced.trial.modes, self.reduced.now.modes)
        self._by_levels(domain_trees.follow_parents, self._levels[1:], with_jacobian)

    def follow_roots(self) -> None:
        """Place the other domains, after the roots or the modes were set from outside."""
        self._try_the_present(False)
        wp.copy(self.reduced.now.pose, self.reduced.trial.pose)

    def bulk(self) -> tuple[np.ndarray, Floats]:
        """Each domain's present energy and momenta, and its centre of mass."""
        self._try_the_present(False)
        self.each(domain_dynamics.weigh, self._all, True, self.reduced)
        bulk = np.array(self.reduced.bulk.numpy())
        return bulk, self.reduced.trial.pose.numpy()["position"] + bulk["arm"]

    def part_momenta(self) -> Floats:
        bulk, centre = self.bulk()
        momenta = np.c_[bulk["momentum"], bulk["spin"] + np.cross(centre, bulk["momentum"])]
        return sum_by(self._packed.part, momenta, len(self.anchored))

    def weight_and_inertia(self) -> tuple[Floats, Floats, Floats]:
        """Each domain's origin, its centre of mass, and the force and the torque of m (g - a) about that origin. The
        accelerations are those of the last step.
        """
        reduced, span = self.reduced, self._span
        poses, modes = np.array(reduced.now.pose.numpy()), np.array(reduced.now.modes.numpy())
        poses["acceleration"] = (poses["velocity"] - reduced.past.numpy()["velocity"]) / span
        modes[:, 2] = (modes[:, 1] - reduced.past_modes.numpy()[:, 1]) / span
        reduced.trial.pose.assign(poses)
        reduced.trial.modes.assign(modes)
        self._by_levels(domain_trees.follow_parents, self._levels[1:], True)
        self._assemble(INSTANT)
        layouts, origins = reduced.domains.numpy(), np.array(reduced.trial.pose.numpy()["position"])
        wrenches = reduced.store.numpy()[(layouts["vector"] + layouts["modes"])[:, None] + np.arange(6)]
        return origins, origins + reduced.bulk.numpy()["arm"], wrenches / INSTANT**2

    def factor_mass(self) -> None:
        """Now. `solve` then takes impulses to the changes of velocity."""
        self._try_the_present(True)
        self._assemble(0.0)
        self._factor()

    def add_velocity(self) -> None:
        """Add the solution to the velocities, with a history as if it had been there for a step."""
        reduced = self.reduced
        poses, modes = np.array(reduced.now.pose.numpy()), np.array(reduced.now.modes.numpy())
        self.each(kernels.nudge, 0.0, 1.0, reduced)
        new_poses, new_modes = wp.clone(reduced.trial.pose), wp.clone(reduced.trial.modes)
        momenta = self.part_momenta()
        wp.copy(reduced.now.pose, new_poses)
        wp.copy(reduced.now.modes, new_modes)
        self.follow_roots()
        change, past = reduced.now.pose.numpy()["velocity"] - poses["velocity"], np.array(reduced.past.numpy())
        past["move"] += self._span * change
        past["velocity"] += change
        reduced.past.assign(past)
        reduced.past_modes.assign(
            reduced.past_modes.numpy() + (reduced.now.modes.numpy() - modes)[:, 1:2] * [self._span, 1.0]
        )
        free_parts = np.array(self._free_parts.parts.numpy())
        for name in ("momenta", "last_momenta"):
            free_parts[name] += (self.part_momenta() - momenta)[~self.anchored]
        self._free_parts.parts.assign(free_parts)

    def restart_history(self) -> None:
        """Make up a history in which all domains were coasting."""
        reduced, span = self.reduced, self._span
        past, twists = np.array(reduced.past.numpy()), reduced.now.pose.numpy()["velocity"]
        past["move"], past["velocity"] = span * twists, twists
        reduced.past.assign(past)
        reduced.past_modes.assign(reduced.now.modes.numpy()[:, 1:2] * [span, 1.0])
        free_parts = np.array(self._free_parts.parts.numpy())
        free_parts["momenta"] = free_parts["last_momenta"] = self.part_momenta()[~self.anchored]
        self._free_parts.parts.assign(free_parts)

    def scale_history(self, ratio: float) -> None:
        reduced = self.reduced
        past, past_modes = np.array(reduced.past.numpy()), np.array(reduced.past_modes.numpy())
        past["move"] *= ratio
        past["velocity"] = scaled_past(reduced.now.pose.numpy()["velocity"], past["velocity"], ratio)
        reduced.past.assign(past)
        rates = scaled_past(reduced.now.modes.numpy()[:, 1], past_modes[:, 1], ratio)
        reduced.past_modes.assign(np.c_[ratio * past_modes[:, 0], rates])
        free_parts = np.array(self._free_parts.parts.numpy())
        free_parts["last_momenta"] = scaled_past(free_parts["momenta"], free_parts["last_momenta"], ratio)
        self._free_parts.parts.assign(free_parts)

    def stop(self) -> None:
        now = self.reduced.now
        poses = np.array(now.pose.numpy())
        poses["velocity"] = poses["acceleration"] = 0.0
        now.pose.assign(poses)
        now.modes.assign(now.modes.numpy() * [1.0, 0.0, 0.0])
        self.reduced.spin.zero_()
        self.restart_history()

    def set_grabbed(self, part: int) -> None:
        self._free_parts.grabbed.fill_(part)

    def state(self) -> dict[str, StateArray]:
        reduced, part = self.reduced, self._packed.part
        free_parts = np.flatnonzero(~self.anchored)
        part_of_mode = np.repeat(part, np.diff(self._packed.first_mode))
        return {
            "pose": StateArray(reduced.now.pose, part),
            "modes": StateArray(reduced.now.modes, part_of_mode),
            "past": StateArray(reduced.past, part),
            "past_modes": StateArray(reduced.past_modes, part_of_mode),
            "momenta": StateArray(self._free_parts.parts, free_parts, fields=("momenta", "last_momenta")),
            "part_spin": StateArray(reduced.spin, np.arange(len(self.anchored))),
            "tuning": StateArray(reduced.tuning, part),
        }
