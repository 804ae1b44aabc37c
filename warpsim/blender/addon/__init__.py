"""warpsim in Blender. It needs only what Blender ships: warpsim itself runs in a process of its own.

cast -> sampling -> scene_file -> job (warpsim) -> playback (caches, or bones and bound_copies)
"""

import bpy

from . import operators, panels, properties

bl_info = {
    "name": "warpsim",
    "description": "Flesh, cloth and hair, simulated by warpsim",
    "location": "Properties > Physics",
    "blender": (4, 2, 0),
    "category": "Physics",
}

_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (*properties.CLASSES, *operators.CLASSES, *panels.CLASSES)
)


def register() -> None:
    _register_classes()
    properties.attach()
    bpy.app.handlers.load_pre.append(operators.forget_bake)


def unregister() -> None:
    operators.forget_bake()
    bpy.app.handlers.load_pre.remove(operators.forget_bake)
    properties.detach()
    _unregister_classes()
