"""What the tests have an artist do in Blender: `python artist.py ADDON.zip SESSION ARGUMENTS`.

Each session returns what it saw, which goes to seen.json and, if it is an array, seen.npz.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import bpy
import numpy as np

from studio import ADDON, added, caped_pup, frames, install, inventory, mirror, paint, points

ODD = ' "два" \'s; $(x) \\ 猫 [*]'


def status():
    return dict(vars(sys.modules[ADDON].status.status))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def bake(**keys):
    """Blender raises what an operator reports as an error."""
    try:
        bpy.ops.warpsim.bake(**keys)
    except RuntimeError as error:
        assert status()["failed"] and status()["outcome"] in str(error), error
    return status()


def make_awkward(rig, pup, cape):
    """In centimetres, from frame 1001, under a parent that is turned and scaled, and with more than a plain skin."""
    scene = bpy.context.scene
    scene.unit_settings.scale_length, scene.frame_start, scene.frame_end = 0.01, 1001, 1001 + scene.frame_end
    action = rig.animation_data.action
    for curve in action.layers[0].strips[0].channelbags[0].fcurves if hasattr(action, "layers") else action.fcurves:
        for key in curve.keyframe_points:
            key.co_ui.x += 1001
    for thing in (pup, cape):
        mirror(thing)
    cape.modifiers.new("Subdivision", "SUBSURF")
    pup.shape_key_add(name="Basis")
    breath = pup.shape_key_add(name="Breath")
    for point in breath.data:
        point.co.x *= 1.05
    for frame, breath.value in ((1003, 0.0), (1012, 1.0)):
        breath.keyframe_insert("value", frame=frame)
    pup.modifiers["Armature"].use_deform_preserve_volume = True
    rig.data.bones["tail_1"].bbone_segments = 4
    parent = added(bpy.ops.object.empty_add, "Placement", location=(300, -200, 50), rotation=(0.1, 0.0, 2.0))
    parent.scale, rig.parent = (100, 100, 100), parent
    for thing in (rig, pup, cape, rig.data.bones["chest"], pup.vertex_groups["Belly"]):
        thing.name += ODD
    pup.warpsim.flesh_amount_group += ODD
    rig.hide_set(True)
    bpy.context.view_layer.objects.active = pup
    bpy.ops.object.mode_set(mode="WEIGHT_PAINT")


def cages(*things):
    """Their frames without a last Subdivision modifier."""
    smoothing = [thing.modifiers["Subdivision"] for thing in things if "Subdivision" in thing.modifiers]
    for modifier in smoothing:
        modifier.show_viewport = False
    found = frames(*things)
    for modifier in smoothing:
        modifier.show_viewport = True
    return found


def character(path, kind, blend):
    rig, pup, cape = caped_pup(path)
    if kind == "awkward":
        make_awkward(rig, pup, cape)
    names = [pup.name, cape.name]
    bpy.context.preferences.filepaths.save_version = 0
    bpy.ops.wm.save_as_mainfile(filepath=str(Path(blend).absolute()))
    bpy.ops.warpsim.save_scene(filepath=str(Path("shot.toml").absolute()))
    seen = {"names": names, "before": inventory(), "files_before": names_in(Path())}
    seen["pup_unbaked"], seen["cape_unbaked"] = cages(pup, cape)
    for result in ("CACHE", "BONES"):
        bpy.context.scene.warpsim.result = result
        seen[f"status {result}"] = bake()
        seen[f"pup {result}"], seen[f"cape {result}"] = cages(pup, cape)
        seen[f"inventory {result}"], seen[f"finished points {result}"] = inventory(), len(points(cape))
        bpy.ops.wm.save_as_mainfile(filepath=str(Path(f"{result}.blend").absolute()), copy=True)
        if result == "CACHE":  # the next bake deletes the cache
            seen["reopened CACHE"] = json.loads(in_plain_blender("CACHE.blend", cape.name))
    seen["reopened BONES"] = json.loads(in_plain_blender("BONES.blend", cape.name))
    bpy.ops.wm.save_mainfile()
    bpy.ops.wm.revert_mainfile()
    pup, cape = (bpy.data.objects[name] for name in names)
    bpy.ops.warpsim.free()
    seen["pup_freed"], seen["cape_freed"] = cages(pup, cape)
    return seen | {
        "after": inventory(),
        "files_after": sorted(name for name in names_in(Path()) if name[:5] not in ("CACHE", "BONES")),
    }


def in_plain_blender(blend, name):
    """An object's frames, where the add-on is not installed."""
    done = subprocess.run([sys.executable, __file__, "", "reopen", blend, name], capture_output=True, text=True)
    return done.stdout.partition("FRAMES")[2].splitlines()[0]


