"""What a world must not hold for a rollout, because no gradient would be found through it."""

from warpsim.errors import InputError
from warpsim.scene.method_keys import is_ragdoll
from warpsim.scene.methods import Ability
from warpsim.scene.resolved import PlacedBody, ResolvedScene


def _keys_in_the_way(body: PlacedBody) -> list[str]:
    settings = body.settings
    keys = [key for key in ("bone", "joint", "yield_strain", "sag_free", "restitution") if getattr(settings, key)]
    keys += ["ragdoll"] * (not body.is_cloth and is_ragdoll(settings, body.asset))
    keys += ["chamber"] * (body.is_cloth and bool(settings.chamber))
    return keys + ["seam.strength"] * any(seam.strength for seam in settings.seam)


def check_differentiable(resolved: ResolvedScene) -> None:
    scene, found = resolved.scene, []
    for body in resolved.bodies:
        body.declaration.require(Ability.GRADIENTS, f"body '{body.name}'")
        found += [f"{body.key}.{key}" for key in _keys_in_the_way(body)]
    found += [f"collider.{thing.name}.restitution" for thing in resolved.colliders if thing.settings.restitution]
    found += [f"attachment[{index}].strength" for index, table in enumerate(scene.attachment) if table.strength]
    found += ["wind"] * bool(scene.wind)
    if found:
        raise InputError(f"rollout: there is no gradient through {found[0]}; remove it from the scene")
