"""An object's modifiers: which of them make what is simulated, and which finish the result."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import bpy

from .status import Refusal

NAME = "warpsim"  # of all that a bake adds
# These keep the number of vertices.
DEFORMING = {
    "ARMATURE", "CAST", "CORRECTIVE_SMOOTH", "CURVE", "HOOK", "LAPLACIANDEFORM", "LATTICE", "MESH_CACHE", "MESH_DEFORM",
    "SHRINKWRAP", "SIMPLE_DEFORM", "SURFACE_DEFORM", "VERTEX_WEIGHT_EDIT", "VERTEX_WEIGHT_MIX",
    "VERTEX_WEIGHT_PROXIMITY", "WARP", "WAVE",
}  # fmt: skip
BUILDING = {"ARRAY", "BOOLEAN", "MESH_SEQUENCE_CACHE", "MIRROR", "REMESH", "SCREW", "SKIN"}


def artists_modifiers(thing: bpy.types.Object) -> list[bpy.types.Modifier]:
    return [modifier for modifier in thing.modifiers if modifier.name != NAME]


def armature_of(thing: bpy.types.Object) -> bpy.types.Object | None:
    """The one that deforms it. While it plays a bake, that may be by the bake's modifier alone."""
    skinning = (modifier for modifier in thing.modifiers if modifier.type == "ARMATURE" and modifier.show_viewport)
    return next((modifier.object for modifier in skinning if modifier.object), None)


def simulated_count(thing: bpy.types.Object) -> int:
    """How many of the artist's modifiers come before the simulation. All do, of a collider without an armature."""
    modifiers, names = artists_modifiers(thing), [modifier.name for modifier in artists_modifiers(thing)]
    if after := thing.warpsim.after:
        if after not in names:
            raise Refusal(f"{thing.name}: has no modifier '{after}'; choose another under After Modifier, or none")
        return names.index(after) + 1
    if thing.warpsim.role == "COLLIDER" and not armature_of(thing):
        return len(modifiers)
    return max((index + 1 for index, modifier in enumerate(modifiers) if _shapes(modifier)), default=0)


def _shapes(modifier: bpy.types.Modifier) -> bool:
    if modifier.type == "NODES" and modifier.node_group:
        return any(node.bl_idname == "GeometryNodeDeformCurvesOnSurface" for node in modifier.node_group.nodes)
    return bool(modifier.show_viewport and modifier.type in DEFORMING | BUILDING)


def check_stack(thing: bpy.types.Object) -> None:
    """Of a simulated object. Its result has the viewport's vertices, and a render must have the same."""
    modifiers = artists_modifiers(thing)
    for modifier in modifiers:
        if modifier.type in ("CLOTH", "SOFT_BODY") and modifier.show_viewport:
            raise Refusal(f"{thing.name}: Blender simulates it too, by '{modifier.name}'; remove that modifier")
    for modifier in modifiers[: simulated_count(thing)]:
        levels_differ = modifier.type in ("SUBSURF", "MULTIRES") and modifier.levels != modifier.render_levels
        if modifier.type not in DEFORMING and (levels_differ or modifier.show_viewport != modifier.show_render):
            raise Refusal(
                f"{thing.name}: '{modifier.name}' comes before the simulation, and differs between the viewport and a "
                "render; make the two alike, or move it to the end"
            )


def add_modifier(thing: bpy.types.Object, kind: str, index: int) -> bpy.types.Modifier:
    active = thing.modifiers.active
    modifier = thing.modifiers.new(NAME, kind)
    thing.modifiers.move(thing.modifiers.find(NAME), index)
    thing.modifiers.active = active
    return modifier


@contextmanager
def changed(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute for a while."""
    before = getattr(owner, name)
    if before == value:
        yield
        return
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def enabled(thing: bpy.types.Object) -> Iterator[None]:
    """Blender neither evaluates nor edits an object that is disabled in viewports, or whose collection is."""
    with ExitStack() as undo:
        for owner in (thing, *thing.users_collection):
            undo.enter_context(changed(owner, "hide_viewport", False))
        yield


@contextmanager
def object_mode() -> Iterator[None]:
    """In any other, a mesh may not be up to date, and bones cannot be added."""
    active = bpy.context.view_layer.objects.active
    mode = active.mode if active else "OBJECT"
    if mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    try:
        yield
    finally:
        if mode != "OBJECT":
            bpy.ops.object.mode_set(mode=mode)
