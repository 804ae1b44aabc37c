"""The panels in the Physics tab."""

import textwrap

import bpy

from .cast import character_of
from .properties import Setting, property_name, settings_of
from .status import status

LETTER_WIDTH, MARGINS = 6.2, 80  # pixels, at a resolution scale of 1


class _InPhysicsTab:
    bl_space_type, bl_region_type, bl_context = "PROPERTIES", "WINDOW", "physics"


class WarpsimObjectPanel(_InPhysicsTab, bpy.types.Panel):
    bl_idname, bl_label = "PHYSICS_PT_warpsim_object", "warpsim"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return bool(context.object) and context.object.type in ("MESH", "CURVES")

    def draw(self, context: bpy.types.Context) -> None:
        thing, layout, role = context.object, self.layout, context.object.warpsim.role
        layout.use_property_split, layout.use_property_decorate = True, False
        layout.prop(thing.warpsim, "role")
        if role == "NONE":
            return
        if armature := character_of(thing, context.scene):
            _paragraph(layout, f"{'Worn by' if role == 'CLOTH' else 'On'} {armature.name}", "ARMATURE_DATA")
        if thing.warpsim_baked.mesh:
            _paragraph(layout, "It shows a copy of its mesh. Free the bake before you paint or edit it", "LOCKED")
        layout.prop(thing.warpsim, f"{role.lower()}_preset")
        for setting in settings_of(role, bool(armature)):
            _setting_row(layout, thing, setting)
        layout.prop_search(thing.warpsim, "after", thing, "modifiers")


class WarpsimBakePanel(_InPhysicsTab, bpy.types.Panel):
    bl_idname, bl_label = "PHYSICS_PT_warpsim_bake", "warpsim Bake"

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        layout.prop(context.scene.warpsim, "wind")
        layout.row().prop(context.scene.warpsim, "result", expand=True)
        row = layout.row(align=True)
        row.operator("warpsim.bake", text="Bake Draft").draft = True
        row.operator("warpsim.bake", text="Bake Final")
        row = layout.row(align=True)
        row.operator("warpsim.free")
        row.operator("warpsim.save_scene")
        if status.stage:
            row = layout.row(align=True)
            row.progress(text=status.stage, factor=status.share)
            row.operator("warpsim.cancel", text="", icon="X")
        if status.outcome:
            _paragraph(layout, status.outcome, "ERROR" if status.failed else "CHECKMARK")
        for note in status.notes:
            _paragraph(layout, note, "INFO")


def _setting_row(layout: bpy.types.UILayout, thing: bpy.types.Object, setting: Setting) -> None:
    name = property_name(thing.warpsim.role, setting)
    if setting["type"] == "group":
        layout.prop_search(thing.warpsim, name, thing, "vertex_groups")
    elif setting["optional"]:
        row = layout.row(heading=setting["label"])
        row.prop(thing.warpsim, f"use_{name}", text="")
        value = row.row()
        value.enabled = getattr(thing.warpsim, f"use_{name}")
        value.prop(thing.warpsim, name, text="")
    else:
        layout.prop(thing.warpsim, name)


def _paragraph(layout: bpy.types.UILayout, text: str, icon: str) -> None:
    """A label does not wrap, and would translate a name that is also a word."""
    width = bpy.context.region.width / bpy.context.preferences.system.ui_scale - MARGINS
    column = layout.column(align=True)
    for number, line in enumerate(textwrap.wrap(text, max(int(width / LETTER_WIDTH), 20))):
        column.label(text=line, icon="BLANK1" if number else icon, translate=False)


CLASSES = WarpsimObjectPanel, WarpsimBakePanel
