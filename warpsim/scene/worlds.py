"""A scene as several worlds that never touch."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace

from warpsim.errors import InputError, check_type, suggestion
from warpsim.runtime.limits import MOST_VERTICES, check_count
from warpsim.scene.material import Material
from warpsim.scene.resolved import PlacedBody, ResolvedScene

MaterialsByBody = Mapping[str, Sequence[Material]]


def in_worlds(resolved: ResolvedScene, count: int, materials: MaterialsByBody) -> ResolvedScene:
    """World after world, each with the same names. Those with equal materials share what is prepared."""
    check_type("materials", materials, Mapping, "a dict of a list of Materials for each body's name")
    check_count(count * sum(len(body.points) for body in resolved.bodies), MOST_VERTICES, "vertices", "lower 'worlds'")
    names = dict.fromkeys(body.original.name for body in resolved.bodies)
    for name, own in materials.items():
        if name not in names:
            raise InputError(f"materials: there is no body '{name}'; {suggestion(str(name), names)}")
        if not isinstance(own, Sized) or len(own) != count or not all(isinstance(each, Material) for each in own):
            raise InputError(f"materials: give body '{name}' a list of {count} Materials, one for each world")
    originals: dict[tuple[PlacedBody, Material], PlacedBody] = {}

    def copy(body: PlacedBody, world: int) -> PlacedBody:
        given = materials[body.original.name][world] if body.original.name in materials else body.settings.material
        key, change = (body.original, given), {"material": given}
        if key not in originals:
            originals[key] = replace(body.original, settings=body.original.settings.model_copy(update=change))
        return replace(body, settings=body.settings.model_copy(update=change), template=originals[key], world=world)

    bodies = [copy(body, world) for world in range(count) for body in resolved.bodies]
    colliders = [replace(collider, world=world) for world in range(count) for collider in resolved.colliders]
    return replace(resolved, bodies=bodies, colliders=colliders)
