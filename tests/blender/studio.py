"""Building scenes in Blender as an artist would, and reading what it shows. It runs in Blender's Python."""

import sys

import bmesh
import bpy
import numpy as np

ADDON = "warpsim_blender"


def install(path):
    bpy.ops.wm.read_factory_settings(use_empty=True)
    bpy.ops.preferences.addon_install(filepath=path)
    bpy.ops.preferences.addon_enable(module=ADDON)
    return sys.modules[ADDON]


def added(operator, name, role="NONE", **keys):
    operator(**keys)
    thing = bpy.context.object
    thing.name, thing.warpsim.role = name, role
    return thing


def paint(thing, name, weight_at):
    """By each vertex's place in the world."""
    bpy.context.view_layer.update()
    group = thing.vertex_groups.new(name=name)
    for vertex in thing.data.vertices:
        if (weight := float(weight_at(thing.matrix_world @ vertex.co))) > 0:
            group.add([vertex.index], min(weight, 1.0), "REPLACE")
    return name


def caped_pup(path, frames=16):
    """It faces -Y. Its belly is painted, and its cape is pinned at the neck."""
    scene = bpy.context.scene
    scene.render.fps, scene.frame_start, scene.frame_end = 30, 0, frames
    bpy.ops.import_scene.gltf(filepath=path, merge_vertices=True, disable_bone_shape=True)
    rig = next(thing for thing in scene.objects if thing.type == "ARMATURE")
    cape, pup = sorted((thing for thing in scene.objects if thing.type == "MESH"), key=lambda t: len(t.data.vertices))
    rig.name, pup.name, cape.name = "Rig", "Pup", "Cape"
    pup.warpsim.role, cape.warpsim.role, cape.warpsim.cloth_preset = "FLESH", "CLOTH", "POLYESTER"
    pup.warpsim.flesh_amount_group = paint(pup, "Belly", lambda p: 2 - 14 * np.hypot(p.y - 0.02, p.z - 0.19))
    cape.warpsim.cloth_pin_group = paint(cape, "Collar", lambda p: p.y < -0.11)
    cape.warpsim.cloth_run_in = 0.3
    return rig, pup, cape


def mirror(thing):
    """Cut away one half, and put a Mirror modifier first."""
    mesh = bmesh.new()
    mesh.from_mesh(thing.data)
    everything = [*mesh.verts, *mesh.edges, *mesh.faces]
    bmesh.ops.bisect_plane(mesh, geom=everything, dist=1e-4, plane_no=(1, 0, 0), clear_inner=True)
    mesh.to_mesh(thing.data)
    thing.modifiers.new("Mirror", "MIRROR")
    thing.modifiers.move(len(thing.modifiers) - 1, 0)


def points(thing):
    """In the world, as it is evaluated now."""
    shown = thing.evaluated_get(bpy.context.evaluated_depsgraph_get())
    items, name = (shown.data.points, "position") if thing.type == "CURVES" else (shown.data.vertices, "co")
    local, matrix = np.empty(3 * len(items), np.float32), np.array(shown.matrix_world)
    items.foreach_get(name, local)
    return local.reshape(-1, 3) @ matrix[:3, :3].T + matrix[:3, 3]


def frames(*things):
    """(frames, points, 3) of each, in metres."""
    scene, found = bpy.context.scene, [[] for _ in things]
    now = scene.frame_current
    for frame in range(scene.frame_start, scene.frame_end + 1):
        scene.frame_set(frame)
        for thing, so_far in zip(things, found, strict=True):
            so_far.append(points(thing) * scene.unit_settings.scale_length)
    scene.frame_set(now)
    return list(map(np.array, found))


def inventory():
    """What the file holds, in enough detail to show anything that a bake left behind."""
    kinds = ("objects", "meshes", "actions", "node_groups", "shape_keys", "armatures")
    found = {kind: sorted(getattr(bpy.data, kind).keys()) for kind in kinds}
    for thing in bpy.data.objects:
        animation = thing.animation_data
        found[f"object {thing.name}"] = [
            thing.data and thing.data.name,
            thing.mode,
            [slot.material and slot.material.name for slot in thing.material_slots],
            thing.hide_viewport,
            [(modifier.name, modifier.show_viewport, modifier.show_render) for modifier in thing.modifiers],
            thing.vertex_groups.keys(),
            [[(item.group, item.weight) for item in vertex.groups] for vertex in getattr(thing.data, "vertices", ())],
            animation and (animation.action and animation.action.name, animation.nla_tracks.keys()),
        ]
    for armature in bpy.data.armatures:
        found[f"armature {armature.name}"] = [
            armature.bones.keys(),
            armature.collections.keys(),
            armature.pose_position,
        ]
    active = bpy.context.view_layer.objects.active
    return found | {"frame": bpy.context.scene.frame_current, "active": active and active.name}
