"""Before frame 0, what a rig wears is carried from its bind pose into its clip, in a world of their own."""

from dataclasses import replace

import numpy as np
import warp as wp

from warpsim.assets.rig import CUBIC, LINEAR, MORPH, ROTATION, Channel, Clip, Rig
from warpsim.errors import InputError, about
from warpsim.protocol import Settable
from warpsim.roster import Roster
from warpsim.scene.cloth import Garment
from warpsim.scene.implied import clip_frames
from warpsim.scene.placement import PlacedBody, ResolvedScene
from warpsim.scene.tracks import Commands
from warpsim.scene.worn import is_on_bind_pose
from warpsim.solver.stepping import Stepping
from warpsim.stepper import new_stepper
from warpsim.threads import Team

MOVING = 0.6  # of the run-in; in the rest it settles


def run_in(resolved: ResolvedScene, roster: Roster, team: Team) -> None:
    """`resolved` is one world of the `roster`."""
    named, tables = {body.name: body for body in resolved.bodies}, []
    for index, table in enumerate(resolved.scene.attachment):
        with about(f"attachment[{index}]"):
            if table.bodies[1] in named and is_on_bind_pose(table, *(named[name] for name in table.bodies)):
                tables.append(table)
    worn = [own for own in resolved.bodies if own.garment or any(table.bodies[0] == own.name for table in tables)]
    if not worn:
        return
    seconds = max((own.garment or Garment(part="any")).run_in for own in worn)
    bodies = [own for own in resolved.bodies if own in worn or own.plays_a_clip]
    scene = resolved.scene.model_copy(update={"attachment": tuple(tables), "solver": _with_substeps(resolved)})
    colliders = [
        replace(own, settings=own.settings.model_copy(update={"keyframes": ()}), cache=None)
        for own in resolved.colliders
    ]
    loops = [(body.asset.rig, body.settings) for body in bodies if body.settings.loop]
    cycle = max((clip_frames(rig.clip(own.clip), scene.fps, loop=True) for rig, own in loops if rig), default=0)
    earlier = None
    for frames, blending in ((max(round(seconds * scene.fps), 1), MOVING * seconds), (cycle, None)):
        if frames:
            staged = ResolvedScene(scene, [_staged(own, own in worn, blending) for own in bodies], colliders)
            stepping = replace(Stepping.of(staged, wp.zeros(1, wp.vec3d), Commands(staged, 1)), rehearsing=True)
            dressed = Roster(staged.bodies, stepping, True)
            if earlier:
                _hand_over(earlier, dressed, worn)
            stepper = new_stepper(dressed.methods, staged, stepping, team, graph=True)
            for frame in range(1, frames + 1):
                stepper.advance(scene.substeps, frame * scene.substeps)
            dressed.update()
            earlier = dressed
    assert earlier
    _hand_over(earlier, roster, worn)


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
    channels = tuple(_toward(own, rig, blending) for own in rig.clip(body.settings.clip).channels)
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


def _hand_over(source: Roster, target: Roster, worn: list[PlacedBody]) -> None:
    for body in worn:
        old, new = source.member(body.name), target.member(body.name)
        if len(old.method.info) * new.worlds == len(new.method.info):
            for key, array in new.method.state().items():
                array.assign(np.concatenate([old.method.state()[key].numpy()] * new.worlds))
        elif isinstance(new.method, Settable):
            motion = (old.among(own.numpy()) for own in (old.method.points, old.method.velocities()))
            new.method.set_state(new.indices, *(np.repeat(own, new.worlds, axis=0) for own in motion))
        else:
            cure = "place it on the clip's first pose, or use method 'projective'"
            raise InputError(
                f"{body.key}: cannot be carried from the bind pose beside other '{body.method}' bodies; {cure}"
            )
    target.update()
