"""A result as added bones on the artist's armature.

The new weights cannot live on half of a mirrored mesh, and must not spoil the artist's. So the object shows a copy
of its mesh, with the modifiers before the simulation applied, and keeps its own until the bake is freed.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import bpy
import numpy as np
from mathutils import Matrix, Quaternion

from .actions import add_track, remove_track
from .space import gathered, transformed
from .stack import NAME, add_modifier, artists_modifiers, changed
from .status import status

BONE_LENGTH = 0.05  # of the size of the mesh that it moves


@dataclass
class FittedMesh:
    thing: bpy.types.Object
    mesh: bpy.types.Mesh  # the copy
    applied: int  # how many of its modifiers that takes in
    matrix: np.ndarray  # from its space to warpsim's world, in the rest pose
    skin: Mapping[str, np.ndarray]  # as warpsim wrote it


@dataclass
class _AddedBone:
    parent: str | None
    head: np.ndarray  # in the armature's space
    length: float
    motions: np.ndarray  # in that space, from the rest pose


def play_bones(
    armature: bpy.types.Object,
    fitted: list[FittedMesh],
    bone_of: dict[str, str],
    matrices: list[np.ndarray],
    poses: dict[str, np.ndarray],
    first_frame: int,
) -> None:
    """`bone_of` names the bone of each joint that was exported, and `poses` has those bones' matrices by frame.

    `matrices` take the armature's space to warpsim's world.
    """
    # A bendy bone would bend what was fitted to a straight one, so it gets a straight one under it.
    kept = {joint: name for joint, name in bone_of.items() if armature.data.bones[name].bbone_segments == 1}
    added, to_armature = {}, np.linalg.inv(np.array(matrices))
    for skin in (mesh.skin for mesh in fitted):
        points = transformed(to_armature[0], skin["points"])
        for index, (joint, parent) in enumerate(zip(skin["joints"], skin["parents"], strict=True)):
            if joint not in kept:
                moved = skin["joint"] == index
                head = np.average(points[skin["vertex"][moved]], axis=0, weights=skin["weight"][moved])
                motions = to_armature @ skin["motions"][:, index] @ matrices[0]
                length = BONE_LENGTH * np.ptp(points, axis=0).max()
                added[str(joint)] = _AddedBone(bone_of.get(joint) or bone_of.get(parent), head, length, motions)
    names = _add_bones(armature, added)
    curves = {}
    for joint, bone in added.items():
        curves |= _bone_curves(armature.pose.bones[names[joint]], bone.motions, poses.get(bone.parent or ""))
    if curves:
        add_track(armature, curves, first_frame)
    for mesh in fitted:
        _show_copy(mesh, armature)
        _bind(mesh, armature, kept | names)
        _add_shape_keys(mesh, first_frame)
        mesh.thing.warpsim_baked.fingerprint = _fingerprint(mesh.mesh)


@contextmanager
def _editing(armature: bpy.types.Object) -> Iterator[bpy.types.ArmatureEditBones]:
    layer, was_hidden = bpy.context.view_layer, armature.hide_get()
    with ExitStack() as undo:
        for owner in (armature, *armature.users_collection):
            undo.enter_context(changed(owner, "hide_viewport", False))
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
    if not added:
        return {}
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


def _show_copy(fitted: FittedMesh, armature: bpy.types.Object) -> None:
    thing, baked = fitted.thing, fitted.thing.warpsim_baked
    applied = artists_modifiers(thing)[: fitted.applied]
    baked.muted = json.dumps({modifier.name: [modifier.show_viewport, modifier.show_render] for modifier in applied})
    for modifier in applied:
        modifier.show_viewport = modifier.show_render = False
    baked.mesh, baked.armature, thing.data = thing.data, armature, fitted.mesh
    add_modifier(thing, "ARMATURE", fitted.applied).object = armature


def _bind(fitted: FittedMesh, armature: bpy.types.Object, bone_of: dict[str, str]) -> None:
    skin, groups = fitted.skin, fitted.thing.vertex_groups
    fitted.mesh.vertices.foreach_set("co", transformed(np.linalg.inv(fitted.matrix), skin["points"]).ravel())
    for group in groups:
        if group.name in armature.data.bones and armature.data.bones[group.name].use_deform:
            group.remove(range(len(skin["points"])))
    names = [bone_of[joint] for joint in skin["joints"]]
    for name in names:
        if name not in groups:
            groups.new(name=name)
    of_joint = [groups[name] for name in names]
    for vertex, joint, weight in zip(*(skin[key].tolist() for key in ("vertex", "joint", "weight")), strict=True):
        of_joint[joint].add([vertex], weight, "ADD")


def _add_shape_keys(fitted: FittedMesh, first_frame: int) -> None:
    """For what bones cannot do, such as wrinkles that come and go."""
    skin, to_object, curves = fitted.skin, np.linalg.inv(fitted.matrix), {}
    if not len(skin["shapes"]):
        return
    fitted.thing.shape_key_add(name="Basis", from_mix=False)
    for index, (shape, weights) in enumerate(zip(skin["shapes"], skin["shape_weights"].T, strict=True)):
        key, most = fitted.thing.shape_key_add(name=f"{NAME} {index + 1}", from_mix=False), np.abs(weights).max() or 1.0
        key.data.foreach_set("co", transformed(to_object, skin["points"] + most * shape).ravel())
        key.slider_min = -1.0
        curves[key.path_from_id("value")] = weights[:, None] / most
    add_track(fitted.mesh.shape_keys, curves, first_frame)


def _fingerprint(mesh: bpy.types.Mesh) -> str:
    """Of its points, weights, UVs and materials."""
    weights = [(item.group, item.weight) for vertex in mesh.vertices for item in vertex.groups]
    arrays = [gathered(mesh.vertices, "co", np.float32, 3), np.array(weights)]
    arrays += [gathered(mesh.polygons, "material_index", np.int32), np.array([len(mesh.materials)])]
    arrays += [gathered(layer.data, "uv", np.float32, 2) for layer in mesh.uv_layers]
    return str(zlib.crc32(b"".join(array.tobytes() for array in arrays)))


def was_edited(thing: bpy.types.Object) -> bool:
    return bool(thing.warpsim_baked.mesh) and _fingerprint(thing.data) != thing.warpsim_baked.fingerprint


def _muted(thing: bpy.types.Object) -> Iterator[tuple[bpy.types.Modifier, str, bool]]:
    for name, shown in json.loads(thing.warpsim_baked.muted).items():
        for flag, value in zip(("show_viewport", "show_render"), shown, strict=True) if name in thing.modifiers else ():
            yield thing.modifiers[name], flag, value


@contextmanager
def original_mesh(thing: bpy.types.Object) -> Iterator[None]:
    with ExitStack() as undo:
        if thing.warpsim_baked.mesh:
            undo.enter_context(changed(thing, "data", thing.warpsim_baked.mesh))
            for modifier, flag, value in _muted(thing):
                undo.enter_context(changed(modifier, flag, value))
            if NAME in thing.modifiers:
                undo.enter_context(changed(thing.modifiers[NAME], "show_viewport", False))
        yield


def restore_mesh(thing: bpy.types.Object) -> None:
    """A copy that the artist has worked on stays in the file."""
    copy, edited = thing.data, was_edited(thing)
    thing.data = thing.warpsim_baked.mesh
    for modifier, flag, value in _muted(thing):
        setattr(modifier, flag, value)
    thing.warpsim_baked.mesh = thing.warpsim_baked.armature = None
    thing.property_unset("warpsim_baked")
    if edited:
        copy.use_fake_user = True
        status.note(f"{thing.name}: the copy that played its bones was edited, so it is kept as the mesh '{copy.name}'")
    elif not copy.users:
        remove_track(copy.shape_keys)
        bpy.data.meshes.remove(copy)


def remove_bones(armature: bpy.types.Object) -> None:
    remove_track(armature)
    if any(NAME in bone for bone in armature.data.bones):
        with _editing(armature) as bones:
            for bone in [bone for bone in bones if NAME in bone]:
                bones.remove(bone)
    if (collection := armature.data.collections.get(NAME)) and not collection.bones:
        armature.data.collections.remove(collection)
