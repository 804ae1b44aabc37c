"""A scene as several worlds that never touch, in each of which a body may have a material of its own."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import replace

from warpsim.errors import InputError, about, check_type, suggestion
from warpsim.runtime.limits import MOST_VERTICES, check_count
from warpsim.scene.cloth import Fabric
from warpsim.scene.material import Material
from warpsim.scene.method_keys import note_material
from warpsim.scene.resolved import PlacedBody, ResolvedScene

AnyMaterial = Material | Fabric
MaterialsByBody = Mapping[str, Sequence[AnyMaterial]]
MaterialTable = list[list[AnyMaterial]]  # by world, and then by body


def material_of(body: PlacedBody) -> AnyMaterial:
    return (body.settings.fabric or Fabric()) if body.is_cloth else body.settings.material


def material_table(resolved: ResolvedScene, count: int, materials: MaterialsByBody) -> MaterialTable:
    """The scene's own materials in each of so many worlds, but for these."""
    check_type("materials", materials, Mapping, "a dict of a list of Materials for each body's name")
    check_count(count * sum(len(body.points) for body in resolved.bodies), MOST_VERTICES, "vertices", "lower 'worlds'")
    table = [list(map(material_of, resolved.bodies)) for _ in range(count)]
    for name, given in materials.items():
        table = with_body_materials(table, resolved, name, given, range(count), "materials")
    return table


def with_body_materials(
    table: MaterialTable,
    resolved: ResolvedScene,
    name: str,
    given: Sequence[AnyMaterial],
    worlds: Iterable[int],
    key: str,
) -> MaterialTable:
    """A copy in which these worlds take their material from `given`, for the body with that name or all its copies."""
    columns = [index for index, body in enumerate(resolved.bodies) if name in (body.name, body.original.name)]
    if not columns:
        names = dict.fromkeys(body.original.name for body in resolved.bodies)
        raise InputError(f"{key}: there is no body '{name}'; {suggestion(str(name), names)}")
    with about(key):
        _check(resolved.bodies[columns[0]].original, given, len(table))
    changed = [list(row) for row in table]
    for world in worlds:
        for column in columns:
            changed[world][column] = given[world]
    return changed


def _check(body: PlacedBody, given: Sequence[AnyMaterial], count: int) -> None:
    if not (body.is_cloth or "material" in body.declaration.keys):
        raise InputError(f"body '{body.name}' has method '{body.method}', which has no material; use another method")
    kind = Fabric if body.is_cloth else Material
    if not isinstance(given, Sized) or len(given) != count:
        raise InputError(f"give body '{body.name}' a list of {count} {kind.__name__}s, one for each world")
    if not all(isinstance(material, kind) for material in given):
        what = "cloth" if body.is_cloth else "a solid"
        raise InputError(f"body '{body.name}' is {what}; give it a warpsim.{kind.__name__} for each world")
    for material in dict.fromkeys(given):
        if isinstance(material, Material):
            note_material(body.settings.model_copy(update={"material": material}), body.declaration)


def in_worlds(resolved: ResolvedScene, table: MaterialTable) -> ResolvedScene:
    """World after world, each with the same names. Those with equal materials share what is prepared."""
    originals: dict[tuple[PlacedBody, AnyMaterial], PlacedBody] = {}

    def copy(body: PlacedBody, world: int, material: AnyMaterial) -> PlacedBody:
        key, change = (body.original, material), {"fabric" if body.is_cloth else "material": material}
        if key not in originals:
            originals[key] = replace(body.original, settings=body.original.settings.model_copy(update=change))
        return replace(body, settings=body.settings.model_copy(update=change), template=originals[key], world=world)

    bodies = [
        copy(body, world, material)
        for world, materials in enumerate(table)
        for body, material in zip(resolved.bodies, materials, strict=True)
    ]
    colliders = [replace(collider, world=world) for world in range(len(table)) for collider in resolved.colliders]
    return replace(resolved, bodies=bodies, colliders=colliders)
