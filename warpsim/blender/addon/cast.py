"""Which objects take part, and which of them make up a character."""

import re
import unicodedata
from dataclasses import dataclass, field, replace

import bpy

from .stack import armature_of, check_stack, simulated_count
from .status import Refusal, status


@dataclass
class CastMember:
    thing: bpy.types.Object
    prim: str  # its name in the files: ASCII, and distinct in any case
    armature: bpy.types.Object | None  # of its character
    modifiers: int  # how many of its own come before the simulation
    _identities: list[tuple[int, str]] = field(init=False)

    def __post_init__(self) -> None:
        self._identities = [(thing.session_uid, thing.name) for thing in (self.thing, self.armature) if thing]

    def found_again(self) -> "CastMember":
        """After an undo, an object is another one to Python, but it keeps its `session_uid`."""
        things = {thing.session_uid: thing for thing in bpy.data.objects}
        if gone := [name for uid, name in self._identities if uid not in things]:
            raise Refusal(f"{gone[0]}: was deleted during the bake; bake again")
        thing, *armature = (things[uid] for uid, _ in self._identities)
        return replace(self, thing=thing, armature=next(iter(armature), None), modifiers=simulated_count(thing))

    @property
    def role(self) -> str:
        return str(self.thing.warpsim.role)

    @property
    def is_simulated(self) -> bool:
        return self.role != "COLLIDER"


def armatures_of(cast: list[CastMember]) -> list[bpy.types.Object]:
    return list(dict.fromkeys(member.armature for member in cast if member.armature))


def character_of(thing: bpy.types.Object, scene: bpy.types.Scene) -> bpy.types.Object | None:
    """Its armature, if that makes a character: cloth needs flesh or a collider there to wear it."""
    armature = armature_of(thing)
    if armature is None or thing.warpsim.role != "CLOTH":
        return armature
    wearers = (other for other in scene.objects if other.warpsim.role in ("FLESH", "COLLIDER"))
    return armature if any(armature_of(other) == armature for other in wearers) else None


def find_cast(scene: bpy.types.Scene) -> list[CastMember]:
    things, in_layer = [], set(bpy.context.view_layer.objects)
    for thing in sorted(scene.objects, key=lambda thing: thing.name):
        if thing.warpsim.role != "NONE" and thing not in in_layer:
            status.note(f"{thing.name}: is left out, since its collection is excluded from the view layer")
        elif thing.warpsim.role != "NONE":
            _check(thing)
            things.append(thing)
    prims = identifiers([thing.name for thing in things])
    cast = [
        CastMember(thing, prim, character_of(thing, scene), simulated_count(thing))
        for thing, prim in zip(things, prims, strict=True)
    ]
    if not any(member.is_simulated for member in cast):
        raise Refusal("There is nothing to simulate; make an object Flesh, Cloth or Hair")
    return cast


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
