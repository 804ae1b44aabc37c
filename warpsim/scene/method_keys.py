"""Which of a body's keys each method has no use for, and what it needs of the asset."""

from warpsim.assets.model import Asset
from warpsim.errors import InputError, notice
from warpsim.scene.body import Body
from warpsim.scene.material import Material, RegionMaterial
from warpsim.scene.rubber import COEFFICIENTS

_FREE_MOTION = ("velocity", "angular_velocity", "squash", "meshing", "elements")
_BONES = ("ragdoll", "strength", "bone", "joint")
_FLESH = ("self_collision", "glue", "material", "region", "pin")
_CLIP = ("clip", "loop", "skeleton", "skinning")
_RAGDOLL = (*_CLIP, "strength")
_LATTICE = ("flesh", "lattice")
_PARTICLES = ("particles", "sheet", "bonds", "fits", "yield_strain")
_DOMAINS = ("domains", "domain", "subtree")
_REDUCED = ("modes", "actuator", "modal", *_DOMAINS)
_ACTUATORS = ("cable", "chamber", "muscle")
_SOLID = ("meshing", "elements", "glue", "material", "region")
UNUSED_KEYS = {
    "projective": ("skinning", *_LATTICE, *_PARTICLES, *_REDUCED),
    "lattice": (*_ACTUATORS, *_FREE_MOTION, *_BONES, *_PARTICLES, *_REDUCED),
    "particles": (*_ACTUATORS, *_BONES, *_CLIP, *_LATTICE, *_REDUCED),
    "modal": (*_ACTUATORS, "skinning", "ragdoll", "strength", "joint", *_LATTICE, *_PARTICLES, *_DOMAINS),
    "substructure": (*_ACTUATORS, "squash", "modal", *_BONES, *_CLIP, *_LATTICE, *_PARTICLES),
    "skin": (*_ACTUATORS, *_FREE_MOTION, *_BONES, *_LATTICE, *_PARTICLES, *_REDUCED, *_FLESH),
    "cloth": (*_ACTUATORS, *_BONES, *_CLIP, *_LATTICE, *_PARTICLES, *_REDUCED, *_SOLID),
}
PLAYS_CLIPS = ("lattice", "skin")
_SOLID_MAPS = ("stiffness", "damping", "pin")
_USED_MAPS = {"lattice": (*_SOLID_MAPS, "amount", "softness"), "cloth": ("pin",), "skin": ()}


def is_ragdoll(body: Body, asset: Asset) -> bool:
    """Of a projective body."""
    rigged = bool(body.skeleton or (asset.rig and asset.rig.is_joint.any()))
    return rigged and not any(bone.selects for bone in body.bone) if body.ragdoll is None else body.ragdoll


def check_method_keys(body: Body, method: str, asset: Asset) -> None:
    """An unused key is only noted, so that --method can try another method on a whole scene."""
    rig = asset.rig
    ragdoll = method == "projective" and is_ragdoll(body, asset)
    if ragdoll and not (body.skeleton or (rig and rig.is_joint.any())):
        raise InputError("has no skin to make a ragdoll of; write a 'skeleton' or a 'bone' in the scene")
    if method in PLAYS_CLIPS and not body.skeleton and not (rig and (method == "skin" or rig.is_joint.any())):
        other = "skin' to play its clips" if rig else "projective' for a soft body"
        raise InputError(f"has no skin for method '{method}'; write a 'skeleton' in the scene, or use method '{other}")
    if body.garment and method not in PLAYS_CLIPS:
        raise InputError(
            f"garment: follows a clip, which method '{method}' does not; use 'lattice', or an [[attachment]]"
        )
    if rig and not body.skeleton:
        rig.clip(body.clip)
    unused = UNUSED_KEYS[method] + _RAGDOLL * (method == "projective" and not ragdoll)
    unused += ("fabric",) * (method != "cloth")
    if method != "particles" and any(pin.directions for pin in body.pin):
        notice(f"body.{body.name}.pin.directions has no effect with method '{method}'")
    if method == "projective" and any(bone.modes is not None for bone in body.bone):
        notice(f"body.{body.name}.bone.modes has no effect with method '{method}'")
    if method in ("particles", "modal", "substructure") and body.material.model == "neo-hookean":
        notice(f"body.{body.name}.material.model has no effect with method '{method}'")
    for key in dict.fromkeys(unused + ("thickness",) * (method not in ("particles", "cloth") and not asset.curves)):
        if getattr(body, key) != Body.model_fields[key].default:
            notice(f"body.{body.name}.{key} has no effect with method '{method}'")
    note_unused_maps(body, method)
    if "material" not in unused:
        _note_rubber(body, method)


def _note_rubber(body: Body, method: str) -> None:
    materials: dict[str, Material | RegionMaterial] = {"material": body.material}
    materials |= {f"region[{index}].material": table.material for index, table in enumerate(body.region)}
    materials |= {f"flesh[{index}].material": table.material for index, table in enumerate(body.flesh)}
    for key, material in materials.items():
        if not (rubber := material.rubber):
            continue
        where = f"body.{body.name}.{key}"
        if method != "projective":
            notice(f"{where}: method '{method}' keeps only rubber's stiffness at small strain; use 'projective'")
        elif unstable := rubber.instability():
            names = ", ".join(COEFFICIENTS[material.model or ""][: len(material.coefficients)])
            fault = f"with these {names} the stress falls past a stretch of {unstable[1]:.2g} in {unstable[0]}"
            notice(f"{where}.coefficients: {fault}, and the body gives way; stay below it, or fit them again")
        if "poisson" not in material.model_fields_set | body.material.model_fields_set:
            notice(f"{where}: has the default poisson = {body.material.poisson}; for solid rubber give 0.499")


def note_unused_maps(body: Body, method: str, is_garment: bool = False) -> None:
    for key in body.maps.given:
        if key == "reach" and not is_garment:
            notice(f"body.{body.name}.maps.reach has an effect only in a garment")
        elif key not in ("reach", *_USED_MAPS.get(method, _SOLID_MAPS)):
            notice(f"body.{body.name}.maps.{key} has no effect with method '{method}'")
