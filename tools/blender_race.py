"""What tools/blender_solvers.py has Blender do: `ADDON.zip drape|drop SOLVER`. It writes race.npz."""

import sys
import time

import bpy
import numpy as np

from studio import added, frames, install, points


def drape(solver: str) -> tuple[bpy.types.Object, bpy.types.Object]:
    ball = added(bpy.ops.mesh.primitive_ico_sphere_add, "Ball", "COLLIDER", radius=0.25, subdivisions=4)
    sheet = {"x_subdivisions": 40, "y_subdivisions": 40, "size": 1.0, "location": (0, 0, 0.3)}
    cloth = added(bpy.ops.mesh.primitive_grid_add, "Cloth", "CLOTH", **sheet)
    if solver.isdecimal():
        modifier = cloth.modifiers.new("Cloth", "CLOTH")
        modifier.settings.quality, modifier.collision_settings.use_self_collision = int(solver), True
        modifier.collision_settings.self_distance_min = 0.005  # the default is most of an edge
    return cloth, ball


def drop(solver: str) -> tuple[bpy.types.Object, bpy.types.Object]:
    floor = added(bpy.ops.mesh.primitive_cube_add, "Floor", "COLLIDER", size=4.0, location=(0, 0, -2))
    ball = added(
        bpy.ops.mesh.primitive_ico_sphere_add, "Ball", "FLESH", radius=0.2, subdivisions=4, location=(0, 0, 0.5)
    )
    if solver[0].isdecimal():
        settings = ball.modifiers.new("Soft Body", "SOFT_BODY").settings
        settings.use_goal, settings.bend, settings.error_threshold = False, 10.0, float(solver)
    return ball, floor


def main(addon: str, scene: str, solver: str) -> None:
    install(addon)
    bpy.context.scene.frame_end = 49
    thing, collider = {"drape": drape, "drop": drop}[scene](solver)
    began = time.perf_counter()
    if thing.modifiers:
        collider.modifiers.new("Collision", "COLLISION")
    else:
        bpy.ops.warpsim.bake(draft=solver == "draft")
    [played] = frames(thing)
    np.savez(
        "race.npz",
        seconds=time.perf_counter() - began,
        frames=played,
        edges=[edge.vertices[:] for edge in thing.data.edges],
        faces=[face.vertices[:] for face in thing.data.polygons],
        collider=points(collider),
        version=bpy.app.version_string,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
