"""Which objects take part, and which of them make up a character."""

import re
import unicodedata
from dataclasses import dataclass

import bpy

from .stack import armature_of, check_stack
from .status import Refusal, status


@dataclass
class Actor:
    thing: bpy.types.Object
    prim: str  # its name in the files: ASCII, and distinct in any case
    armature: bpy.types.Object | None  # of its character

    @property
    def role(self) -> str:
        return str(self.thing.warpsim.role)

    @property
    def is_simulated(self) -> bool:
        return self.role != "COLLIDER"


def character_of(thing: bpy.types.Object, scene: bpy.types.Scene) -> bpy.types.Object | None:
    """Its armature, if that makes a character: cloth needs flesh or a collider there to wear it."""
    armature = armature_of(thing)
    if armature is None or thing.warpsim.role != "CLOTH":
        return armature
    wearers = (other for other in scene.objects if other.warpsim.role in ("FLESH", "COLLIDER"))
    return armature if any(armature_of(other) == armature for other in wearers) else None


def find_actors(scene: bpy.types.Scene) -> list[Actor]:
    things, in_layer = [], set(bpy.context.view_layer.objects)
    for thing in sorted(scene.objects, key=lambda thing: thing.name):
        if thing.warpsim.role != "NONE" and thing not in in_layer:
            status.note(f"{thing.name}: is left out, since its collection is excluded from the view layer")
        elif thing.warpsim.role != "NONE":
            _check(thing)
            things.append(thing)
    prims = identifiers([thing.name for thing in things])
    actors = [Actor(thing, prim, character_of(thing, scene)) for thing, prim in zip(things, prims, strict=True)]
    if not any(actor.is_simulated for actor in actors):
        raise Refusal("There is nothing to simulate; make an object Flesh, Cloth or Hair")
    return actors


def _check(thing: bpy.types.Object) -> None:
    role = thing.warpsim.role
    if thing.type != ("CURVES" if role == "HAIR" else "MESH"):
        wanted = "Curves" if role == "HAIR" else "Mesh"
        raise Refusal(f"{thing.name}: only a {wanted} object can be {role.title()}; use Object > Convert")
    if role != "COLLIDER":
        if thing.library or thing.override_library:
            raise Refusal(f"{thing.name}: is linked from another file, so it cannot take a bake; make it local")
        check_stack(thing)


def identifiers(names: list[str]) -> list[str]:
    """Words stay apart, since warpsim takes a bone that is called tail or ear to be soft."""
    taken: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")
        stem = stem if stem[:1].isalpha() else f"x{stem}"
        numbered = (f"{stem}_{number}" if number > 1 else stem for number in range(1, len(taken) + 2))
        free = next(word for word in numbered if word.lower() not in taken)
        taken[free.lower()] = free
    return list(taken.values())
