"""The changes that the window's sliders make to a scene."""

from dataclasses import dataclass, field

import numpy as np

from warpsim.documents import Json
from warpsim.scene.body import Body
from warpsim.scene.cloth import Fabric, Garment
from warpsim.scene.hair import Hair
from warpsim.scene.material import Material, Region, RegionMaterial
from warpsim.scene.model import Scene, Wind
from warpsim.scene.rigging import Flesh

# A fabric's damping is a time. The slider's ratio is turned into one so that the two defaults correspond.
SECONDS_PER_RATIO = Fabric().damping / 0.05


@dataclass(frozen=True)
class BodyTuning:
    stiffness: float = 1.0  # a factor on Young's modulus, or on a fabric's stretch and shear
    damping: float | None = None  # the damping ratio, or None for its own
    bend: float = 1.0  # a factor on a fabric's
    reach: float | None = None  # of a garment or hair, m, or None for its own

    def within(self, general: "BodyTuning") -> "BodyTuning":
        """Factors multiply, and a body's own value wins."""
        damping = general.damping if self.damping is None else self.damping
        reach = general.reach if self.reach is None else self.reach
        return BodyTuning(self.stiffness * general.stiffness, damping, self.bend * general.bend, reach)


@dataclass(frozen=True)
class Tuning(BodyTuning):
    """For all bodies, and then for some by their names in the scene."""

    gravity: float | None = None  # m/s^2, along the scene's own direction
    wind: float | None = None  # m/s, along the scene's own direction, or else along X
    bodies: dict[str, BodyTuning] = field(default_factory=dict)

    def of_body(self, name: str) -> BodyTuning:
        return self.bodies.get(name, BodyTuning()).within(self)

    def applied(self, scene: Scene, young: dict[str, float], cloths: set[str]) -> Scene:
        """`young` is each body's modulus as prepared, so that a body without one does not follow gravity."""
        changes: Json = {"body": tuple(self._body(body, young, body.name in cloths) for body in scene.body)}
        if self.gravity is not None:
            changes["gravity"] = _with_length(scene.gravity, self.gravity, (0.0, -1.0, 0.0))
        if self.wind is not None:
            wind = scene.wind or Wind()
            velocity = _with_length(wind.velocity, self.wind, (1.0, 0.0, 0.0))
            changes["wind"] = wind.model_copy(update={"velocity": velocity})
        return scene.model_copy(update=changes)

    def _body(self, body: Body, young: dict[str, float], is_cloth: bool) -> Body:
        tuning = self.of_body(body.name)
        if is_cloth:
            return body.model_copy(update={"fabric": _fabric(body.fabric or Fabric(), tuning)})
        changes = _solid(body, young[body.name], tuning) if young[body.name] else {}
        if body.garment:
            changes["garment"] = tuple(_garment(garment, self.of_body(garment.body_name)) for garment in body.garment)
        if body.hair:
            changes["hair"] = tuple(
                _hair(hair, young[hair.body_name], self.of_body(hair.body_name)) for hair in body.hair
            )
        return body.model_copy(update=changes)


def _with_length(vector: tuple[float, ...], length: float, otherwise: tuple[float, ...]) -> tuple[float, ...]:
    direction = np.array(vector if any(vector) else otherwise)
    return tuple((length * direction / np.linalg.norm(direction)).tolist())


def _fabric(fabric: Fabric, tuning: BodyTuning) -> Fabric:
    changes = {
        "stretch": tuple(tuning.stiffness * modulus for modulus in fabric.stretch),
        "shear": fabric.shear and tuning.stiffness * fabric.shear,
        "bend": tuning.bend * fabric.bend,
        "damping": fabric.damping if tuning.damping is None else SECONDS_PER_RATIO * tuning.damping,
    }
    return fabric.model_copy(update=changes)


def _garment(garment: Garment, tuning: BodyTuning) -> Garment:
    return garment.model_copy(
        update={"fabric": _fabric(garment.fabric, tuning), "reach": tuning.reach or garment.reach}
    )


def _hair(hair: Hair, young: float, tuning: BodyTuning) -> Hair:
    return hair.model_copy(
        update={"material": _material(hair.material, young, tuning), "reach": tuning.reach or hair.reach}
    )


def _solid(body: Body, young: float, tuning: BodyTuning) -> Json:
    parts = {key: tuple(_part(part, tuning.stiffness) for part in getattr(body, key)) for key in ("region", "flesh")}
    return {"material": _material(body.material, young, tuning)} | parts


def _material(material: Material, young: float, tuning: BodyTuning) -> Material:
    frequency, factor = material.frequency, tuning.stiffness
    changes = {"frequency": frequency * factor**0.5} if frequency else _scaled(material, young, factor)
    if tuning.damping is not None:
        changes["damping"] = tuning.damping
    return material.model_copy(update=changes)


def _part(part: Region | Flesh, factor: float) -> Region | Flesh:
    scaled = _scaled(part.material, part.material.young, factor)
    return part.model_copy(update={"material": part.material.model_copy(update=scaled)})


def _scaled(material: Material | RegionMaterial, young: float | None, factor: float) -> Json:
    """Only the keys that change, since a `flesh` entry that gives any material makes flesh of a prop."""
    if not material.coefficients:
        return {"young": young * factor} if young else {}
    factors = np.resize([factor, 1.0] if material.model == "ogden" else factor, 6)  # not Ogden's exponents
    return {"coefficients": tuple((factors[: len(material.coefficients)] * material.coefficients).tolist())}