def reopen(blend, name):
    bpy.ops.wm.open_mainfile(filepath=str(Path(blend).absolute()))
    print("FRAMES", json.dumps(cages(bpy.data.objects[name])[0].tolist()), flush=True)


def jelly_on_floor():
    bpy.context.scene.frame_end = 20
    added(bpy.ops.mesh.primitive_plane_add, "Floor", "COLLIDER", size=4)
    jelly = added(bpy.ops.mesh.primitive_ico_sphere_add, "Jelly" + ODD, "FLESH", radius=0.2, location=(0, 0, 1))
    jelly.warpsim.use_flesh_resolution, jelly.warpsim.flesh_resolution = True, 6
    return jelly


def props():
    """A soft ball that a paddle sweeps away, a flag on a pole that turns, and hair on a head that nods."""
    scene, jelly = bpy.context.scene, jelly_on_floor()
    scene.gravity = (0, 0, -5)
    jelly.scale.x = -1.0
    jelly.modifiers.new("Finer", "SUBSURF").render_levels, jelly.warpsim.after = 1, "Finer"
    paddle = added(bpy.ops.mesh.primitive_cube_add, "Paddle", "COLLIDER", size=0.6)
    paddle.hide_viewport = True
    for frame, paddle.location in ((12, (-0.7, 0, 0.31)), (20, (0.2, 0, 0.31))):
        paddle.keyframe_insert("location", frame=frame)
    pole = added(bpy.ops.object.empty_add, "Pole", location=(0, 3, 2))
    flag = added(bpy.ops.mesh.primitive_grid_add, "Flag", "CLOTH", x_subdivisions=20, y_subdivisions=20, size=0.6)
    flag.warpsim.cloth_pin_group = paint(flag, "Hem", lambda p: p.x < -0.299)
    head = added(bpy.ops.mesh.primitive_uv_sphere_add, "Head", "COLLIDER", radius=0.1, location=(0, -3, 2))
    hair = bpy.data.objects.new("Hair", bpy.data.hair_curves.new("Hair"))
    scene.collection.objects.link(hair)
    hair.data.add_curves([6] * 5)
    for guide, curve in enumerate(hair.data.curves):
        for index, point in enumerate(curve.points):
            point.position = np.array([np.cos(guide), np.sin(guide), 0.5]) / 1.118 * (0.1 + 0.06 * min(index, 4))
    hair.warpsim.role, hair.parent, flag.parent = "HAIR", head, pole
    for frame, angle in ((1, 0.0), (20, 1.0)):
        pole.rotation_euler, head.rotation_euler = (0.5 * angle, 0, 4.0 * angle), (angle, 0, 0)
        for thing in (pole, head):
            thing.keyframe_insert("rotation_euler", frame=frame)
    bpy.ops.warpsim.save_scene(filepath=str(Path("shot.toml").absolute()))
    seen = {"before": inventory(), "jelly_name": jelly.name}
    seen["flag_unbaked"], seen["hair_unbaked"] = frames(flag, hair)
    seen["status"] = bake()
    seen["jelly"], seen["flag"], seen["hair"] = frames(jelly, flag, hair)
    seen["status_draft"], [seen["jelly_draft"]] = bake(draft=True), frames(jelly)
    seen["caches"] = len(list(Path(os.environ["BLENDER_USER_RESOURCES"]).rglob("*.pc2")))
    bpy.ops.warpsim.free()
    return seen | {
        "after": inventory(),
        "caches_after": len(list(Path(os.environ["BLENDER_USER_RESOURCES"]).rglob("*.pc2"))),
    }


