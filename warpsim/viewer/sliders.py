"""The sliders that retune a running scene."""

from dataclasses import replace

import numpy as np
from polyscope import imgui

from warpsim.documents import Json
from warpsim.viewer.live import Live
from warpsim.viewer.tuning import BodyTuning, Tuning

LOGARITHMIC = imgui.ImGuiSliderFlags_Logarithmic | imgui.ImGuiSliderFlags_AlwaysClamp
STRONG_WIND = 20.0  # m/s


class Sliders:
    """A change needs a new preparation, so it acts when the slider stops moving."""

    def __init__(self, live: Live) -> None:
        self._live, self._tuning = live, Tuning()
        self._chosen = 0  # all bodies, or else one of them, counted from 1
        self._gravity = float(np.linalg.norm(live.scene.gravity))
        self._wind = float(np.linalg.norm(live.scene.wind.velocity)) if live.scene.wind else 0.0

    def build(self) -> None:
        live, names, shown = self._live, list(self._live.bodies), self._tuning
        if len(names) > 1:
            self._chosen = imgui.Combo("of", self._chosen, ["all bodies", *names])[1]
        if self._chosen:
            name = names[self._chosen - 1]
            tuning = shown.bodies.get(name, BodyTuning())
            if changes := self._of_bodies([name], tuning, shown.of_body(name)):
                self._tuning = replace(shown, bodies=shown.bodies | {name: replace(tuning, **changes)})
        else:
            self._tuning = replace(shown, **self._of_bodies(names, shown, shown))
        self._tuning = replace(self._tuning, **self._of_scene())
        if self._tuning == shown != live.tuning:
            self._tuning = live.tuning  # in case it is refused
            live.retune(shown)
            self._tuning = shown

    def _of_bodies(self, names: list[str], tuning: BodyTuning, in_effect: BodyTuning) -> Json:
        bodies = [self._live.bodies[name] for name in names]
        garments = [body for body in bodies if body.garment]
        sliders = {}
        if simulated := [body.name for body in bodies if body.declaration.simulated]:
            damping = self._live.own_damping(simulated[0]) if in_effect.damping is None else in_effect.damping
            sliders["stiffness"] = imgui.SliderFloat("stiffness", tuning.stiffness, 0.01, 100.0, "x %.2f", LOGARITHMIC)
            sliders["damping"] = imgui.SliderFloat("damping", damping, 0.0, 2.0, "%.3f", LOGARITHMIC)
        if any(body.is_cloth for body in bodies):
            sliders["bend"] = imgui.SliderFloat("bend", tuning.bend, 0.01, 1000.0, "x %.2f", LOGARITHMIC)
        if garments and (garment := garments[0].garment):
            size = max(body.size for body in garments)
            reach = in_effect.reach or garment.reach or 2.0 * size
            sliders["reach"] = imgui.SliderFloat("reach", reach, 0.01 * size, 2.0 * size, "%.3f m", LOGARITHMIC)
        return _moved(sliders)

    def _of_scene(self) -> Json:
        gravity = self._gravity if self._tuning.gravity is None else self._tuning.gravity
        wind = self._wind if self._tuning.wind is None else self._tuning.wind
        return _moved(
            {
                "gravity": imgui.SliderFloat("gravity", gravity, 0.0, 3.0 * (self._gravity or 9.81), "%.2f m/s^2"),
                "wind": imgui.SliderFloat("wind", wind, 0.0, max(3.0 * self._wind, STRONG_WIND), "%.1f m/s"),
            }
        )


def _moved(sliders: dict[str, tuple[bool, float]]) -> Json:
    """The values of those that have just moved, to three digits."""
    return {key: float(f"{value:.3g}") for key, (moved, value) in sliders.items() if moved}
