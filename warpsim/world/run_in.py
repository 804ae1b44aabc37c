"""Before frame 0, what a rig wears is carried from its bind pose into its clip, in a world of their own."""

from dataclasses import dataclass, replace

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.assets.rig import CUBIC, LINEAR, MORPH, ROTATION, Channel, Clip, Rig
from warpsim.cache import cached
from warpsim.control.commands import Commands
from warpsim.errors import InputError, about
from warpsim.kernels.core.launches import is_serial
from warpsim.progress import tell_progress
from warpsim.protocol import Settable
from warpsim.runtime.threads import Team
from warpsim.scene.cloth import Garment
from warpsim.scene.implied import clip_frames
from warpsim.scene.model import Export
from warpsim.scene.resolved import PlacedBody, ResolvedScene
from warpsim.scene.worn import is_on_bind_pose
from warpsim.solver.stepping import Stepping
from warpsim.world.roster import Member, Roster
from warpsim.world.stepper import new_stepper

MOVING = 0.6  # of the run-in; in the rest it settles


@dataclass(frozen=True)
class Rehearsed:
    """One body's motion when the run-in ends."""

    bodies: int  # of its method
    state: dict[str, bytes]  # of them all
    positions: Floats
    velocities: Floats


RehearsedBodies = dict[str, Rehearsed]
Stage = tuple[int, float | None]  # frames, and the seconds in which the rig goes to its first pose, or None to play


def run_in(resolved: ResolvedScene, roster: Roster, team: Team) -> None:
    """`resolved` is one world of the `roster`."""
    named, tables = {body.name: body for body in resolved.bodies}, []
    for index, table in enumerate(resolved.scene.attachment):
        with about(f"attachment[{index}]"):
            if table.bodies[1] in named and is_on_bind_pose(table, *(named[name] for name in table.bodies)):
                tables.append(table.model_copy(update={"strength": None}))
    worn = [body for body in resolved.bodies if body.garment or any(table.bodies[0] == body.name for table in tables)]
    if not worn:
        return
    seconds = max((body.garment or Garment(part="any")).run_in for body in worn)
    bodies = [body for body in resolved.bodies if body in worn or body.plays_a_clip]
    keys = {"attachment": tuple(tables), "solver": _with_substeps(resolved), "frames": 1, "export": Export()}
    scene = resolved.scene.model_copy(update=keys)
    colliders = [
        replace(collider, settings=collider.settings.model_copy(update={"keyframes": ()}), cache=None)
        for collider in resolved.colliders
    ]
    loops = [(body.asset.rig, body.settings) for body in bodies if body.settings.loop]
    cycle = max(
        (clip_frames(rig.clip(settings.clip), scene.fps, loop=True) for rig, settings in loops if rig), default=0
    )
    stages: list[Stage] = [(max(round(seconds * scene.fps), 1), MOVING * seconds)]
    stages += [(cycle, None)] if cycle else []

    @cached
    def rehearsed(staging: ResolvedScene, stages: list[Stage], *_device: object) -> RehearsedBodies:
        return _rehearse(staging, [body in worn for body in bodies], stages, team)

    motions = rehearsed(ResolvedScene(scene, bodies, colliders), stages, wp.get_device().name, is_serial())
    _hand_over(motions, roster, worn)


def _rehearse(staging: ResolvedScene, is_worn: list[bool], stages: list[Stage], team: Team) -> RehearsedBodies:
    scene, both = staging.scene, list(zip(staging.bodies, is_worn, strict=True))
    worn, motions, done = [body for body, is_dressed in both if is_dressed], RehearsedBodies(), 0
    for frames, blending in stages:
        staged = replace(staging, bodies=[_staged(body, is_dressed, blending) for body, is_dressed in both])
        stepping = replace(Stepping.of(staged, wp.zeros(1, wp.vec3d), Commands(staged, 1)), rehearsing=True)
        dressed = Roster(staged.bodies, stepping, True)
        if motions:
            _hand_over(motions, dressed, worn)
        stepper = new_stepper(dressed.methods, staged, stepping, team, graph=True)
        for frame in range(1, frames + 1):
            stepper.advance(scene.substeps, frame * scene.substeps)
            tell_progress("running in", done := done + 1, sum(frames for frames, _ in stages))
        if not stepper.reason:  # it took small steps, and the world itself may take implicit ones
            stepper.restart_history()
        dressed.update()
        motions = {body.name: _motion_of(dressed.member(body.name)) for body in worn}
    return motions


def _motion_of(member: Member) -> Rehearsed:
    method = member.method
    state = {key: entry.array.numpy().tobytes() for key, entry in method.state().items()}
    return Rehearsed(
        len(method.info), state, *(member.among(array.numpy()) for array in (method.points, method.velocities()))
    )


def _with_substeps(resolved: ResolvedScene) -> object:
    return resolved.scene.solver.model_copy(update={"substeps": resolved.scene.substeps})


def _staged(body: PlacedBody, worn: bool, blending: float | None) -> PlacedBody:
    """A wearer is plain skinning. With `blending` its clip only goes to the first pose, in so many seconds."""
    rig, changes = body.asset.rig, {} if worn else {"method": "skin"}
    if not rig or (worn and not body.garment):
        return body
    if blending is None:
        return replace(
            body,
            settings=body.settings.model_copy(update=changes),
            template=body.template and _staged(body.template, worn, None),
        )
    start = body.fitting_rig or rig
    channels = tuple(_toward(channel, start, blending) for channel in start.clip(body.settings.clip).channels)
    return replace(
        body,
        settings=body.settings.model_copy(update=changes | {"clip": None, "loop": False}),
        asset=replace(body.asset, rig=replace(rig, clips=(Clip("run-in", channels),))),
        template=body.template and _staged(body.template, worn, blending),
    )


def _toward(channel: Channel, rig: Rig, seconds: float) -> Channel:
    first = channel.values[int(channel.interpolation == CUBIC)]
    bound = (
        np.full(4, rig.morph_defaults[channel.target])
        if channel.path == MORPH
        else rig.defaults[channel.target, channel.path]
    )
    shares = np.linspace(0.0, 1.0, 17)
    first = -first if channel.path == ROTATION and first @ bound < 0 else first
    values = bound + np.outer(shares**2 * (3.0 - 2.0 * shares), first - bound)
    values /= np.linalg.norm(values, axis=1, keepdims=True) if channel.path == ROTATION else 1.0
    return Channel(channel.target, channel.path, LINEAR, max(seconds, 1e-3) * shares, values)


def _hand_over(motions: RehearsedBodies, target: Roster, worn: list[PlacedBody]) -> None:
    for body in worn:
        old, new = motions[body.name], target.member(body.name)
        if old.bodies * new.worlds == len(new.method.info):
            for key, entry in new.method.state().items():
                host = entry.array.numpy()
                entry.array.assign(np.frombuffer(old.state[key] * new.worlds, host.dtype).reshape(host.shape))
        elif isinstance(new.method, Settable):
            motion = old.positions, old.velocities
            new.method.set_state(new.indices, *(np.repeat(values, new.worlds, axis=0) for values in motion))
        else:
            cure = "place it on the clip's first pose, or use method 'projective'"
            raise InputError(
                f"{body.key}: cannot be carried from the bind pose beside other '{body.method}' bodies; {cure}"
            )
    target.update()
