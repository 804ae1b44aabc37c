"""Checking a body's keys and its asset against what its method declares."""

from warpsim.assets.model import Asset
from warpsim.errors import InputError, notice
from warpsim.scene.body import Body
from warpsim.scene.material import Material, RegionMaterial
from warpsim.scene.methods import Declaration, unused_keys
from warpsim.scene.rubber import COEFFICIENTS

_RAGDOLL_KEYS = {"clip", "loop", "skeleton", "strength"}  # which a method with ragdolls uses only in one


def is_ragdoll(body: Body, asset: Asset) -> bool:
    """Whether a method that has ragdolls makes one of this body."""
    rigged = bool(body.skeleton or (asset.rig and asset.rig.is_joint.any()))
    return rigged and not any(bone.selects for bone in body.bone) if body.ragdoll is None else body.ragdoll


def check_method_keys(body: Body, method: Declaration, asset: Asset) -> None:
    """An unused key is only noted, so that --method can try another method on a whole scene."""
    _check_rig(body, method, asset)
    unused = unused_keys(method.name)
    if "ragdoll" in method.keys and not is_ragdoll(body, asset):
        unused |= _RAGDOLL_KEYS
    if asset.curves:
        unused -= {"thickness"}  # that of the tubes which they are made into
    given = {key: getattr(body, key) != field.default for key, field in Body.model_fields.items()}
    given["pin.directions"] = any(pin.directions for pin in body.pin)
    given["bone.modes"] = "bone" in method.keys and any(bone.modes is not None for bone in body.bone)
    for key in given:
        if given[key] and key in unused:
            notice(f"body.{body.name}.{key} has no effect with method '{method.name}'")
    note_unused_maps(body, method)
    if "material" in method.keys:
        note_material(body, method)


def _check_rig(body: Body, method: Declaration, asset: Asset) -> None:
    rig = asset.rig
    has_skin = bool(body.skeleton or (rig and rig.is_joint.any()))
    if "ragdoll" in method.keys and is_ragdoll(body, asset) and not has_skin:
        raise InputError("has no skin to make a ragdoll of; write a 'skeleton' or a 'bone' in the scene")
    if method.plays_clips and not (has_skin or (rig and not method.simulated)):
        other = "skin' to play its clips" if rig else "projective' for a soft body"
        raise InputError(
            f"has no skin for method '{method.name}'; write a 'skeleton' in the scene, or use method '{other}"
        )
    if body.garment and not method.plays_clips:
        raise InputError(
            f"garment: follows a clip, which method '{method.name}' does not; use 'lattice', or an [[attachment]]"
        )
    if body.hair and not method.plays_clips:
        cure = "use 'lattice', or make it a body of method 'hair' with a 'pin'"
        raise InputError(f"hair: follows a clip, which method '{method.name}' does not; {cure}")
    if rig and not body.skeleton:
        rig.clip(body.clip)


def note_material(body: Body, method: Declaration) -> None:
    """A program's new material gets the same checks as a scene's."""
    if fault := body.fault_of_regions():
        raise InputError(f"body '{body.name}': {fault}")
    if body.material.model == "neo-hookean" and "material.model" not in method.keys:
        notice(f"body.{body.name}.material.model has no effect with method '{method.name}'")
    materials: dict[str, Material | RegionMaterial] = {"material": body.material}
    materials |= {f"region[{index}].material": table.material for index, table in enumerate(body.region)}
    materials |= {f"flesh[{index}].material": table.material for index, table in enumerate(body.flesh)}
    for key, material in materials.items():
        if not (rubber := material.rubber):
            continue
        where = f"body.{body.name}.{key}"
        if "material.coefficients" not in method.keys:
            notice(f"{where}: method '{method.name}' keeps only rubber's stiffness at small strain; use 'projective'")
        elif unstable := rubber.instability():
            names = ", ".join(COEFFICIENTS[material.model or ""][: len(material.coefficients)])
            fault = f"with these {names} the stress falls past a stretch of {unstable[1]:.2g} in {unstable[0]}"
            notice(f"{where}.coefficients: {fault}, and the body gives way; stay below it, or fit them again")
        if "poisson" not in material.model_fields_set | body.material.model_fields_set:
            notice(f"{where}: has the default poisson = {body.material.poisson}; for solid rubber give 0.499")


def note_unused_maps(body: Body, method: Declaration, is_garment: bool = False) -> None:
    for key in body.maps.given:
        if key == "reach" and not (is_garment or key in method.maps):
            notice(f"body.{body.name}.maps.reach has an effect only on a rig's flesh, garments and hair")
        elif key not in ("reach", *method.maps):
            notice(f"body.{body.name}.maps.{key} has no effect with method '{method.name}'")