def mishaps(path):
    """Each comes after a good bake."""
    jelly, operators, seen = jelly_on_floor(), sys.modules[ADDON].operators, {"name": "Jelly" + ODD}
    scene, preferences = bpy.context.scene, bpy.context.preferences.addons[ADDON].preferences
    bpy.ops.wm.save_as_mainfile(filepath=str(Path("shot.blend").absolute()))
    assert not bake()["failed"]
    before, played = inventory(), frames(jelly)[0]
    scene.gravity.z = -1.0

    def attempt(name, owner, key, value, action=bake):
        old = getattr(owner, key)
        setattr(owner, key, value)
        told = action()
        setattr(owner, key, old)
        left = sorted(map(str, [*Path(os.environ["TMPDIR"]).glob("warpsim-*"), *Path().rglob("*.new")]))
        seen[name] = told | {"kept": inventory() == before and np.array_equal(frames(jelly)[0], played), "left": left}

    def until(stage, then):
        operators.start_bake(scene)
        while operators.poll_bake() and not status()["stage"].startswith(stage):
            time.sleep(0.01)
        seen[f"progress {stage}"] = status()
        then()
        while operators.poll_bake():
            time.sleep(0.05)
        return status()

    attempt("missing", preferences, "python", "/no/such/python")
    attempt("not installed", preferences, "python", sys.executable)
    attempt("cancelled", scene, "frame_end", 2000, lambda: until("Simulating", bpy.ops.warpsim.cancel))
    attempt("failed", jelly.warpsim, "flesh_resolution", 10_000)
    attempt("no group", jelly.warpsim, "flesh_pin_group", "Stalk")
    attempt("nothing", jelly.warpsim, "role", "NONE")
    attempt("wrong type", jelly.warpsim, "role", "HAIR")
    smoothing = jelly.modifiers.new("Finer", "SUBSURF")
    before, played = inventory(), frames(jelly)[0]
    attempt("render differs", jelly.warpsim, "after", "Finer")
    jelly.modifiers.remove(smoothing)
    before, played = inventory(), frames(jelly)[0]
    blocker = Path(bpy.path.abspath(jelly.modifiers[0].filepath)).with_suffix(".new")
    blocker.mkdir()
    attempt("unwritable", scene, "frame_end", 3, lambda: (bake(), blocker.rmdir())[0])

    seen["renamed"] = until("Preparing", lambda: setattr(jelly, "name", "Pudding"))
    seen["renamed"] |= {"changed": not np.allclose(frames(jelly)[0], played), "files": names_in(Path("shot_warpsim"))}
    seen["deleted"] = until("Preparing", lambda: bpy.data.batch_remove([jelly, bpy.data.objects["Floor"]]))
    rig, _, cape = caped_pup(path)
    cape.warpsim.cloth_run_in, before = 20.0, inventory()
    until("Running in", bpy.ops.warpsim.cancel)
    scene.warpsim.result, rig.scale.x = "BONES", 2.0
    seen["uneven"] = bake()
    return seen | {"pup kept": inventory() == before}


def painting_on_bones(path):
    rig, pup, cape = caped_pup(path, frames=6)
    cape.warpsim.role, bpy.context.scene.warpsim.result, mesh = "COLLIDER", "BONES", pup.data
    seen = {"first": bake(draft=True), "cape's modifiers": cape.modifiers.keys()}
    seen["once"], [seen["played once"]] = inventory(), frames(pup)
    bake(draft=True)
    seen["twice"], [seen["played twice"]] = inventory(), frames(pup)
    rig.animation_data.use_nla, pup.warpsim.flesh_amount = False, 4.0
    seen["unplayed"] = bake(draft=True)
    paint(pup, "Later", lambda _: 0.5)
    seen["second"], copy = bake(draft=True), pup.data
    bpy.ops.warpsim.free()
    return seen | {"freed": status(), "restored": pup.data == mesh, "kept": copy.use_fake_user}


def reinstalling(path):
    bpy.ops.preferences.addon_install(filepath=path)
    bpy.ops.preferences.addon_enable(module=ADDON)
    jelly_on_floor()
    return bake()


if __name__ == "__main__":
    addon, session, *arguments = sys.argv[1:]
    if addon:
        install(addon)
    if seen := globals()[session](*arguments):
        np.savez("seen.npz", **{key: value for key, value in seen.items() if isinstance(value, np.ndarray)})
        Path("seen.json").write_text(json.dumps({k: v for k, v in seen.items() if not isinstance(v, np.ndarray)}))
