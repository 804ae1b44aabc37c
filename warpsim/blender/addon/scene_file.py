"""The Blender scene as a warpsim scene: a TOML file, and a folder of assets beside it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from . import usda
from .cast import Actor, armatures_of
from .pins import HELD, distinct_points, pin_table, root_weights
from .properties import Setting, settings_of, value_of
from .sampling import Sampled, Shape
from .skeleton import Joints, bind_skin, find_joints
from .space import Z_UP_TO_Y_UP, gravity
from .status import Refusal, status
from .toml_text import toml_text

Keys = dict[str, Any]
FEWEST_IN_CLOTH = 100  # vertices, that can show a fold


class SceneFile:
    def __init__(self, scene: bpy.types.Scene, actors: list[Actor], sampled: Sampled, path: Path) -> None:
        self._scene, self._actors, self._sampled, self._path = scene, actors, sampled, path
        self._fps, self._frames = scene.render.fps / scene.render.fps_base, scene.frame_end - scene.frame_start
        self._stages: dict[str, Iterable[str]] = {}
        self.joints: dict[int, Joints] = {}  # by the armature's `session_uid`
        # Each way in which a message of warpsim's can begin, and the name of the object that it is then about
        names = [actor.thing.name for actor in actors]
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
        scene, loose = self._scene, [actor for actor in self._actors if not actor.armature]
        characters = map(self._character, armatures_of(self._actors))
        keys = {"version": 1, "fps": self._fps, "frames": self._frames, "gravity": gravity(scene)}
        if any(scene.warpsim.wind) or any(actor.role in ("CLOTH", "HAIR") for actor in self._actors):
            keys["wind"] = {"velocity": Z_UP_TO_Y_UP @ scene.warpsim.wind}
        return keys | {
            "export": {"start_frame": scene.frame_start, "up_axis": "z"},
            "body": [*characters, *(self._body(actor) for actor in loose if actor.is_simulated)],
            "collider": [self._collider(actor) for actor in loose if not actor.is_simulated],
        }

    def _placed(self, actor: Actor, prims: Iterable[str]) -> Keys:
        self._stages[file := f"{self._folder}/{actor.prim}.usda"] = prims
        return {"name": actor.thing.name, "mesh": file}

    def _collider(self, actor: Actor) -> Keys:
        shape = self._sampled.shapes[actor.prim]
        prims = usda.moving_mesh(actor.prim, shape) if shape.moves else usda.still_mesh(actor.prim, shape, {})
        return {"shape": "mesh"} | self._placed(actor, prims) | _settings(actor)

    def _body(self, actor: Actor) -> Keys:
        name, shape = actor.thing.name, self._sampled.shapes[actor.prim]
        if actor.role == "HAIR":
            return self._hair(actor, shape)
        maps = _maps(actor, shape)
        keys = self._placed(actor, usda.still_mesh(actor.prim, shape, maps))
        keys |= {"method": "cloth" if actor.role == "CLOTH" else "projective"} | _settings(actor)
        if "pin" in maps:
            keys["pin"] = [pin_table(name, shape, maps["pin"] >= HELD, self._fps)]
        elif shape.moves:
            status.note(f"{name}: leaves its animation after the first frame; give it a Pin Group to have it follow")
        return keys | _map_keys(key for key in maps if key != "pin")

    def _hair(self, actor: Actor, shape: Shape) -> Keys:
        distinct, first = distinct_points(actor.thing.name, shape), np.cumsum(shape.counts) - shape.counts
        counts, points = np.add.reduceat(distinct.astype(int), first), shape.in_world(0)[distinct]
        keys = self._placed(actor, usda.curves(actor.prim, counts, points, {"pin": root_weights(counts, points)}))
        pin = pin_table(actor.thing.name, shape, np.isin(np.arange(len(distinct)), first), self._fps)
        return keys | {"method": "particles"} | _settings(actor) | {"pin": [pin]}

    def _character(self, armature: bpy.types.Object) -> Keys:
        """One body: its flesh, its colliders as flesh that does not move, and its cloth as garments."""
        members = [actor for actor in self._actors if actor.armature == armature]
        shapes = {actor.prim: self._sampled.shapes[actor.prim] for actor in members}
        solid = [actor for actor in members if actor.role != "CLOTH"]
        lead = max(solid, key=lambda actor: (actor.role == "FLESH", len(shapes[actor.prim].rest)))
        maps = {actor.prim: _maps(actor, shapes[actor.prim]) for actor in members}
        painted = dict.fromkeys(key for actor in solid for key in maps[actor.prim] if lead.role == "FLESH")
        for actor in solid:  # a mesh without a map of the others' would count as painted 0
            maps[actor.prim] = {
                key: maps[actor.prim].get(key, np.ones(len(shapes[actor.prim].rest))) for key in painted
            }
            if any(value != _settings(lead).get(key) for key, value in _settings(actor).items()):
                status.note(
                    f"{actor.thing.name}: is one body with {lead.thing.name}, and has its material and friction"
                )
        joints = self.joints[armature.session_uid] = find_joints(
            armature, self._sampled.poses[armature.session_uid], [*shapes.values()]
        )
        meshes = (
            usda.skinned_mesh(prim, shape, bind_skin(shape, joints, armature), maps[prim])
            for prim, shape in shapes.items()
        )
        keys = self._placed(lead, usda.character(joints, meshes))
        keys |= {"method": "lattice" if lead.role == "FLESH" else "skin"} | _settings(lead) | _map_keys(painted)
        for index, actor in enumerate(actor for actor in members if actor.role == "CLOTH"):
            garment = {"name": actor.thing.name, "part": actor.prim} | _settings(actor) | _map_keys(maps[actor.prim])
            keys.setdefault("garment", []).append(garment)
            self.subjects[f"body.{lead.thing.name}: garment[{index}]"] = actor.thing.name
        return keys


def _chosen(actor: Actor) -> list[tuple[Setting, Any]]:
    settings = settings_of(actor.role, bool(actor.armature))
    return [(setting, value) for setting in settings if (value := value_of(actor.thing, setting)) not in (None, "")]


def _settings(actor: Actor) -> Keys:
    """Those that are keys of its table."""
    keys: Keys = {}
    for setting, value in _chosen(actor):
        if setting["table"] not in ("maps", "flesh"):
            (keys.setdefault(setting["table"], {}) if setting["table"] else keys)[setting["key"]] = value
    return keys


def _maps(actor: Actor, shape: Shape) -> usda.Weights:
    """Its vertex groups. Amount and softness are in the maps too, since each mesh of a character has its own."""
    name, maps = actor.thing.name, {}
    for setting, group in _chosen(actor):
        if setting["table"] == "maps":
            if group not in shape.groups:
                raise Refusal(f"{name}: has no vertex group '{group}'; choose another {setting['label']}, or none")
            maps[setting["key"]] = shape.weights(group)
            if setting["key"] == "pin" and maps["pin"].max() < HELD:
                raise Refusal(f"{name}: its Pin Group '{group}' holds nothing; paint it {HELD} or more")
    factors = {setting["key"]: value for setting, value in _chosen(actor) if setting["table"] == "flesh"}
    for key, factor in (factors if actor.is_simulated else {"amount": 0.0}).items():
        if factor != 1.0:
            maps[key] = factor * maps.get(key, np.ones(len(shape.rest)))
    if actor.role == "CLOTH" and len(shape.rest) < FEWEST_IN_CLOTH:
        status.note(f"{name}: has too few vertices to show folds; subdivide it, or choose a later After Modifier")
    return maps


def _map_keys(keys: Iterable[str]) -> Keys:
    maps = {key: key for key in keys}
    return {"maps": maps} if maps else {}
