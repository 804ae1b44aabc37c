"""The inputs of a rollout: what each key means, and the shapes that its value may have."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import combinations

import numpy as np

from warpsim.arrays import Floats
from warpsim.control.commands import Handle
from warpsim.control.inputs import Shape, Values, checked
from warpsim.errors import InputError, check_type, suggestion
from warpsim.scene.actuation import Cable, Chamber, SoftActuator
from warpsim.scene.material import Material, RegionMaterial
from warpsim.scene.resolved import PlacedBody, PlacedCollider, ResolvedScene
from warpsim.world.model import Model

NUMBER, VECTOR = (), (3,)


class InputKind(Enum):
    MATERIAL = auto()  # or fabric
    FRICTION = auto()
    START = auto()
    FORCE = auto()
    ACTUATOR = auto()
    MOVE = auto()


@dataclass(frozen=True)
class Meaning:
    kind: InputKind
    thing: str  # the name of a body or of all its copies, a collider, a pin or an actuator
    field: str
    shapes: tuple[Shape, ...]  # of one value
    region: int | None = None
    subjects: frozenset[str] = frozenset()  # the full name of each that `thing` stands for

    @property
    def is_timed(self) -> bool:
        return self.kind in (InputKind.FORCE, InputKind.ACTUATOR, InputKind.MOVE)


@dataclass(frozen=True)
class Input:
    key: str
    meaning: Meaning
    values: Floats  # (worlds, frames, ...), in which an axis has length 1 if one value was given for all
    given_shape: Shape

    @property
    def shape(self) -> Shape:
        """Of one value."""
        return self.values.shape[2:]

    def in_worlds(self, worlds: int, frame: int = 0) -> Floats:
        return np.broadcast_to(self.values[:, min(frame, self.values.shape[1] - 1)], (worlds, *self.shape))

    def as_given(self, slopes: Floats) -> Floats:
        """From the derivatives for each world and frame."""
        shared = tuple(axis for axis in range(2) if self.values.shape[axis] == 1)
        return slopes.sum(axis=shared).reshape(self.given_shape)


def _solid_fields(material: Material | RegionMaterial, elements: int) -> dict[str, tuple[Shape, ...]]:
    fields: dict[str, tuple[Shape, ...]] = dict.fromkeys(("poisson", "density", "damping"), (NUMBER,))
    is_whole = isinstance(material, Material)
    if material.coefficients:
        fields["coefficients"] = ((len(material.coefficients),),)
    else:
        fields["young"] = (NUMBER, (elements,)) if is_whole else (NUMBER,)
    return fields | (
        {} if is_whole and material.coefficients else {"frequency" if is_whole else "stiffness": (NUMBER,)}
    )


def _body_meanings(body: PlacedBody, elements: int) -> dict[str, Meaning]:
    """By what follows its name in a key."""
    fields = _solid_fields(body.settings.material, elements)
    if body.is_cloth:
        fields = {"stretch": (NUMBER, (2,))} | dict.fromkeys(("shear", "bend", "density", "damping"), (NUMBER,))
    found = {field: Meaning(InputKind.MATERIAL, body.name, field, shapes) for field, shapes in fields.items()}
    found["friction"] = Meaning(InputKind.FRICTION, body.name, "friction", (NUMBER,))
    each_vertex: Shape = (len(body.points), 3)
    starts: dict[str, Shape] = dict.fromkeys(("position", "velocity", "angular_velocity"), VECTOR)
    for field, shape in (starts | dict.fromkeys(("positions", "velocities"), each_vertex)).items():
        found[field] = Meaning(InputKind.START, body.name, field, (shape,))
    for field, shape in {"force": VECTOR, "forces": each_vertex}.items():
        found[field] = Meaning(InputKind.FORCE, body.name, field, (shape,))
    return found


def _handle_meanings(handle: Handle, name: str) -> dict[str, Meaning]:
    """By what follows that name in a key."""
    if isinstance(handle.table, SoftActuator):
        fields = {"": "value"} | {Cable: {".length": "length"}, Chamber: {".volume": "volume"}}.get(
            type(handle.table), {}
        )
        return {ending: Meaning(InputKind.ACTUATOR, name, field, (NUMBER,)) for ending, field in fields.items()}
    found = {}
    if not (isinstance(handle.owner, PlacedCollider) and handle.owner.asset):
        fields = {"": "translation", ".rotation": "rotation"}
        found = {ending: Meaning(InputKind.MOVE, name, field, (VECTOR,)) for ending, field in fields.items()}
    if isinstance(handle.owner, PlacedCollider):
        found[".friction"] = Meaning(InputKind.FRICTION, name, "friction", (NUMBER,))
    return found


def known_inputs(resolved: ResolvedScene, model: Model) -> dict[str, Meaning]:
    known: dict[str, Meaning] = {}
    subjects: dict[str, set[str]] = {}

    def add(key: str, meaning: Meaning, subject: str) -> None:
        known[key] = meaning
        subjects.setdefault(key, set()).add(subject)

    for handle in model.commands.handles:
        names = (handle.name, f"{handle.owner.name}.{handle.name}")[: 1 + isinstance(handle.owner, PlacedBody)]
        for name in names:
            for ending, meaning in _handle_meanings(handle, name).items():
                add(name + ending, meaning, names[-1])
    for body, info in zip(resolved.bodies, model.roster.infos(0), strict=True):
        whole = body.original.name
        for field, meaning in _body_meanings(body, info.elements).items():
            add(f"{body.name}.{field}", meaning, body.name)
            if meaning.kind in (InputKind.MATERIAL, InputKind.FRICTION):
                add(f"{whole}.{field}", replace(meaning, thing=whole), body.name)
        for index, region in enumerate(() if body.is_cloth else body.settings.region):
            for field, shapes in _solid_fields(region.material, 0).items():
                add(
                    f"{whole}.region.{index}.{field}",
                    Meaning(InputKind.MATERIAL, whole, field, shapes, index),
                    body.name,
                )
    return {key: replace(meaning, subjects=frozenset(subjects[key])) for key, meaning in known.items()}


def _read(key: str, meaning: Meaning, given: Values, frames: int, worlds: int | None) -> Input:
    """Where a shape could be read in two ways, it is one value if it can be, and else one for each world."""
    leads: dict[Shape, Shape] = {(): (1, 1)}
    if worlds and meaning.region is None:
        leads |= {(worlds,): (worlds, 1)} | ({(worlds, frames): (worlds, frames)} if meaning.is_timed else {})
    if meaning.is_timed:
        leads.setdefault((frames,), (1, frames))
    readings: dict[Shape, Shape] = {}
    for shape in meaning.shapes:
        readings = {lead + shape: whole + shape for lead, whole in leads.items()} | readings
    values = np.array(checked(key, given, *readings))
    return Input(key, meaning, values.reshape(readings[values.shape]), values.shape)


_RIVALS = [
    {"young", "frequency"},
    {"position", "positions"},
    {"velocity", "velocities"},
    {"angular_velocity", "velocities"},
    {"value", "length"},
    {"value", "volume"},
]


def check_is_inputs(given: object) -> None:
    check_type("inputs", given, Mapping, 'a dict, such as {"beam.young": 2e5}')


def read_inputs(given: Mapping[str, Values], known: dict[str, Meaning], frames: int, worlds: int | None) -> list[Input]:
    check_is_inputs(given)
    inputs: list[Input] = []
    for key, values in given.items():
        if key not in known:
            raise InputError(f"rollout: there is no input '{key}'; {_cure(str(key), known)}")
        inputs.append(_read(key, known[key], values, frames, worlds))
    _check_rivals(inputs)
    return inputs


def _cure(key: str, known: dict[str, Meaning]) -> str:
    name = key.removesuffix(".rotation")
    if f"{name}.friction" in known and f"{name}.density" not in known:
        return "there is no gradient through the move of a mesh collider, so use a box, a sphere or a capsule"
    return suggestion(key, known)


def _check_rivals(inputs: list[Input]) -> None:
    for first, second in combinations(inputs, 2):
        a, b = first.meaning, second.meaning
        if a.subjects & b.subjects and a.region == b.region and (a.field == b.field or {a.field, b.field} in _RIVALS):
            raise InputError(f"rollout: '{first.key}' and '{second.key}' set the same thing; give only one")
