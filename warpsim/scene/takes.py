"""A scene whose rig chooses several clips, as one scene for each."""

from dataclasses import replace

from warpsim.assets.rig import Clip
from warpsim.errors import InputError
from warpsim.scene.implied import clip_frames
from warpsim.scene.resolved import PlacedBody, ResolvedScene


def _chooses_several(body: PlacedBody) -> bool:
    rig = body.asset.rig
    return bool(rig and not body.settings.skeleton and not body.garment and not rig.find_clip(body.settings.clip))


def scene_takes(resolved: ResolvedScene) -> list[ResolvedScene]:
    """Each lasts as long as its clip."""
    chosen = list(filter(_chooses_several, resolved.bodies))
    if not chosen:
        return [resolved]
    if len(chosen) > 1 or chosen[0].template:
        raise InputError("clip: only one body, with no copies, can take several clips; name one for the others")
    body, rig = chosen[0], chosen[0].asset.rig
    assert rig
    outfit = [other for other in resolved.bodies if body.name in (other.name, other.wearer)]

    def take(clip: Clip) -> ResolvedScene:
        keys = {"clip": rig.clips.index(clip)}
        playing = {member: replace(member, settings=member.settings.model_copy(update=keys)) for member in outfit}
        scene = resolved.scene.model_copy(update={"frames": clip_frames(clip, resolved.scene.fps, body.settings.loop)})
        return replace(resolved, scene=scene, bodies=[playing.get(body, body) for body in resolved.bodies])

    return [take(clip) for clip in rig.chosen_clips(body.settings.clip)]
