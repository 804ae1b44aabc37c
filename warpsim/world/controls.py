"""What a program does to a world between frames. All is checked before anything changes."""

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.arrays import Flags, Floats, Ints
from warpsim.control.commands import Commands, Handle
from warpsim.errors import InputError, about, notice
from warpsim.protocol import Driven, Impulsive, Settable, Tunable
from warpsim.scene.actuation import Cable, Chamber, SoftActuator
from warpsim.scene.articulation import Bone, Joint
from warpsim.scene.methods import Ability
from warpsim.scene.reduced import Domain
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.selections import Keyframed
from warpsim.world.roster import Member, Roster
from warpsim.world.stepper import Stepper

Values = ArrayLike | wp.array


def checked(what: str, values: Values, *shapes: tuple[int, ...]) -> Floats:
    """With one of these shapes."""
    try:
        found = np.asarray(values.numpy() if isinstance(values, wp.array) else values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what}: is no array of numbers; give one of shape {shapes[0]}") from None
    if found.shape not in shapes:
        raise InputError(f"{what}: has shape {found.shape}; give it {' or '.join(map(str, dict.fromkeys(shapes)))}")
    if not np.isfinite(found).all():
        raise InputError(f"{what}: has a NaN or an infinity; give finite numbers")
    return found


class Controls:
    def __init__(self, roster: Roster, stepper: Stepper, commands: Commands, worlds: int | None) -> None:
        self._roster, self._stepper, self._commands = roster, stepper, commands
        self._count, self._lead = worlds or 1, (worlds,) if worlds else ()
        self._masses: dict[str, tuple[Ints, Floats]] = {}
        self._noted: set[str] = set()

    def _each(self, what: str, values: Values, *shape: int) -> Floats:
        """For every world, from one value for all or one for each."""
        return np.broadcast_to(checked(what, values, shape, (*self._lead, *shape)), (self._count, *shape))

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
        self._commands.move(
            handle, frame, self._each("translation", translation, 3), self._each("rotation", rotation, 3)
        )
        if self._stepper.contact:
            self._stepper.contact.sleep.rouse()

    def actuate(self, name: str, value: Values, frame: int) -> None:
        handle = self._commands.find(name, (SoftActuator, Joint), "cable, chamber, muscle or motor")
        values, table = self._each(name, value), handle.table
        assert isinstance(handle.owner, PlacedBody)
        handle.owner.declaration.require(Ability.ACTUATE, f"'{name}'")
        if isinstance(table, Joint) and not table.motor:
            raise InputError(f"joint '{name}' has no motor; give it one")
        if isinstance(table, SoftActuator) and not table.bounds[0] <= values.min() <= values.max() <= table.bounds[1]:
            raise InputError(f"{name}: takes values from {table.bounds[0]:g} to {table.bounds[1]:g}; keep within them")
        if isinstance(table, Chamber) and values.min() < 0.0:
            self._note_suction(handle)
        self._commands.hold(handle, frame, values)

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
        if goals.min() <= 0.0:
            raise InputError(f"{name}: {key} is {goals.min():g}; give one above 0")
        with about(name):
            stiffness = np.array([method.servo_stiffness(index, handle.name) for index in member.indices])
        self._commands.servo(handle, frame, method.read_actuator(member.indices, handle.name)[0], goals, stiffness)

    def apply_force(self, body: str, force: Values, vertices: Values | None) -> None:
        member = self._roster.member(body)
        unknowns = member.able(Ability.APPLY_FORCE).unknowns
        if vertices is None:
            nodes, shares = self._mass_shares(member)
            on_nodes: Floats = np.zeros((len(unknowns.part), 3))
            on_nodes[nodes] = shares[..., None] * self._each("force", force, 3)[:, None]
        else:
            chosen = _indices(vertices, len(member.body.points))
            given = checked("force", force, (3,), (*self._lead, 3), (*self._lead, len(chosen), 3))
            each = given if given.ndim == len(self._lead) + 2 else given[..., None, :] / len(chosen)
            everywhere = member.among(np.arange(len(member.method.points)))[:, chosen]
            on_nodes = unknowns.from_vertices(
                everywhere.ravel(), np.broadcast_to(each, (*everywhere.shape, 3)).reshape(-1, 3)
            )
        self._stepper.loads[id(member.method)].add(on_nodes)
        self._stepper.wake()

    def _mass_shares(self, member: Member) -> tuple[Ints, Floats]:
        """(worlds, nodes)."""
        if member.body.name not in self._masses:
            unknowns, parts = member.method.unknowns, member.method.surface.parts
            assert unknowns
            own = np.array([part.names[0] == member.body.name for part in parts])[unknowns.part] & unknowns.is_point()
            nodes = np.flatnonzero(own).reshape(self._count, -1)
            self._masses[member.body.name] = (
                nodes,
                unknowns.inertia[nodes] / unknowns.inertia[nodes].sum(axis=1, keepdims=True),
            )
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
            [method.set_velocity(index, vertex, own) for index, own in zip(member.indices, wanted, strict=True)]
        )


def _indices(vertices: Values, count: int) -> Ints:
    given = np.ravel(vertices.numpy() if isinstance(vertices, wp.array) else vertices)
    if given.dtype.kind not in "iu" or not len(given) or given.min() < 0 or given.max() >= count:
        raise InputError(f"vertices: give a list of whole numbers from 0 to {count - 1}")
    return given
