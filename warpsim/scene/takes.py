"""A scene whose rig has `clip = "all"`, as one scene for each clip."""

from dataclasses import replace

from warpsim.errors import InputError
from warpsim.scene.implied import clip_frames
from warpsim.scene.placement import PlacedBody, ResolvedScene


def takes_all_clips(body: PlacedBody) -> bool:
    return bool(body.asset.rig and not body.settings.skeleton and not body.asset.rig.find_clip(body.settings.clip))


def scene_takes(resolved: ResolvedScene) -> list[ResolvedScene]:
    """Each lasts as long as its clip."""
    chosen = [body for body in resolved.bodies if takes_all_clips(body)]
    if not chosen:
        return [resolved]
    if len(chosen) > 1 or chosen[0].template:
        raise InputError("clip: only one body, with no copies, can take all clips; name a clip for the others")
    body, takes = chosen[0], []
    for number, clip in enumerate(body.asset.rig.clips if body.asset.rig else ()):
        playing = replace(body, settings=body.settings.model_copy(update={"clip": number}))
        scene = resolved.scene.model_copy(update={"frames": clip_frames(clip, resolved.scene.fps, body.settings.loop)})
        takes.append(
            replace(resolved, scene=scene, bodies=[playing if own is body else own for own in resolved.bodies])
        )
    return takes
