"""Which new materials a prepared world can take in place, and which to prepare it with if it cannot."""

from warpsim.arrays import Floats
from warpsim.fem.restiffening import Calibrated, Restiffening, restiffening
from warpsim.scene.material import Material
from warpsim.scene.methods import Ability
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.worlds import AnyMaterial, MaterialTable

# The most by which a body's stiffness and viscosity may differ from those that it was prepared with, as a factor. At
# the edge of the first a frame takes about twice as long. A new preparation leaves room, by keeping to the second.
IN_PLACE, AFRESH = 10.0, 3.0
MOST_TRIED = 16  # as the stand-in for others, in each round


def _change(
    body: PlacedBody, gravity: Floats, prepared: AnyMaterial, wanted: AnyMaterial, found: Calibrated | None = None
) -> Restiffening | None:
    if prepared is wanted or prepared == wanted:
        return Restiffening()
    if body.declaration.can(Ability.RESTIFFEN) and isinstance(prepared, Material) and isinstance(wanted, Material):
        return restiffening(body, gravity, prepared, wanted, found)
    return None


def _stands_in(body: PlacedBody, gravity: Floats, prepared: AnyMaterial, wanted: AnyMaterial) -> bool:
    change = _change(body, gravity, prepared, wanted)
    return bool(change and change.is_within(AFRESH))


def changes_in_place(
    bodies: list[PlacedBody],
    gravity: Floats,
    prepared: MaterialTable,
    wanted: MaterialTable,
    found: list[list[Calibrated]],
) -> list[list[Restiffening]] | None:
    """The change of each body in each world. None if any needs a new preparation."""
    changes = []
    for world in zip(prepared, wanted, found, strict=True):
        row = [_change(body, gravity, old, new, known) for body, old, new, known in zip(bodies, *world, strict=True)]
        changes.append([change for change in row if change and change.is_within(IN_PLACE)])
        if len(changes[-1]) < len(row):
            return None
    return changes


def materials_to_prepare(bodies: list[PlacedBody], gravity: Floats, wanted: MaterialTable) -> MaterialTable:
    """As few materials as will do: first the wanted one that can stand in for the most others, and so on."""
    stand_ins: list[dict[AnyMaterial, AnyMaterial]] = []
    for body, column in zip(bodies, zip(*wanted, strict=True), strict=True):
        left, chosen = list(dict.fromkeys(column)), dict[AnyMaterial, AnyMaterial]()
        while left:
            tried = left[:: -(-len(left) // MOST_TRIED)]
            covered = {first: [other for other in left if _stands_in(body, gravity, first, other)] for first in tried}
            best = max(tried, key=lambda first: len(covered[first]))
            if len(covered[best]) == 1:  # none of them can stand in for another
                chosen |= {material: material for material in tried}
            chosen |= dict.fromkeys(covered[best], best)
            left = [material for material in left if material not in chosen]
        stand_ins.append(chosen)
    return [[chosen[material] for chosen, material in zip(stand_ins, row, strict=True)] for row in wanted]
