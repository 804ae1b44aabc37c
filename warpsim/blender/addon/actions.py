"""Keys in an action of their own, on an NLA track under the artist's animation, which stays as it is."""

import bpy
import numpy as np

from .stack import NAME

_LINEAR = 1  # Blender's number for that interpolation
_MADE_FOR_IT = "warpsim made the animation data"


def add_track(owner: bpy.types.ID, curves: dict[str, np.ndarray], first_frame: int) -> None:
    """`curves` has the values of each property, by its path: (frames, its components)."""
    action = bpy.data.actions.new(f"{owner.name} {NAME}")
    action[_MADE_FOR_IT] = owner.animation_data is None
    if hasattr(action, "slots"):  # from Blender 4.4
        slot = action.slots.new(owner.id_type, NAME)
        fcurves = action.layers.new(NAME).strips.new(type="KEYFRAME").channelbag(slot, ensure=True).fcurves
    else:
        slot, fcurves = None, action.fcurves
    for path, values in curves.items():
        for component, column in enumerate(values.T):
            curve = fcurves.new(path, index=component)
            curve.keyframe_points.add(len(column))
            curve.keyframe_points.foreach_set("co", np.c_[first_frame + np.arange(len(column)), column].ravel())
            curve.keyframe_points.foreach_set("interpolation", [_LINEAR] * len(column))
            curve.update()
    track = (owner.animation_data or owner.animation_data_create()).nla_tracks.new()
    track.name = NAME
    strip = track.strips.new(NAME, first_frame, action)
    if slot:
        strip.action_slot = slot


def remove_track(owner: bpy.types.ID | None) -> None:
    animation = owner.animation_data if owner else None
    if not (owner and animation and (track := animation.nla_tracks.get(NAME))):
        return
    actions = [strip.action for strip in track.strips if strip.action and _MADE_FOR_IT in strip.action]
    animation.nla_tracks.remove(track)
    is_empty = not (animation.action or animation.nla_tracks or animation.drivers)
    if is_empty and any(action[_MADE_FOR_IT] for action in actions):
        owner.animation_data_clear()
    bpy.data.batch_remove([action for action in actions if not action.users])
