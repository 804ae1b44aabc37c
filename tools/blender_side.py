"""What tools/blender_export.py has Blender do: `dress FILE`, or `judge FILE SIMULATED.npy`."""

import json
import sys
from pathlib import Path

import bpy
import numpy as np
from mathutils import Matrix, Quaternion, Vector, kdtree

HAND, BACK = "head", "chest"  # the joints that carry the sword and the shield
PARENTS = {"socket": HAND, "sword": "socket", "tip": "sword", "shield": BACK}


def load(path: str) -> bpy.types.Object:
    bpy.ops.wm.read_factory_settings(use_empty=True)
    bpy.context.scene.render.fps = 60
    bpy.ops.import_scene.gltf(filepath=path, disable_bone_shape=True)
    return next(own for own in bpy.context.scene.objects if own.type == "ARMATURE")


def hang(name: str, rig: bpy.types.Object) -> None:
    """The active object, where it is."""
    own, parent = bpy.context.object, PARENTS[name]
    bpy.context.view_layer.update()
    own.name, place = name, own.matrix_world.copy()
    if parent in rig.data.bones:
        own.parent, own.parent_type, own.parent_bone = rig, "BONE", parent
    else:
        own.parent = bpy.data.objects[parent]
    bpy.context.view_layer.update()
    own.matrix_world = place


def dress(path: str) -> None:
    """With a sword in a socket, and a shield whose spikes are loose pieces."""
    rig = load(path)
    rig.data.pose_position = "REST"
    hand, back = (rig.matrix_world @ rig.data.bones[name].head_local for name in (HAND, BACK))
    bpy.ops.object.empty_add(location=hand + Vector((0.06, -0.15, -0.03)))
    hang("socket", rig)
    bpy.ops.mesh.primitive_cube_add(location=hand + Vector((0.2, -0.15, -0.03)), scale=(0.25, 0.02, 0.005))
    hang("sword", rig)
    bpy.ops.object.empty_add(location=hand + Vector((0.45, -0.15, -0.03)))
    hang("tip", rig)
    middle = back + Vector((0.19, 0.0, -0.06))
    bpy.ops.mesh.primitive_cube_add(location=middle, scale=(0.005, 0.15, 0.05))
    bpy.ops.object.mode_set(mode="EDIT")
    for along in (-0.13, 0.0, 0.13):
        bpy.ops.mesh.primitive_cone_add(location=middle + Vector((0.03, along, 0)), scale=(0.02, 0.02, 0.02))
    bpy.ops.object.mode_set(mode="OBJECT")
    hang("shield", rig)
    rig.data.pose_position = "POSE"
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = map(round, rig.animation_data.action.frame_range)
    bpy.ops.export_scene.gltf(filepath=str(Path(path).with_name("dressed.glb")))
    bpy.ops.export_scene.fbx(filepath=str(Path(path).with_name("dressed.fbx")), add_leaf_bones=False)


def points(name: str) -> np.ndarray:
    posed = bpy.data.objects[name].evaluated_get(bpy.context.evaluated_depsgraph_get())
    return np.array([posed.matrix_world @ own.co for own in posed.data.vertices])


def nearest(among: np.ndarray, points: np.ndarray) -> float:
    tree = kdtree.KDTree(len(among))
    for index, own in enumerate(among):
        tree.insert(own, index)
    tree.balance()
    return max(tree.find(own)[2] for own in points)


def posed_by_hand(rig: bpy.types.Object) -> float:
    """How far the cape and the props are from having turned with the topmost joint, and the sword with its own."""
    for own in bpy.data.objects:
        own.animation_data_clear()
    worst, top = 0.0, rig.pose.bones[HAND].parent_recursive[-1]
    for bone, names in ((top, ("cape", "sword", "shield")), (rig.pose.bones[HAND], ("sword",))):
        before, place = [points(name) for name in names], rig.matrix_world @ bone.matrix
        bone.rotation_quaternion = Quaternion((1, 1, 0), 1.0) @ bone.rotation_quaternion
        bpy.context.view_layer.update()
        turn: Matrix = rig.matrix_world @ bone.matrix @ place.inverted()
        assert turn.to_quaternion().angle > 0.9
        for name, own in zip(names, before, strict=True):
            worst = max(worst, np.abs(points(name) - [turn @ Vector(point) for point in own]).max())
    return worst


def judge(path: str, simulated: str) -> None:
    rig, frames = load(path), np.load(simulated)[..., [0, 2, 1]] * [1, -1, 1]
    objects, error, spans = bpy.data.objects, 0.0, []
    meshes = [own.name for own in objects if own.type == "MESH" and own.name != "plane" and len(own.data.polygons) > 2]
    for frame, wanted in enumerate(frames):
        bpy.context.scene.frame_set(frame)
        shown, shield = np.concatenate([points(name) for name in meshes]), points("shield")
        error = max(error, nearest(wanted, shown), nearest(shown, wanted))
        spans.append(np.linalg.norm(shield[:, None] - shield, axis=2))
    size, bones = np.ptp(frames[0], axis=0).max(), [own.name for own in rig.data.bones]
    result = {
        "armatures": sum(own.type == "ARMATURE" for own in objects),
        "bones": len(bones),
        "helpers": sum("_helper" in name for name in bones),
        "renamed": sum(name[-4:-3] == "." for name in bones),
        "orphans": sum((objects[own].parent_bone or objects[own].parent.name) != to for own, to in PARENTS.items()),
        "error": error / size,
        "shield": np.ptp(spans, axis=0).max() / np.max(spans),
        "posed": posed_by_hand(rig) / size,
    }
    print("RESULT", json.dumps(result, default=float))


if __name__ == "__main__":
    {"dress": dress, "judge": judge}[sys.argv[1]](*sys.argv[2:])
