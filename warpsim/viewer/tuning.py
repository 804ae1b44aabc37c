"""The changes that the window's sliders make to a scene."""

from dataclasses import dataclass

import numpy as np

from warpsim.documents import Json
from warpsim.scene.body import Body
from warpsim.scene.material import Material, Region, RegionMaterial
from warpsim.scene.model import Scene
from warpsim.scene.rigging import Flesh


@dataclass(frozen=True)
class Tuning:
    stiffness: float = 1.0  # a factor on every Young's modulus
    damping: float | None = None  # every body's damping ratio, or None for its own
    gravity: float | None = None  # m/s^2, along the scene's own direction

    def applied(self, scene: Scene, young: dict[str, float]) -> Scene:
        """`young` is each body's modulus as prepared, so that a body without one does not follow gravity."""
        gravity = np.array(scene.gravity)
        if self.gravity is not None:
            gravity = self.gravity * (
                gravity / np.linalg.norm(gravity) if gravity.any() else np.array([0.0, -1.0, 0.0])
            )
        bodies = tuple(self._body(body, young[body.name]) if young[body.name] else body for body in scene.body)
        return scene.model_copy(update={"gravity": tuple(gravity.tolist()), "body": bodies})

    def _body(self, body: Body, young: float) -> Body:
        frequency = body.material.frequency
        changes = {"frequency": frequency * self.stiffness**0.5} if frequency else self._scaled(body.material, young)
        if self.damping is not None:
            changes["damping"] = self.damping
        parts = {key: tuple(map(self._part, getattr(body, key))) for key in ("region", "flesh")}
        return body.model_copy(update={"material": body.material.model_copy(update=changes)} | parts)

    def _part(self, part: Region | Flesh) -> Region | Flesh:
        scaled = self._scaled(part.material, part.material.young)
        return part.model_copy(update={"material": part.material.model_copy(update=scaled)})

    def _scaled(self, material: Material | RegionMaterial, young: float | None) -> Json:
        if not material.coefficients:
            return {"young": young and young * self.stiffness}
        factors = np.resize([self.stiffness, 1.0] if material.model == "ogden" else self.stiffness, 6)  # not exponents
        return {"coefficients": tuple((factors[: len(material.coefficients)] * material.coefficients).tolist())}
