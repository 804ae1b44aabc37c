"""warpsim in Blender. It needs only what Blender ships: warpsim itself runs in a process of its own.

cast -> sampling -> scene_file -> job (warpsim) -> playback (caches, or bones and bound_copies)
"""

import sys

import bpy

bl_info = {
    "name": "warpsim",
    "description": "Flesh, cloth and hair, simulated by warpsim",
    "location": "Properties > Physics",
    "blender": (4, 2, 0),
    "category": "Physics",
}


def _classes() -> tuple[type, ...]:
    from . import operators, panels, properties

    return (*properties.CLASSES, *operators.CLASSES, *panels.CLASSES)


def register() -> None:
    from . import operators, properties

    for kind in _classes():
        bpy.utils.register_class(kind)
    properties.attach()
    bpy.app.handlers.load_pre.append(operators.forget_bake)


def unregister() -> None:
    from . import operators, properties

    operators.forget_bake()
    bpy.app.handlers.load_pre.remove(operators.forget_bake)
    properties.detach()
    for kind in reversed(_classes()):
        bpy.utils.unregister_class(kind)
    # Blender reloads only this file, so a newly installed add-on would go on calling the old installation.
    for name in [name for name in sys.modules if name.startswith(f"{__name__}.")]:
        del sys.modules[name], globals()[name.rpartition(".")[2]]
