"""Which new materials a prepared world can take in place, and which to prepare it with if it cannot."""

from warpsim.arrays import Floats
from warpsim.fem.restiffening import Calibrated, Restiffening, restiffening
from warpsim.scene.material import Material
from warpsim.scene.methods import Ability
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.worlds import AnyMaterial, MaterialTable

MOST_TRIED = 16  # as the stand-in for others, in each round


def _change(
    body: PlacedBody, gravity: Floats, prepared: AnyMaterial, wanted: AnyMaterial, found: Calibrated | None = None
) -> Restiffening | None:
    if prepared is wanted or prepared == wanted:
        return Restiffening()
    if body.declaration.can(Ability.RESTIFFEN) and isinstance(prepared, Material) and isinstance(wanted, Material):
        return restiffening(body, gravity, prepared, wanted, found)
    return None


def changes_in_place(
    bodies: list[PlacedBody],
    gravity: Floats,
    prepared: MaterialTable,
    wanted: MaterialTable,
    found: list[list[Calibrated]],
) -> list[list[Restiffening]] | None:
    """For each body in each world. None if any needs a new preparation."""
    changes = []
    for world in zip(prepared, wanted, found, strict=True):
        row = [_change(body, gravity, old, new, known) for body, old, new, known in zip(bodies, *world, strict=True)]
        if None in row:
            return None
        changes.append(list(filter(None, row)))
    return changes


def materials_to_prepare(bodies: list[PlacedBody], gravity: Floats, wanted: MaterialTable) -> MaterialTable:
    """As few as will do: of the wanted materials, that which can stand in for the most others, and so on."""
    stand_ins: list[dict[AnyMaterial, AnyMaterial]] = []
    for body, column in zip(bodies, zip(*wanted, strict=True), strict=True):
        left, chosen = list(dict.fromkeys(column)), dict[AnyMaterial, AnyMaterial]()
        while left:
            tried = left[:: -(-len(left) // MOST_TRIED)]
            covered = {first: [other for other in left if _change(body, gravity, first, other)] for first in tried}
            best = max(tried, key=lambda first: len(covered[first]))
            if len(covered[best]) == 1:  # they differ in more than stiffness, and each needs its own
                chosen |= {material: material for material in tried}
            chosen |= dict.fromkeys(covered[best], best)
            left = [material for material in left if material not in chosen]
        stand_ins.append(chosen)
    return [[chosen[material] for chosen, material in zip(stand_ins, row, strict=True)] for row in wanted]
