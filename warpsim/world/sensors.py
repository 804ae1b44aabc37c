"""What a program reads of a world. Each answer has a leading axis of worlds."""

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats
from warpsim.assets.rig import affine
from warpsim.control.commands import Commands, Handle
from warpsim.errors import InputError, suggestion
from warpsim.fem.stress import von_mises
from warpsim.forces.reactions import PinLoads
from warpsim.meshing.readings import rigid_fits
from warpsim.protocol import Boned, Driven, Jointed, Played, Reacting, Stressed
from warpsim.rigging.rigs import local_rig
from warpsim.scene.actuation import Cable, Chamber
from warpsim.scene.articulation import Joint
from warpsim.scene.methods import Ability
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.selections import Pin
from warpsim.world.roster import Member, Roster
from warpsim.world.stepper import Stepper
from warpsim.world.stepper.readings import TieReadings


class Sensors:
    def __init__(self, roster: Roster, stepper: Stepper, commands: Commands) -> None:
        self._roster, self._stepper, self._contact, self._commands = roster, stepper, stepper.contact, commands
        colliders = (handle.name for handle in commands.handles if not isinstance(handle.owner, PlacedBody))
        self._things = dict.fromkeys((*roster.members, *colliders))

    def check_things(self, name: str, other: str | None) -> None:
        for thing in (name,) if other is None else (name, other):
            if not isinstance(thing, str) or thing not in self._things:
                raise InputError(f"there is no body or collider '{thing}'; {suggestion(str(thing), self._things)}")

    def contact_force(self, name: str, other: str | None) -> wp.array:
        self.check_things(name, other)
        total = wp.zeros(self._commands.worlds, wp.vec3d)
        if self._contact:
            self._contact.add_force(name, other, total)
        return total

    def ties_with(self, name: str) -> TieReadings | None:
        """The world's ties, if an attachment or a seam has this name."""
        ties = self._contact.ties if self._contact else None
        return ties if ties and isinstance(name, str) and ties.layout.bears(name) else None

    def reaction(self, name: str) -> Floats:
        if ties := self.ties_with(name):
            return ties.layout.reaction(name, *ties.loads())
        handle = self._bearer(name)
        if not isinstance(handle.table, Pin):
            member = self._roster.member(handle.owner.name)
            jointed: Jointed = member.able(Ability.JOINT_REACTION)
            return jointed.joint_loads(member.indices, handle.name)
        _, loads, chosen = self.pin_loads(name)
        return loads.about_pivots(chosen, loads.arms(self._stepper.time), self._commands.worlds)

    def _bearer(self, name: str) -> Handle:
        return self._commands.find(name, (Pin, Joint), "pin, joint, attachment or seam")

    def pin_loads(self, name: str) -> tuple[str, PinLoads, Flags]:
        """A pin's body, the loads on all pins of its method, and which of their tracks are this pin's."""
        handle = self._bearer(name)
        member = self._roster.member(handle.owner.name)
        method: Reacting = member.able(Ability.PIN_REACTION, "hold it by an attachment")
        on_nodes = self._stepper.loads[id(method)].last_forces()
        loads = method.pin_loads(self._stepper.surface_forces(member.method), on_nodes)
        chosen = self._commands.tracks_of(handle, loads.tracks)
        if not chosen.any() or chosen[loads.indeterminate].any():
            raise InputError(
                f"pin '{name}': body '{member.body.name}' has bones that follow a clip, or more than one that is held, "
                "so the pin's share of the load is not known; use method 'projective'"
            )
        return handle.owner.name, loads, chosen

    def stressed(self, body: str) -> tuple[Stressed, list[int]]:
        member = self._roster.member(body)
        method: Stressed = member.able(Ability.STRESS)
        if obstacle := method.stress_obstacle(member.index):
            raise InputError(f"body '{body}' has no stress or strain to read, since it {obstacle}")
        return method, member.indices

    def stress(self, body: str, tensor: bool) -> Floats:
        method, indices = self.stressed(body)
        found = np.array([method.stress(index) for index in indices])
        return found if tensor else von_mises(found)

    def strain(self, body: str) -> Floats:
        method, indices = self.stressed(body)
        return np.array([method.strain(index) for index in indices])

    def actuator(self, name: str) -> tuple[Floats | None, Floats | None, Floats]:
        """A cable's length or a chamber's volume, with None for the other, and the force."""
        handle = self._commands.find(name, (Cable, Chamber), "cable or chamber")
        member = self._roster.member(handle.owner.name)
        method: Driven = member.able(Ability.ACTUATE)
        handle.require_actuation()
        extent, force = method.read_actuator(member.indices, handle.name)
        return (extent, None, force) if isinstance(handle.table, Cable) else (None, extent, force)

    def pose(self, body: str, bone: str | None) -> Floats:
        member = self._roster.member(body)
        points = member.among(member.method.points.numpy())
        rest = np.broadcast_to(member.body.points, points.shape)
        if bone is None:
            return rigid_fits(rest, points) @ affine(member.body.settings.turn, np.array(member.body.settings.position))
        if isinstance(member.method, Played):
            found = [member.method.joint_matrices(index) for index in member.indices]
            return np.array([matrices[_number(bone, list(names), body)] for names, matrices in found])
        poses = [member.method.pose(index) for index in member.indices] if isinstance(member.method, Boned) else []
        if poses and poses[0] and bone in poses[0].names and not _is_joint(member.body, bone):
            return np.array([pose.matrices[pose.names.index(bone)] for pose in poses if pose])
        return _of_skin(member, bone, rest, points, poses[0].names if poses and poses[0] else [])


def _is_joint(body: PlacedBody, name: str) -> bool:
    return any(joint.name == name for joint in body.settings.skeleton) or bool(
        body.asset.rig and name in body.asset.rig.names
    )


def _of_skin(member: Member, joint: str, rest: Floats, points: Floats, bones: list[str]) -> Floats:
    """A joint of a simulated rig moves as the vertices that are most its own, or else as its parent does."""
    body = member.body
    rig = local_rig(body.original) if body.settings.skeleton or body.asset.rig else None
    node = _number(joint, [*(rig.names if rig else ()), *bones], body.name)
    assert rig
    weights, carrier = rig.node_weights(), node
    while carrier >= 0 and (shares := weights[:, [carrier]].toarray()[:, 0] ** 4).sum() == 0:
        carrier = rig.parents[carrier]
    placed = affine(body.settings.turn, np.array(body.settings.position)) @ rig.default_matrices()[node]
    return rigid_fits(rest, points, np.broadcast_to(shares + (carrier < 0), rest.shape[:2])) @ placed


def _number(name: str, names: list[str], body: str) -> int:
    if name not in names:
        raise InputError(
            f"body '{body}' has no bone '{name}'; " + (suggestion(str(name), names) if names else "leave it out")
        )
    return names.index(name)
