"""What a program does to a world between frames. All is checked before anything changes."""

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats
from warpsim.control.commands import Commands, Handle
from warpsim.control.inputs import Inputs, Staged, Values, checked, scalar_type, shape_of
from warpsim.errors import InputError, about, notice
from warpsim.kernels.core.launches import launch
from warpsim.kernels.forces import loads
from warpsim.protocol import Driven, Impulsive, Settable, Tunable
from warpsim.runtime.device import upload
from warpsim.scene.actuation import Cable, Chamber, SoftActuator
from warpsim.scene.articulation import Bone, Joint
from warpsim.scene.methods import Ability
from warpsim.scene.reduced import Domain
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.selections import Keyframed
from warpsim.world.roster import Member, Roster
from warpsim.world.stepper import Stepper


class Controls:
    def __init__(self, roster: Roster, stepper: Stepper, commands: Commands, worlds: int | None) -> None:
        self._roster, self._stepper, self._commands = roster, stepper, commands
        self._count, self._lead = worlds or 1, (worlds,) if worlds else ()
        self._masses: dict[str, tuple[wp.array, wp.array]] = {}
        self._inputs = Inputs()
        self._noted: set[str] = set()

    def _each(self, what: str, values: Values, *shape: int) -> Floats:
        """A value for every world, on the host, from one value for all or one for each."""
        return np.broadcast_to(checked(what, values, shape, (*self._lead, *shape)), (self._count, *shape))

    def _staged(self, what: str, values: Values, *shape: int) -> Staged:
        """A value for every world, on the device."""
        return self._inputs.stage(what, values, shape, (*self._lead, *shape))

    def chosen(self, mask: Values | None) -> Flags:
        """The worlds that a mask selects; without one, all."""
        return np.ones(self._count, bool) if mask is None else checked("mask", mask, self._lead).reshape(-1) != 0

    def move(self, name: str, translation: Values, rotation: Values, frame: int) -> None:
        handle = self._commands.find(name, (Keyframed,), "collider, pin or bone")
        table, owner = handle.table, handle.owner
        if isinstance(owner, PlacedBody):
            owner.declaration.require(Ability.MOVE_BONE if isinstance(table, Bone) else Ability.MOVE_PIN, f"'{name}'")
        if isinstance(table, Bone) and not (table.keyframes or ((table.kinematic or table.strength) and table.selects)):
            raise InputError(f"bone '{name}' is free, or follows a clip; make it 'kinematic', or give it a keyframe")
        goal = self._staged("translation", translation, 3), self._staged("rotation", rotation, 3)
        self._commands.move(handle, frame, goal[0].numbers, goal[1].numbers)
        if self._stepper.contact:
            self._stepper.contact.sleep.rouse()

    def actuate(self, name: str, value: Values, frame: int) -> None:
        handle = self._commands.find(name, (SoftActuator, Joint), "cable, chamber, muscle or motor")
        values, table = self._staged(name, value), handle.table
        handle.require_actuation()
        if isinstance(table, Joint) and not table.motor:
            raise InputError(f"joint '{name}' has no motor; give it one")
        if (
            isinstance(table, SoftActuator)
            and not table.bounds[0] <= values.least <= values.greatest <= table.bounds[1]
        ):
            raise InputError(f"{name}: takes values from {table.bounds[0]:g} to {table.bounds[1]:g}; keep within them")
        if isinstance(table, Chamber) and values.least < 0.0:
            self._note_suction(handle)
        self._commands.hold(handle, frame, values.numbers)

    def _note_suction(self, handle: Handle) -> None:
        body = self._roster.members[handle.owner.name].body
        if "self_collision" not in body.settings.model_fields_set and body.name not in self._noted:
            self._noted.add(body.name)
            notice(f"{body.key}: under suction the walls of '{handle.name}' may cross; give it self_collision = true")

    def servo(self, name: str, key: str, goal: Values, frame: int) -> None:
        """`key` is "length" or "volume"."""
        kind = Cable if key == "length" else Chamber
        handle, goals = self._commands.find(name, (kind,), kind.__name__.lower()), self._each(key, goal)
        member = self._roster.member(handle.owner.name)
        method: Driven = member.able(Ability.ACTUATE)
        handle.require_actuation()
        if goals.min() <= 0.0:
            raise InputError(f"{name}: {key} is {goals.min():g}; give one above 0")
        with about(name):
            stiffness = np.array([method.servo_stiffness(index, handle.name) for index in member.indices])
        self._commands.servo(handle, frame, method.read_actuator(member.indices, handle.name)[0], goals, stiffness)

    def apply_force(self, body: str, force: Values, vertices: Values | None) -> None:
        member = self._roster.member(body)
        unknowns = member.able(Ability.APPLY_FORCE).unknowns
        on_nodes = wp.zeros(len(unknowns.part), wp.vec4)
        if vertices is None:
            nodes, shares = self._mass_shares(member)
            launch(loads.share_by_mass, nodes.shape, [nodes, shares, self._staged("force", force, 3).numbers, on_nodes])
        else:
            unknowns.from_vertices(*self._vertex_forces(member, force, vertices), on_nodes)
        self._stepper.loads[id(member.method)].add(on_nodes)
        self._stepper.wake()

    def _vertex_forces(self, member: Member, force: Values, vertices: Values) -> tuple[wp.array, wp.array]:
        """The vertices in all worlds, numbered among the method's points, and the force on each."""
        chosen = self._vertices(vertices, len(member.body.points))
        each = (*self._lead, len(chosen), 3)
        if shape_of(force) not in ((3,), (*self._lead, 3)):
            given = self._inputs.stage("force", force, (3,), (*self._lead, 3), each)
        else:
            given = self._staged("force", force, 3)
        points, forces = (wp.zeros(self._count * len(chosen), dtype) for dtype in (int, wp.vec3))
        numbering = member.points.start, len(member.method.points) // self._count
        launch(loads.list_vertex_forces, len(points), [*numbering, chosen, given.numbers, points, forces])
        return points, forces

    def _vertices(self, vertices: Values, count: int) -> wp.array:
        if isinstance(vertices, wp.array):
            are_whole = wp.types.type_is_int(scalar_type(vertices))
        else:
            are_whole = (vertices := np.ravel(vertices)).dtype.kind in "iu"
        if are_whole and 0 not in (shape := shape_of(vertices)):
            staged = self._inputs.stage("vertices", vertices, shape)
            if 0 <= staged.least <= staged.greatest < count:
                return staged.numbers
        raise InputError(f"vertices: give a list of whole numbers from 0 to {count - 1}")

    def _mass_shares(self, member: Member) -> tuple[wp.array, wp.array]:
        """(worlds, nodes): the body's nodes that are points, and the share of its mass that each has."""
        if member.body.name not in self._masses:
            unknowns, parts = member.method.unknowns, member.method.surface.parts
            assert unknowns
            of_body = np.array([part.names[0] == member.body.name for part in parts])[unknowns.part]
            nodes = np.flatnonzero(of_body & unknowns.is_point()).reshape(self._count, -1)
            shares = unknowns.inertia[nodes] / unknowns.inertia[nodes].sum(axis=1, keepdims=True)
            self._masses[member.body.name] = upload(nodes, int), upload(shares, wp.float64)
        return self._masses[member.body.name]

    def set_state(self, body: str, positions: Values | None, velocities: Values | None, worlds: Flags) -> None:
        member = self._roster.member(body)
        method: Settable = member.able(Ability.SET_STATE, "use reset or restore")
        x, v = (
            None if given is None else self._each(what, given, len(member.body.points), 3)[worlds]
            for what, given in (("positions", positions), ("velocities", velocities))
        )
        if x is not None and np.array_equal(x, member.among(member.method.points.numpy())[worlds]):
            x = None
        if x is None and (v is None or np.array_equal(v, member.among(member.method.velocities().numpy())[worlds])):
            return  # the vertices hold less than the state does, and it would lose the rest
        with self._stepper.keeping(~worlds):
            method.set_state(np.array(member.indices)[worlds].tolist(), x, v)
            if self._stepper.contact and x is not None:
                self._stepper.contact.forget(worlds)
            self._stepper.jolt(worlds)
        self._roster.update()

    def tune(self, body: str, domain: Domain) -> None:
        member = self._roster.member(body)
        method: Tunable = member.able(Ability.TUNE)
        if not isinstance(domain, Domain) or domain.frequency is None or domain.modes is not None:
            raise InputError("domain: give a warpsim.Domain with a 'frequency'; its 'modes' cannot change in a run")
        with about("domain"):
            method.tune(member.indices, domain)
        self._stepper.wake()

    def set_velocity(self, body: str, vertex: int, velocity: Values) -> Floats:
        member, wanted = self._roster.member(body, vertex), self._each("velocity", velocity, 3)
        method: Impulsive = member.able(Ability.SET_VELOCITY)
        self._stepper.jolt(self.chosen(None))
        return np.array(
            [method.set_velocity(index, vertex, goal) for index, goal in zip(member.indices, wanted, strict=True)]
        )
