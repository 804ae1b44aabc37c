"""What the add-on's panel offers. Tooltips, defaults and limits are those of the scene's keys."""

from dataclasses import dataclass

from pydantic import BaseModel

from warpsim.documents import Json
from warpsim.scene.body import Body
from warpsim.scene.cloth import FABRICS, Fabric, Garment
from warpsim.scene.colliders import MeshCollider
from warpsim.scene.maps import Maps
from warpsim.scene.material import Material
from warpsim.scene.model import Wind
from warpsim.scene.rigging import Flesh

# An object is on a character's armature, or is a body or a collider of its own.
RIGGED, LOOSE = "rigged", "loose"
_TABLES: dict[type[BaseModel], str] = {Material: "material", Fabric: "fabric", Flesh: "flesh", Maps: "maps"}
_LEAST_POSITIVE = 1e-9
_MOST = {"number": 1e15, "integer": 2**31 - 1, "boolean": 1}


@dataclass(frozen=True)
class PanelSetting:
    table: type[BaseModel]
    key: str
    label: str
    only: str | None = None  # RIGGED or LOOSE
    start: float | bool | None = None  # what is offered, if the key's default is not a number
    automatic: bool = True  # whether such a key is left to warpsim until its box is ticked


_FRICTION = PanelSetting(Body, "friction", "Friction", start=0.5)
_DENSITY = PanelSetting(Material, "density", "Density (kg/m³)", LOOSE)
_DAMPING = PanelSetting(Material, "damping", "Damping", start=0.1)
_SAG_FREE = PanelSetting(Body, "sag_free", "Keep Shape Under Gravity", LOOSE)
_PIN = PanelSetting(Maps, "pin", "Pin Group")
SETTINGS = {
    "flesh": [
        PanelSetting(Flesh, "amount", "Amount", RIGGED, 1.0, automatic=False),
        PanelSetting(Flesh, "softness", "Softness", RIGGED, 1.0, automatic=False),
        PanelSetting(Material, "young", "Stiffness (Pa)", start=1e5),
        PanelSetting(Material, "poisson", "Poisson Ratio"),
        _DENSITY,
        _DAMPING,
        _FRICTION,
        PanelSetting(Body, "resolution", "Resolution", start=16),
        PanelSetting(Body, "self_collision", "Self Collision"),
        _SAG_FREE,
        PanelSetting(Maps, "amount", "Amount Group", RIGGED),
        PanelSetting(Maps, "softness", "Softness Group", RIGGED),
        PanelSetting(Maps, "stiffness", "Stiffness Group"),
        PanelSetting(Maps, "damping", "Damping Group"),
        PanelSetting(Maps, "pin", "Pin Group", LOOSE),
    ],
    "cloth": [
        PanelSetting(Fabric, "density", "Density (kg/m²)"),
        PanelSetting(Fabric, "stretch", "Stretch (N/m)"),
        PanelSetting(Fabric, "shear", "Shear (N/m)", start=50.0),
        PanelSetting(Fabric, "bend", "Bend (N m)"),
        PanelSetting(Garment, "thickness", "Thickness (m)", start=0.003),
        PanelSetting(Garment, "resolution", "Resolution", start=40),
        PanelSetting(Body, "friction", "Friction", LOOSE, 0.5),
        PanelSetting(Body, "self_collision", "Self Collision", LOOSE, True, automatic=False),
        PanelSetting(Garment, "reach", "Reach (m)", RIGGED, 0.3),
        PanelSetting(Garment, "run_in", "Run-In (s)", RIGGED),
        _PIN,
        PanelSetting(Maps, "reach", "Reach Group", RIGGED),
    ],
    "hair": [
        PanelSetting(Material, "young", "Stiffness (Pa)", start=1e7),
        _DENSITY,
        _DAMPING,
        _FRICTION,
        PanelSetting(Body, "thickness", "Thickness (m)", start=0.004),
        PanelSetting(Body, "resolution", "Resolution", start=12),
        _SAG_FREE,
    ],
    "collider": [_FRICTION, PanelSetting(MeshCollider, "hollow", "Hollow", LOOSE)],
}
PRESETS: dict[str, dict[str, Json]] = {
    "flesh": {
        "fat": {"softness": 2.0, "poisson": 0.45, "damping": 0.2},
        "jelly": {"softness": 2.0, "young": 3e4, "poisson": 0.45, "damping": 0.03},
        "rubber": {"softness": 0.5, "young": 1e6, "poisson": 0.45, "density": 1100.0, "damping": 0.05},
    },
    "cloth": dict(FABRICS),
    "hair": {"soft": {"young": 1e6, "damping": 0.3}, "bristly": {"young": 1e8, "damping": 0.1}},
    "collider": {"ice": {"friction": 0.01}, "carpet": {"friction": 2.0}},
}


def panel_settings() -> Json:
    """As the add-on reads them."""
    roles = {role: list(map(_described, settings)) for role, settings in SETTINGS.items()}
    return {"roles": roles, "presets": PRESETS, "wind": f"{Wind.__doc__} In m/s"}


def _described(setting: PanelSetting) -> Json:
    field = setting.table.model_fields[setting.key]
    schema = setting.table.model_json_schema()["properties"][setting.key]
    schema = schema.get("anyOf", [schema])[0]
    described = {
        "name": setting.key + "_group" * (setting.table is Maps),
        "table": _TABLES.get(setting.table, ""),
        "key": setting.key,
        "label": setting.label,
        "tooltip": (field.description or "").replace("`", "").rstrip("."),  # Blender adds the last stop
        "only": setting.only,
    }
    if setting.table is Maps:
        return described | {"type": "group", "default": "", "optional": False}
    # pydantic states a bound by its own name where a validator stands before it.
    bounds = {name: schema[key] for key, name in _BOUNDS.items() if key in schema}
    least = bounds.get("least", bounds.get("above", 0.0) + _LEAST_POSITIVE)
    return described | {
        "type": schema["type"],
        "default": field.default if setting.start is None else setting.start,
        "optional": field.default is None and setting.automatic,
        "least": least,
        "most": bounds.get("most", 0.999 * bounds["below"] if "below" in bounds else _MOST[schema["type"]]),
    }


_BOUNDS = {"ge": "least", "gt": "above", "le": "most", "lt": "below"}
_BOUNDS |= {"minimum": "least", "exclusiveMinimum": "above", "maximum": "most", "exclusiveMaximum": "below"}
