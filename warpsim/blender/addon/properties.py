"""The settings on each object and on the scene, made from what `warpsim blender` wrote beside this file."""

import json
from pathlib import Path
from typing import Any

import bpy
from bpy import props

INSTALLATION = json.loads(Path(__file__).with_name("installation.json").read_text(encoding="utf-8"))
Setting = dict[str, Any]
ROLES = [
    ("NONE", "None", "warpsim leaves it alone"),
    ("FLESH", "Flesh", "On an armature, flesh that lags and settles; otherwise a soft body"),
    ("CLOTH", "Cloth", "A garment if its armature also has flesh or a collider; otherwise a free sheet"),
    ("HAIR", "Hair", "The guides of a Curves object, held at their roots"),
    ("COLLIDER", "Collider", "It moves as it is animated, and pushes what is simulated"),
]
RESULTS = [
    ("CACHE", "Cache", "Every point of every frame, in files beside this one"),
    ("BONES", "Bones", "Added bones, shape keys and an action, for what is on an armature; a cache for the rest"),
]


def settings_of(role: str, rigged: bool | None = None) -> list[Setting]:
    """With `rigged`, only those that mean something on a character's armature, or off one."""
    place = None if rigged is None else "rigged" if rigged else "loose"
    return [setting for setting in INSTALLATION["roles"][role.lower()] if not place or setting["only"] in (None, place)]


def property_name(role: str, setting: Setting) -> str:
    return f"{role.lower()}_{setting['name']}"


def value_of(thing: bpy.types.Object, setting: Setting) -> Any:
    """None if it is left to warpsim. Blender's numbers have seven digits."""
    name = property_name(thing.warpsim.role, setting)
    if setting["optional"] and not getattr(thing.warpsim, f"use_{name}"):
        return None
    value = getattr(thing.warpsim, name)
    if setting["type"] != "number":
        return value
    return float(f"{value:.7g}") if isinstance(value, float) else [float(f"{part:.7g}") for part in value]


def _property(setting: Setting) -> object:
    words = {"name": setting["label"], "description": setting["tooltip"], "options": set()}  # so it cannot be keyed
    default = setting["default"]
    if setting["type"] == "group":
        return props.StringProperty(**words)
    if setting["type"] == "boolean":
        return props.BoolProperty(default=default, **words)
    if setting["type"] == "integer":
        return props.IntProperty(default=default, min=setting["least"], max=setting["most"], **words)
    words |= {"default": default, "min": setting["least"], "max": setting["most"]}
    if isinstance(default, list):
        return props.FloatVectorProperty(size=len(default), precision=0, step=1000, **words)
    return props.FloatProperty(precision=0 if default >= 50 else 3, step=min(max(10 * default, 1), 1e4), **words)


def _preset(role: str) -> object:
    presets = {"default": {}, **INSTALLATION["presets"][role]}

    def fill_in(group: bpy.types.PropertyGroup, _: bpy.types.Context) -> None:
        chosen = presets[getattr(group, f"{role}_preset").lower()]
        for setting in settings_of(role):
            if any(setting["name"] in preset for preset in presets.values()):
                name = property_name(role, setting)
                setattr(group, name, chosen.get(setting["name"], setting["default"]))
                if setting["optional"]:
                    setattr(group, f"use_{name}", setting["name"] in chosen)

    items = [(name.upper(), name.title(), "Fill in the settings below") for name in presets]
    return props.EnumProperty(name="Preset", items=items, update=fill_in, options=set())


def _object_properties() -> dict[str, object]:
    after = "The last modifier whose result is simulated. By default the last that deforms, mirrors or repeats the mesh"
    found = {
        "role": props.EnumProperty(name="Simulate As", items=ROLES, options=set()),
        "after": props.StringProperty(name="After Modifier", description=after),
    }
    for role in INSTALLATION["roles"]:
        found[f"{role}_preset"] = _preset(role)
        for setting in settings_of(role):
            found[property_name(role, setting)] = _property(setting)
            if setting["optional"]:
                tooltip = "Set it by hand; otherwise warpsim chooses"
                found[f"use_{property_name(role, setting)}"] = props.BoolProperty(description=tooltip, options=set())
    return found


class WarpsimObject(bpy.types.PropertyGroup):
    __annotations__ = _object_properties()


class WarpsimBaked(bpy.types.PropertyGroup):
    """What a bake did to an object, so that it can be undone."""

    __annotations__ = {
        "mesh": props.PointerProperty(type=bpy.types.Mesh),  # its own, while it shows a copy that is bound to bones
        "fingerprint": props.StringProperty(),  # of that copy
        "muted": props.StringProperty(),  # JSON: each modifier that is part of the copy, and whether it was shown
        "armature": props.PointerProperty(type=bpy.types.Object),
    }


class WarpsimScene(bpy.types.PropertyGroup):
    __annotations__ = {
        "result": props.EnumProperty(name="Bake To", items=RESULTS, options=set()),
        "wind": props.FloatVectorProperty(
            name="Wind (m/s)", description=INSTALLATION["wind"], subtype="XYZ", options=set()
        ),
    }


class WarpsimPreferences(bpy.types.AddonPreferences):
    bl_idname = __package__
    __annotations__ = {
        "python": props.StringProperty(
            name="Python",
            description="The Python in which warpsim is installed",
            subtype="FILE_PATH",
            default=INSTALLATION["python"],
        )
    }

    def draw(self, _: bpy.types.Context) -> None:
        self.layout.prop(self, "python")


CLASSES = WarpsimObject, WarpsimBaked, WarpsimScene, WarpsimPreferences


def python_path() -> str:
    return str(bpy.path.abspath(bpy.context.preferences.addons[__package__].preferences.python))


def attach() -> None:
    bpy.types.Object.warpsim = props.PointerProperty(type=WarpsimObject)
    bpy.types.Object.warpsim_baked = props.PointerProperty(type=WarpsimBaked)
    bpy.types.Scene.warpsim = props.PointerProperty(type=WarpsimScene)


def detach() -> None:
    del bpy.types.Object.warpsim, bpy.types.Object.warpsim_baked, bpy.types.Scene.warpsim
