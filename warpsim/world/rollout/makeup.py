"""What the bodies of a rollout are made of, once its inputs are put into the world's materials."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from pydantic import ValidationError

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.scene.body import Body
from warpsim.scene.cloth import Fabric
from warpsim.scene.material import Material, Region, RegionMaterial
from warpsim.scene.resolved import PlacedBody, ResolvedScene, changed
from warpsim.scene.worlds import MaterialTable
from warpsim.world.rollout.inputs import Input, InputKind, Meaning

Keys = TypeVar("Keys", Material, RegionMaterial, Fabric)
Place = tuple[int, int]  # a world, and a body's index in the scene


def _with_value(table: Keys, name: str, value: Floats) -> Keys:
    """It raises ValidationError if the value is out of range."""
    rival = {"young": "frequency", "frequency": "young"}.get(name, "")
    keys = {key: getattr(table, key) for key in table.model_fields_set - {rival}}
    return type(table).model_validate(keys | {name: np.asarray(value).tolist()})


def with_input(settings: Body, is_cloth: bool, meaning: Meaning, value: Floats) -> Body:
    """A body's settings with one value of a material input."""
    if is_cloth:
        return settings.model_copy(update={"fabric": _with_value(settings.fabric or Fabric(), meaning.field, value)})
    if meaning.region is None:
        return settings.model_copy(update={"material": _with_value(settings.material, meaning.field, value)})
    regions = list(settings.region)
    material = _with_value(regions[meaning.region].material, meaning.field, value)
    regions[meaning.region] = regions[meaning.region].model_copy(update={"material": material})
    return settings.model_copy(update={"region": tuple(regions)})


def is_by_element(given: Input) -> bool:
    return given.meaning.field == "young" and bool(given.shape)


def body_value(given: Input, value: Floats) -> Floats:
    """Moduli for each element stand as their geometric mean in the body's material."""
    return np.exp(np.log(value).mean()) if is_by_element(given) else value


def columns_of(given: Input, bodies: list[PlacedBody]) -> list[int]:
    return [index for index, body in enumerate(bodies) if body.name in given.meaning.subjects]


@dataclass(frozen=True)
class Makeup:
    settings: list[list[Body]]  # by world, and then by body
    materials: MaterialTable
    factors: dict[Place, Floats] = field(default_factory=dict)  # on the modulus of each tetrahedron

    @property
    def regions(self) -> list[tuple[Region, ...]]:
        """Of each body. They are the same in all worlds."""
        return [settings.region for settings in self.settings[0]]

    def is_like(self, other: "Makeup") -> bool:
        return self is other or (self.materials == other.materials and not (self.factors or other.factors))

    def with_regions(self, resolved: ResolvedScene) -> ResolvedScene:
        regions = {body.original: region for body, region in zip(resolved.bodies, self.regions, strict=True)}

        def change(body: PlacedBody) -> PlacedBody:
            return replace(body, settings=body.settings.model_copy(update={"region": regions[body.original]}))

        differing = [body for body, region in regions.items() if region != body.settings.region]
        return replace(resolved, bodies=changed(resolved.bodies, differing, change))


def makeup_of(bodies: list[PlacedBody], present: MaterialTable, inputs: list[Input]) -> Makeup:
    keys = ["fabric" if body.is_cloth else "material" for body in bodies]
    settings = [
        [
            body.settings.model_copy(update={key: material})
            for body, key, material in zip(bodies, keys, row, strict=True)
        ]
        for row in present
    ]
    factors: dict[Place, Floats] = {}
    for given in (given for given in inputs if given.meaning.kind == InputKind.MATERIAL):
        if is_by_element(given) and given.values.min() <= 0.0:
            raise InputError(f"{given.key}: has {given.values.min():g}; give moduli above 0")
        for world, value in enumerate(given.in_worlds(len(present))):
            for column in columns_of(given, bodies):
                before = settings[world][column]
                settings[world][column] = _checked(given, before, bodies[column].is_cloth, body_value(given, value))
                if is_by_element(given):
                    factors[world, column] = value / body_value(given, value)
    for row in settings:
        for body, of_body in zip(bodies, row, strict=True):
            if fault := of_body.fault_of_regions():
                raise InputError(f"rollout: in body '{body.name}', {fault}")
    materials = [[getattr(of_body, key) for key, of_body in zip(keys, row, strict=True)] for row in settings]
    return Makeup(settings, materials, factors)


def _checked(given: Input, settings: Body, is_cloth: bool, value: Floats) -> Body:
    if is_by_element(given) and any(
        region.material.young or region.material.coefficients for region in settings.region
    ):
        raise InputError(f"{given.key}: a region has a modulus of its own; give it a 'stiffness' instead, or remove it")
    try:
        return with_input(settings, is_cloth, given.meaning, value)
    except ValidationError as failure:
        fault = failure.errors()[0]["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{given.key}: is {np.asarray(value).tolist()} but {fault}") from None
