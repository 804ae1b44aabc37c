"""The world owns time, and is the public face of a simulation."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.arrays import Flags, Floats
from warpsim.contact.depths import judged_things
from warpsim.control.inputs import Values, checked
from warpsim.errors import InputError, SimulationError, about, check_type, notice, whole_number
from warpsim.forces.grab import Grab
from warpsim.protocol import ActuatorReading, BodyInfo, Measures
from warpsim.runtime.captures import while_none_records
from warpsim.runtime.hardware import choose_device, memory_explained
from warpsim.runtime.state import Saved
from warpsim.runtime.threads import Team
from warpsim.scene.model import Scene
from warpsim.scene.placement import resolve, with_suction
from warpsim.scene.reduced import Domain
from warpsim.scene.resolved import PlacedCollider, ResolvedScene
from warpsim.scene.sizes import rough_nodes
from warpsim.scene.values import ZERO
from warpsim.scene.worlds import AnyMaterial, MaterialsByBody, MaterialTable, material_table, with_body_materials
from warpsim.world.inspector import Inspector
from warpsim.world.model import Model
from warpsim.world.rollout.rollout import Rollout, rolling_out
from warpsim.world.roster import world_index
from warpsim.world.snapshot import Snapshot, extract

if TYPE_CHECKING:
    from warpsim.world.rollout.source import RolloutSource


class World:
    """A scene, prepared and ready to step.

    `device` is "cpu", "cuda" or "cuda:N"; by default a GPU, if there is one and the scene is large enough. `threads`
    are the CPU's, so giving them chooses it; by default its cores up to 8. They change no result. With `graph` a frame
    is recorded once and replayed; without, one thread launches every kernel from Python, which gives the same result
    and suits debugging.

    With `worlds` it is so many copies that never touch, and arrays in and out gain a leading axis; a control may also
    be given once for all. `materials` gives bodies, by name, a Material or a Fabric for each world. A reading is a
    NumPy array, or with `as_warp` a Warp array on `device`.
    """

    def __init__(
        self,
        scene: Scene | ResolvedScene,
        *,
        device: str | None = None,
        graph: bool = True,
        threads: int | None = None,
        worlds: int | None = None,
        materials: MaterialsByBody | None = None,
    ) -> None:
        self.worlds = worlds = None if worlds is None else whole_number("worlds", worlds, 1)
        resolved = with_suction(resolve(scene))
        nodes = (worlds or 1) * sum(map(rough_nodes, resolved.bodies))
        self.device, self._device_reason = choose_device(device, nodes, threads)
        self.scene = scene = resolved.scene
        self._frame, self._spoilt, self._graph = 0, False, graph
        self._rollouts: RolloutSource | None = None
        if materials and worlds is None:
            raise InputError("materials: are for each of several worlds; give 'worlds' too")
        with about(scene.source), memory_explained(), wp.ScopedDevice(self.device):
            team = Team(threads)
            self.threads = team.size if graph else 1
            if any(body.settings.seam for body in resolved.bodies):
                from warpsim.world.sewing import sewn  # late, since defining kernels takes time

                resolved = sewn(resolved, team)
            table = material_table(resolved, worlds, materials or {}) if worlds else None
            self._resolved, self._grab = resolved, Grab()
            self._model = Model(resolved, worlds, table, self._grab.goal, team, graph)
            self._earlier_bases: dict[str, Saved] = {}  # of the models that `set_material` has replaced
            self._judged = [] if worlds else judged_things(resolved, self.positions, self._collider_points)
            self._start = self.snapshot()

    @property
    def inspector(self) -> Inspector:
        """For warpsim's own use."""
        return self._model.inspector

    def _collider_points(self, collider: PlacedCollider) -> Floats:
        return collider.points_at(self.time, self._model.commands.transform(collider, 0, self._frame))

    def step(self, frames: int = 1) -> None:
        """Advance by whole frames. A body that stops being finite raises SimulationError, or sets `failed`.

        The first step that falls short of its tolerance, even when it is cut into quarters, is logged with its cure.
        """
        check_type("frames", frames, SupportsIndex, "a whole number")
        if frames < 0:
            notice(f"step({frames}) does nothing; to go back, restore a snapshot")
        self._take_edits()
        for _ in range(frames):
            self._step_frame()

    def _step_frame(self) -> None:
        stepper, substeps = self._model.stepper, self.scene.substeps
        if self._grab.holds:
            stepper.wake()
        with while_none_records(), memory_explained():
            stepper.advance(substeps, (self._frame + 1) * substeps)
            stepper.clear_loads()
            self._frame += 1
            failed = self._model.roster.update()
        self._report(failed)
        if self._grab.holds:
            self._grab.insist(1.0 / self.scene.fps)

    def _report(self, failed: str | None) -> None:
        """Tell of a body that is no longer finite, and of the first step that did not converge."""
        self._spoilt |= bool(failed)
        if failed and not self.worlds:
            cure = "check its scale, speed and material, or raise solver.substeps"
            raise SimulationError(f"body '{failed}' stopped being finite", self._frame, cure, failed)
        if (misses := self._model.stepper.convergence) and misses.has_missed() and self.inspector.tells_of_misses:
            self.inspector.tells_of_misses = False
            notice(f"frame {self._frame}: {misses.warning(self._frame * self.scene.substeps)}")

    def _take_edits(self) -> None:
        for member, points in self._model.roster.take_edits():
            self.set_state(member.body.name, positions=self._answer(points))

    def settle(self) -> None:
        """Bring everything to rest in static equilibrium under the present controls. No time passes.

        If there is none it raises SimulationError, and the world is as it was.
        """
        if self._grab.holds:
            raise InputError("settle: a body is grabbed; release it, or hold it with a pin")
        self._take_edits()
        with while_none_records(), memory_explained(), wp.ScopedDevice(self.device):
            self._model.settle(self._frame)
        self._recover()

    def rollout(self, frames: int, inputs: Mapping[str, Values] | None = None, *, settle: bool = False) -> Rollout:
        """Step so many frames from now with these [inputs](gradients.md#inputs), and keep what their gradient needs.

        The world stays as it is. With `settle` each frame is the static equilibrium under that frame's inputs. A body
        that stops being finite raises SimulationError.
        """
        from warpsim.world.rollout.source import RolloutSource  # late, so that only a rollout pays for its kernels

        frames = whole_number("frames", frames, 1)
        if self._grab.holds:
            raise InputError("rollout: a body is grabbed; release it, or hold it with a pin")
        self._take_edits()
        with rolling_out(self.device):
            if not self._rollouts:
                self._rollouts = RolloutSource(self._resolved, self._model, self.worlds, self.threads, self._graph)
            run = self._rollouts.run(self._model, self._frame, frames, {} if inputs is None else inputs, bool(settle))
        return Rollout(run, self.device, bool(self.worlds))

    def _answer(self, values: np.ndarray, as_warp: bool = False) -> Any:
        """Values for each world as a program gets them: without that axis, unless this is a batch."""
        shaped = values if self.worlds else values[0]
        return wp.array(shaped, dtype=wp.float64, device=self.device) if as_warp else np.array(shaped)

    def _device_answer(self, vectors: wp.array, as_warp: bool) -> Any:
        """Likewise, from a new array of vec3d on the device."""
        if not as_warp:
            return self._answer(vectors.numpy())
        numbers = vectors.view(wp.float64)
        return numbers if self.worlds else numbers.reshape(numbers.shape[1:])

    @property
    def failed(self) -> Flags:
        """For each world, whether a body has stopped being finite. It stays so until it is reset."""
        members = map(self._model.roster.member, self._model.roster.members)
        sound = [(np.abs(member.among(member.method.points.numpy())) < 1e30).all(axis=(1, 2)) for member in members]
        return self._answer(~np.all(sound, axis=0))

    @property
    def frame(self) -> int:
        """0 is the start state."""
        return self._frame

    @property
    def time(self) -> float:
        """s."""
        return self._frame / self.scene.fps

    @property
    def bodies(self) -> dict[str, BodyInfo]:
        """What preparation made of each body, by name, in the scene's order."""
        return {name: member.method.info[member.index] for name, member in self._model.roster.members.items()}

    def device_positions(self, body: str) -> wp.array:
        """The body's own vertices in their own order, m: a `wp.vec3d` view that every step overwrites.

        What is written into it takes effect as by `set_state`, when the next step begins.
        """
        member = self._model.roster.member(body, watched=True)
        return member.among(member.method.points) if self.worlds else member.method.points[member.points]

    def positions(self, body: str) -> Floats:
        """A body's vertices in their own order, m, as an (n, 3) float64 copy."""
        member = self._model.roster.member(body)
        points = member.method.points
        return np.array(member.among(points.numpy()) if self.worlds else points[member.points].numpy())

    def element_centres(self, body: str) -> Floats:
        """(elements, 3): where the middle of each of a body's tetrahedra is now, m, in the order of their moduli."""
        structures = (self.inspector.of_world(world).structure(body) for world in range(self.worlds or 1))
        return self._answer(np.array([structure.nodes[structure.tets].mean(axis=1) for structure in structures]))

    def velocities(self, body: str, *, as_warp: bool = False) -> Any:
        """The velocities of a body's vertices, m/s."""
        member = self._model.roster.member(body)
        with wp.ScopedDevice(self.device):
            return self._device_answer(member.among(member.method.velocities()).contiguous(), as_warp)

    def contact_force(self, name: str, other: str | None = None, *, as_warp: bool = False) -> Any:
        """The contact force on a body or a collider, from all that it touches or from `other`: the mean over the last
        frame, N.
        """
        with wp.ScopedDevice(self.device):
            return self._device_answer(self._model.sensors.contact_force(name, other), as_warp)

    def reaction(self, name: str, *, as_warp: bool = False) -> Any:
        """(2, 3): the force, N, and the torque, N m, on a pin, a joint's first bone, or the second side of an
        attachment or a seam.
        """
        with wp.ScopedDevice(self.device):
            return self._answer(self._model.sensors.reaction(name), as_warp)

    def stress(self, body: str, *, tensor: bool = False, as_warp: bool = False) -> Any:
        """The stress at each vertex, Pa: von Mises's, or with `tensor` Cauchy's (3, 3) in the world's axes, with
        tension positive.
        """
        return self._answer(self._model.sensors.stress(body, tensor), as_warp)

    def strain(self, body: str, *, as_warp: bool = False) -> Any:
        """(n, 3, 3): the logarithmic strain at each vertex, in the world's axes."""
        return self._answer(self._model.sensors.strain(body), as_warp)

    def actuator(self, name: str, *, as_warp: bool = False) -> ActuatorReading:
        """A cable's length and tension, or a chamber's volume and pressure."""
        with wp.ScopedDevice(self.device):
            found = self._model.sensors.actuator(name)
        each = [
            values if values is None else self._answer(values, as_warp) if self.worlds else float(values[0])
            for values in found
        ]
        return ActuatorReading(*each)

    def pose(self, body: str, bone: str | None = None, *, as_warp: bool = False) -> Any:
        """(4, 4): a bone or a rig's joint in world space. Without one, the frame that fits the whole body best."""
        with wp.ScopedDevice(self.device):
            return self._answer(self._model.sensors.pose(body, bone), as_warp)

    def move(self, name: str, translation: Values = ZERO, rotation: Values = ZERO) -> None:
        """Take a collider, a named pin or a driven bone to this keyframe by the next frame's end, and keep it there."""
        with wp.ScopedDevice(self.device):
            self._model.controls.move(name, translation, rotation, self._frame)

    def actuate(
        self, name: str, value: Values | None = None, *, length: Values | None = None, volume: Values | None = None
    ) -> None:
        """Set a cable, a chamber or a muscle; or a joint's motor, its `target` if it has one and else its `speed`.

        In place of its force, a cable takes a `length`, m, and a chamber a `volume`, m^3, which it reaches by the next
        frame's end.
        """
        if sum(given is not None for given in (value, length, volume)) != 1:
            raise InputError(f"{name}: give exactly one of a value, a length and a volume")
        with wp.ScopedDevice(self.device):
            if value is not None:
                self._model.controls.actuate(name, value, self._frame)
            for key, goal in (("length", length), ("volume", volume)):
                if goal is not None:
                    self._model.controls.servo(name, key, goal, self._frame)

    def apply_force(self, body: str, force: Values, vertices: Values | None = None) -> None:
        """Push a body during the next frame, N. The force is shared by mass or among `vertices`, or has a row for each
        of those.
        """
        with wp.ScopedDevice(self.device):
            self._model.controls.apply_force(body, force, vertices)

    def set_state(
        self,
        body: str,
        positions: Values | None = None,
        velocities: Values | None = None,
        *,
        mask: Values | None = None,
    ) -> None:
        """Put a body's vertices as near to these as its nodes allow. With a `mask`, only in those worlds."""
        with wp.ScopedDevice(self.device):
            self._model.controls.set_state(body, positions, velocities, self._model.controls.chosen(mask))

    def set_material(
        self, body: str, material: AnyMaterial | Sequence[AnyMaterial], mask: Values | None = None
    ) -> None:
        """Give a body, or all its copies, another Material or Fabric, or one for each world. The motion goes on.

        With a `mask` only those worlds change. A material outlasts `reset`, and is not part of a snapshot.
        """
        each = material if isinstance(material, Sequence | np.ndarray) else [material] * (self.worlds or 1)
        chosen = np.flatnonzero(self._model.controls.chosen(mask))
        table = with_body_materials(self._model.materials, self._resolved, body, each, chosen, "set_material")
        self._take_edits()
        with about(self.scene.source), memory_explained(), wp.ScopedDevice(self.device):
            if table != self._model.materials and not self._model.take_materials(table):
                self._prepare_again(table)

    def _prepare_again(self, materials: MaterialTable) -> None:
        earlier, now = self._model, self.snapshot()
        try:
            self._model = earlier.prepared_for(materials)
            self._earlier_bases[earlier.identity] = earlier.inspector.basis_sketches(each_domain=True)
            self.inspector.tells_of_misses = earlier.inspector.tells_of_misses
            self.restore(now)
        except BaseException:
            self._model = earlier
            self._earlier_bases.pop(earlier.identity, None)
            self._recover()
            raise
        self._model.take_materials(materials)

    def tune(self, body: str, domain: Domain) -> None:
        """Give the domains of a `substructure` that this selects its `frequency`, with no new preparation."""
        self._model.controls.tune(body, domain)

    def reset(self, mask: Values | None = None) -> None:
        """Go back to the start, controls and all. With a `mask` only those worlds do, and `frame` counts on."""
        self.restore(self._start, mask)

    def _recover(self) -> None:
        """Bring the visible vertices up to date after the state was put back, and clear what a failure left."""
        if self._spoilt:
            with wp.ScopedDevice(self.device):
                self._model.stepper.clear_workspace()
        self._spoilt = bool(self._model.roster.update())

    def measure(self) -> Measures:
        """Energy, momenta, volume, penetration and convergence, over all bodies."""
        contact = self._model.stepper.contact
        with wp.ScopedDevice(self.device):
            touching = Measures(penetration=contact.penetration(self._judged) if contact else 0.0)
        if self._model.stepper.convergence:
            iterations, residual, converged = self._model.stepper.convergence.last_frame()
            touching += Measures(iterations=iterations, residual=residual, converged=converged)
        self._model.roster.refresh()
        with wp.ScopedDevice(self.device):
            return sum((method.measure() for method in self._model.roster.methods), touching)

    def set_velocity(self, body: str, vertex: int, velocity: ArrayLike) -> Floats:
        """Give a vertex this velocity by an impulse there. Returns it, N s."""
        with wp.ScopedDevice(self.device):
            return self._answer(self._model.controls.set_velocity(body, vertex, velocity))

    def grab(self, body: str, vertex: int) -> None:
        """Take hold of a body's surface around one of its vertices, with a spring."""
        member = self._model.roster.member(body, vertex)
        if self.worlds:
            raise InputError("a grab is for a single world; use apply_force, or move a pin")
        point = self.positions(body)[vertex]
        attach = partial(member.method.grab, member.index, vertex, point)
        self._grab.hold(point, attach, lambda: self.positions(body)[vertex], member.body.size)
        self._model.allow_cuts(False)  # no twin has the spring

    def drag(self, target: ArrayLike) -> None:
        """Draw the held vertex to a point in world space."""
        self._grab.drag(checked("target", target, (3,)))

    def release(self) -> None:
        """Let go of what is held, if anything is."""
        if self._grab.holds:
            self._model.allow_cuts(True)
        self._grab.release()

    def snapshot(self, index: int | None = None) -> Snapshot:
        """The present moment, for `restore`. With an `index`, only that world of a batch."""
        whole = Snapshot(
            self._frame, self._model.stepper.saved(), self._model.stepper.state.layout, self._model.identity
        )
        return whole if index is None else extract(whole, world_index(index, self.worlds))

    def restore(self, snapshot: Snapshot, mask: Values | None = None) -> None:
        """Go back to a snapshot. It may come from a world that differs from this one in materials or gravity.

        A snapshot of one world goes into every world of a batch. With a `mask` only those worlds are restored, and
        `frame` counts on.
        """
        check_type("snapshot", snapshot, Snapshot, "what World.snapshot() returned")
        targets, count = np.flatnonzero(self._model.controls.chosen(mask)), self.worlds or 1
        if snapshot._worlds not in (1, count):
            raise InputError(
                f"the snapshot is of {snapshot._worlds} worlds, and this has {count}; take one by its index"
            )
        saved = snapshot._arrays
        if (bases := self._earlier_bases.get(snapshot._model)) and snapshot._is_extract:
            raise InputError("the snapshot is of one world, whose modes set_material has since changed; take a new one")
        if bases:
            saved = self.inspector.in_own_bases(saved | bases)
        if mask is None and snapshot._worlds == count and not snapshot._is_extract:
            self._model.stepper.restore(saved)
        elif len(targets):
            with wp.ScopedDevice(self.device):
                sources = targets * (snapshot._worlds > 1)
                self._model.stepper.restore_worlds(saved, snapshot._layout, sources, targets, mask is None)
        else:
            return
        self.release()
        self._frame = snapshot.frame if mask is None else self._frame
        self._recover()
