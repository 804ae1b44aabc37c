"""The Blender scene as a warpsim scene: a TOML file, and a folder of assets beside it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from . import usda
from .cast import CastMember, armatures_of
from .pins import HELD, distinct_points, pin_table
from .properties import Setting, settings_of, value_of
from .sampling import Sampled, SampledShape
from .skeleton import Joints, bind_skin, find_joints
from .space import Z_UP_TO_Y_UP, gravity
from .status import Refusal, status
from .toml_text import toml_text

Keys = dict[str, Any]
FEWEST_IN_CLOTH = 100  # vertices, that can show a fold


class SceneFile:
    def __init__(self, scene: bpy.types.Scene, cast: list[CastMember], sampled: Sampled, path: Path) -> None:
        self._scene, self._cast, self._sampled, self._path = scene, cast, sampled, path
        self._fps, self._frames = scene.render.fps / scene.render.fps_base, scene.frame_end - scene.frame_start
        self._stages: dict[str, Iterable[str]] = {}
        self.joints: dict[int, Joints] = {}  # by the armature's `session_uid`
        # Each way in which a message of warpsim's can begin, and the name of the object that it is then about
        names = [member.thing.name for member in cast]
        self.subjects = {form.format(name): name for form in ("body.{}", "body '{}'", "collider.{}") for name in names}

    def write(self) -> None:
        """Nothing is written unless the whole scene is in order."""
        keys = self._keys()
        (self._path.parent / self._folder).mkdir(parents=True, exist_ok=True)
        for name, prims in self._stages.items():
            usda.write_stage(self._path.parent / name, prims, self._fps, self._frames)
        self._path.write_text(toml_text(keys), encoding="utf-8")

    @property
    def _folder(self) -> str:
        return f"{self._path.stem}_assets"

    def _keys(self) -> Keys:
        scene, loose = self._scene, [member for member in self._cast if not member.armature]
        characters = map(self._character, armatures_of(self._cast))
        keys = {"version": 1, "fps": self._fps, "frames": self._frames, "gravity": gravity(scene)}
        if any(scene.warpsim.wind) or any(member.role in ("CLOTH", "HAIR") for member in self._cast):
            keys["wind"] = {"velocity": Z_UP_TO_Y_UP @ scene.warpsim.wind}
        return keys | {
            "export": {"start_frame": scene.frame_start, "up_axis": "z"},
            "body": [*characters, *(self._body(member) for member in loose if member.is_simulated)],
            "collider": [self._collider(member) for member in loose if not member.is_simulated],
        }

    def _placed(self, member: CastMember, prims: Iterable[str]) -> Keys:
        self._stages[file := f"{self._folder}/{member.prim}.usda"] = prims
        return {"name": member.thing.name, "mesh": file}

    def _collider(self, member: CastMember) -> Keys:
        shape = self._sampled.shapes[member.prim]
        prims = usda.moving_mesh(member.prim, shape) if shape.moves else usda.still_mesh(member.prim, shape, {})
        return {"shape": "mesh"} | self._placed(member, prims) | _settings(member)

    def _body(self, member: CastMember) -> Keys:
        name, shape = member.thing.name, self._sampled.shapes[member.prim]
        if member.role == "HAIR":
            return self._hair(member, shape)
        maps = _maps(member, shape)
        keys = self._placed(member, usda.still_mesh(member.prim, shape, maps))
        keys |= {"method": "cloth" if member.role == "CLOTH" else "projective"} | _settings(member)
        if "pin" in maps:
            keys["pin"] = [pin_table(name, shape, maps["pin"] >= HELD, self._fps)]
        elif shape.moves:
            status.note(f"{name}: leaves its animation after the first frame; give it a Pin Group to have it follow")
        return keys | _map_keys(key for key in maps if key != "pin")

    def _hair(self, member: CastMember, shape: SampledShape) -> Keys:
        distinct, first = distinct_points(member.thing.name, shape), np.cumsum(shape.counts) - shape.counts
        counts, points = np.add.reduceat(distinct.astype(int), first), shape.in_world(0)[distinct]
        roots = np.isin(np.arange(len(distinct)), first)
        keys = self._placed(member, usda.curves(member.prim, counts, points, {"pin": 1.0 * roots[distinct]}))
        pin = pin_table(member.thing.name, shape, roots, self._fps)
        return keys | {"method": "hair"} | _settings(member) | {"pin": [pin]}

    def _character(self, armature: bpy.types.Object) -> Keys:
        """One body: its flesh, its colliders as flesh that does not move, and its cloth as garments."""
        on_it, identity = [member for member in self._cast if member.armature == armature], armature.session_uid
        shapes = {member.prim: self._sampled.shapes[member.prim] for member in on_it}
        solid = [member for member in on_it if member.role != "CLOTH"]
        lead = max(solid, key=lambda member: (member.role == "FLESH", len(shapes[member.prim].rest)))
        for name, settings in ((member.thing.name, _settings(member)) for member in solid):
            if any(value != _settings(lead).get(key) for key, value in settings.items()):
                status.note(f"{name}: is one body with {lead.thing.name}, and has its material and friction")

        maps = {member.prim: _maps(member, shapes[member.prim]) for member in on_it}
        painted = dict.fromkeys(key for member in solid for key in maps[member.prim] if lead.role == "FLESH")
        for prim in (member.prim for member in solid):  # one that lacked a map of the others' would count as painted 0
            maps[prim] = {key: maps[prim].get(key, np.ones(len(shapes[prim].rest))) for key in painted}
        joints = self.joints[identity] = find_joints(armature, self._sampled.poses[identity], [*shapes.values()])
        meshes = (
            usda.skinned_mesh(prim, shape, bind_skin(shape, joints, armature), maps[prim])
            for prim, shape in shapes.items()
        )
        keys = self._placed(lead, usda.character(joints, meshes))
        keys |= {"method": "lattice" if lead.role == "FLESH" else "skin"} | _settings(lead) | _map_keys(painted)
        for index, cloth in enumerate(member for member in on_it if member.role == "CLOTH"):
            garment = {"name": cloth.thing.name, "part": cloth.prim} | _settings(cloth) | _map_keys(maps[cloth.prim])
            keys.setdefault("garment", []).append(garment)
            self.subjects[f"body.{lead.thing.name}: garment[{index}]"] = cloth.thing.name
        return keys


def _chosen(member: CastMember) -> list[tuple[Setting, object]]:
    settings = settings_of(member.role, bool(member.armature))
    return [(setting, value) for setting in settings if (value := value_of(member.thing, setting)) not in (None, "")]


def _settings(member: CastMember) -> Keys:
    """Those that are keys of its table."""
    keys: Keys = {}
    for setting, value in _chosen(member):
        if setting["table"] not in ("maps", "flesh"):
            (keys.setdefault(setting["table"], {}) if setting["table"] else keys)[setting["key"]] = value
    return keys


def _maps(member: CastMember, shape: SampledShape) -> usda.Weights:
    """Its vertex groups. Amount and softness are in the maps too, since each mesh of a character has its own."""
    name, maps = member.thing.name, {}
    for setting, group in _chosen(member):
        if setting["table"] == "maps":
            if group not in shape.groups:
                raise Refusal(f"{name}: has no vertex group '{group}'; choose another {setting['label']}, or none")
            maps[setting["key"]] = shape.weights(group)
            if setting["key"] == "pin" and maps["pin"].max() < HELD:
                raise Refusal(f"{name}: its Pin Group '{group}' holds nothing; paint it {HELD} or more")
    factors = {setting["key"]: value for setting, value in _chosen(member) if setting["table"] == "flesh"}
    for key, factor in (factors if member.is_simulated else {"amount": 0.0}).items():
        if factor != 1.0:
            maps[key] = factor * maps.get(key, np.ones(len(shape.rest)))
    if member.role == "CLOTH" and len(shape.rest) < FEWEST_IN_CLOTH:
        status.note(f"{name}: has too few vertices to show folds; subdivide it, or choose a later After Modifier")
    return maps


def _map_keys(keys: Iterable[str]) -> Keys:
    maps = {key: key for key in keys}
    return {"maps": maps} if maps else {}
