"""Which of a body's keys each method has no use for, and what it needs of the asset."""

from warpsim.assets.model import Asset
from warpsim.errors import InputError, notice
from warpsim.scene.body import Body

_FREE_MOTION = ("velocity", "angular_velocity", "squash", "meshing")
UNUSED_KEYS = {
    "projective": ("clip", "loop", "skeleton", "flesh", "lattice"),
    "lattice": _FREE_MOTION,
    "skin": (*_FREE_MOTION, "self_collision", "glue", "material", "region", "pin", "flesh", "lattice"),
}


def check_method_keys(body: Body, method: str, asset: Asset) -> None:
    """An unused key is only noted, so that --method can try another method on a whole scene."""
    rig = asset.rig
    if method != "projective" and not body.skeleton:
        if rig is None or (method == "lattice" and not rig.is_joint.any()):
            other = "skin' to play its clips" if rig else "projective' for a soft body"
            raise InputError(
                f"has no skin for method '{method}'; write a 'skeleton' in the scene, or use method '{other}"
            )
        rig.clip(body.clip)
    for key in UNUSED_KEYS[method]:
        if getattr(body, key) != Body.model_fields[key].default:
            notice(f"body.{body.name}.{key} has no effect with method '{method}'")
