"""The bones that a bake adds to the artist's armature, and their keys."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import bpy
import numpy as np
from mathutils import Matrix, Quaternion

from .actions import add_track, remove_track
from .sampling import ArmaturePoses, SampledShape
from .space import transformed
from .stack import NAME, changed, enabled
from .status import Refusal

BONE_LENGTH = 0.05  # of the size of the mesh that it moves
ROUNDING = 1e-4  # of a matrix, as a share of its largest number


@dataclass
class _AddedBone:
    parent: str | None
    head: np.ndarray  # in the armature's space
    length: float
    motions: np.ndarray  # in that space, from the rest pose


def check_armature(armature: bpy.types.Object, poses: ArmaturePoses, name: str, shape: SampledShape) -> None:
    """That added bones could move the object called `name`."""
    animation, scales = armature.animation_data, np.linalg.svd(np.array(poses.matrices)[:, :3, :3], compute_uv=False)
    fault = ""
    if armature.data.library or armature.data.override_library or armature.data.users > 1:
        fault = "shares its bones with another object or file; make them its own"
    elif armature not in set(bpy.context.view_layer.objects):
        fault = "is not in the view layer, so bones cannot be added; include it"
    elif animation and (animation.use_tweak_mode or any(track.is_solo for track in animation.nla_tracks)):
        fault = "would not play a new NLA track; leave tweak and solo mode"
    elif (scales[:, 0] >= (1.0 + ROUNDING) * scales[:, 2]).any():
        fault = "is scaled unevenly, which bones cannot undo; apply its scale"
    elif np.ptp(within := np.linalg.inv(poses.matrices) @ shape.matrices, axis=0).max() > ROUNDING * abs(within).max():
        fault = f"moves apart from {name}; parent that to it"
    if fault:
        raise Refusal(f"{armature.name}: {fault}, or bake to a cache")


def add_keyed_bones(
    armature: bpy.types.Object,
    skins: list[Mapping[str, np.ndarray]],
    exported: dict[str, str],
    poses: ArmaturePoses,
    first_frame: int,
) -> dict[str, str]:
    """For those joints of the `skins` that it lacks. `exported`, and the result, name the bone of each joint."""
    # A bendy bone would bend what was fitted to a straight one, so it gets a straight one under it.
    kept = {joint: name for joint, name in exported.items() if armature.data.bones[name].bbone_segments == 1}
    added, to_armature = {}, np.linalg.inv(poses.matrices)
    for skin in skins:
        points = transformed(to_armature[0], skin["points"])
        for index, (joint, parent) in enumerate(zip(skin["joints"].tolist(), skin["parents"].tolist(), strict=True)):
            if joint not in kept:
                moved = skin["joint"] == index
                head = np.average(points[skin["vertex"][moved]], axis=0, weights=skin["weight"][moved])
                motions = to_armature @ skin["motions"][:, index] @ poses.matrices[0]
                length = BONE_LENGTH * np.ptp(points, axis=0).max()
                added[joint] = _AddedBone(exported.get(joint) or exported.get(parent), head, length, motions)
    if not added:
        return kept
    names, curves = _add_bones(armature, added), dict[str, np.ndarray]()
    for joint, bone in added.items():
        above = poses.of(bone.parent) if bone.parent else None
        curves |= _bone_curves(armature.pose.bones[names[joint]], bone.motions, above)
    add_track(armature, curves, first_frame)
    return kept | names


@contextmanager
def _editing(armature: bpy.types.Object) -> Iterator[bpy.types.ArmatureEditBones]:
    layer, was_hidden = bpy.context.view_layer, armature.hide_get()
    with ExitStack() as undo:
        undo.enter_context(enabled(armature))
        for collection in _layer_collections(layer.layer_collection):
            undo.enter_context(changed(collection, "hide_viewport", False))
        armature.hide_set(False)
        undo.callback(armature.hide_set, was_hidden)
        undo.enter_context(changed(layer.objects, "active", armature))
        bpy.ops.object.mode_set(mode="EDIT")
        undo.callback(bpy.ops.object.mode_set, mode="OBJECT")
        yield armature.data.edit_bones


def _layer_collections(top: bpy.types.LayerCollection) -> list[bpy.types.LayerCollection]:
    return [below for child in top.children for below in (child, *_layer_collections(child))]


def _add_bones(armature: bpy.types.Object, added: dict[str, _AddedBone]) -> dict[str, str]:
    """Returns the name that each got. They are marked, and in a collection that is hidden."""
    names, collection = {}, armature.data.collections.new(NAME)
    collection.is_visible = False
    with _editing(armature) as bones:
        for joint, wanted in added.items():
            bone = bones.new(f"{NAME}_{joint}")
            bone.head, bone.tail = wanted.head, wanted.head + np.array([0.0, wanted.length, 0.0])
            bone.parent, bone.inherit_scale, bone[NAME] = bones.get(wanted.parent or ""), "NONE", True
            for other in list(bone.collections):
                other.unassign(bone)
            collection.assign(bone)
            names[joint] = bone.name
    return names


def _bone_curves(posed: bpy.types.PoseBone, motions: np.ndarray, above: np.ndarray | None) -> dict[str, np.ndarray]:
    bone, rows, turn = posed.bone, [], Quaternion()
    for frame, motion in enumerate(motions):
        parent = (
            {}
            if above is None
            else {"parent_matrix": Matrix(above[frame]), "parent_matrix_local": bone.parent.matrix_local}
        )
        local = bone.convert_local_to_pose(Matrix(motion) @ bone.matrix_local, bone.matrix_local, invert=True, **parent)
        place, now, scale = local.decompose()
        now.make_compatible(turn)
        rows.append([*place, *(turn := now), *scale])
    keys = zip(("location", "rotation_quaternion", "scale"), np.split(np.array(rows), [3, 7], axis=1), strict=True)
    return {posed.path_from_id(name): values for name, values in keys}


def remove_bones(armature: bpy.types.Object) -> None:
    remove_track(armature)
    if any(NAME in bone for bone in armature.data.bones):
        with _editing(armature) as bones:
            for bone in [bone for bone in bones if NAME in bone]:
                bones.remove(bone)
    if (collection := armature.data.collections.get(NAME)) and not collection.bones:
        armature.data.collections.remove(collection)
