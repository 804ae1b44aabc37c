"""The mesh that plays a bake to bones.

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

from .actions import add_track, remove_track
from .space import gathered, transformed
from .stack import NAME, add_modifier, artists_modifiers, changed
from .status import status


@dataclass
class FittedMesh:
    thing: bpy.types.Object
    mesh: bpy.types.Mesh  # the copy
    applied: int  # how many of its modifiers that takes in
    matrix: np.ndarray  # from its space to warpsim's world, in the rest pose
    skin: Mapping[str, np.ndarray]  # as warpsim wrote it


def play_copy(fitted: FittedMesh, armature: bpy.types.Object, bone_of: dict[str, str], first_frame: int) -> None:
    """`bone_of` names the bone of each of its skin's joints."""
    _show_copy(fitted, armature)
    _bind(fitted, armature, bone_of)
    _add_shape_keys(fitted, first_frame)
    fitted.thing.warpsim_baked.fingerprint = _fingerprint(fitted.mesh)


def _show_copy(fitted: FittedMesh, armature: bpy.types.Object) -> None:
    thing, baked = fitted.thing, fitted.thing.warpsim_baked
    applied = artists_modifiers(thing)[: fitted.applied]
    baked.muted = json.dumps({modifier.name: [modifier.show_viewport, modifier.show_render] for modifier in applied})
    for modifier in applied:
        modifier.show_viewport = modifier.show_render = False
    fitted.mesh.name = f"{thing.data.name} {NAME}"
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
def unbaked(thing: bpy.types.Object) -> Iterator[None]:
    """For a while it has its own mesh and modifiers, and plays neither bones nor a cache."""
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
