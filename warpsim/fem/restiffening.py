"""A change of material that needs no new preparation, because it only multiplies the body's elements by two numbers.

With the same model, Poisson ratio and density, a modulus s times as large gives s times the stiffness matrix, and
frequencies that are sqrt(s) times as high. The factored matrix is then no longer that of the step. But it only
preconditions the step, so the answer is the same within the tolerance, and it takes more iterations.
"""

import math
from dataclasses import dataclass, field

from warpsim.arrays import Floats
from warpsim.fem.calibration import wanted_frequency
from warpsim.scene.material import Material
from warpsim.scene.method_keys import is_ragdoll
from warpsim.scene.resolved import PlacedBody


@dataclass(frozen=True)
class Restiffening:
    """Factors on what a body was prepared with."""

    stiffness: float = 1.0  # on its moduli
    relaxation: float = 1.0  # on its viscosity over its stiffness
    tetrahedra: Floats | None = field(default=None, compare=False)  # a further one on the moduli of each

    def is_within(self, band: float) -> bool:
        """Whether stiffness and viscosity each change by no more than this factor, either way."""
        return all(1.0 / band <= ratio <= band for ratio in (self.stiffness, self.stiffness * self.relaxation))


@dataclass(frozen=True)
class Calibrated:
    """What preparation made of a material, as in `BodyInfo`."""

    young: float
    frequencies_hz: tuple[float, ...]


def restiffening(
    body: PlacedBody, gravity: Floats, prepared: Material, wanted: Material, found: Calibrated | None = None
) -> Restiffening | None:
    """None if the two materials differ in more than that."""
    if any(getattr(prepared, key) != getattr(wanted, key) for key in ("model", "coefficients", "poisson", "density")):
        return None
    old_damping, new_damping = (material.damping_in(body.method) for material in (prepared, wanted))
    stiffness = _stiffness_ratio(body, gravity, prepared, wanted, found)
    if not (_is_of_one_material(body) and stiffness) or bool(old_damping) != bool(new_damping):
        return None
    # The relaxation time is the damping ratio over pi times the lowest frequency.
    relaxation = new_damping / old_damping / math.sqrt(stiffness) if old_damping else 1.0
    return Restiffening(stiffness, relaxation)


def _stiffness_ratio(
    body: PlacedBody, gravity: Floats, prepared: Material, wanted: Material, found: Calibrated | None
) -> float | None:
    """If one material gives a modulus and the other a frequency, only preparation has `found` how they compare."""
    if wanted.modulus:
        young = prepared.modulus or (found and found.young)
        return wanted.modulus / young if young else None
    lowest = min(found.frequencies_hz, default=None) if found else None
    lowest = lowest if prepared.modulus else wanted_frequency(body, gravity, prepared)
    return (wanted_frequency(body, gravity, wanted) / lowest) ** 2 if lowest else None


def _is_of_one_material(body: PlacedBody) -> bool:
    """Whether all of its stiffness and viscosity follow the body's material, and nothing else was made from them."""
    settings = body.settings
    absolute = any(
        region.material.young or region.material.coefficients or region.material.damping is not None
        for region in settings.region
    )
    derived = settings.muscle or settings.bone or settings.joint or settings.yield_strain or settings.sag_free
    return not (absolute or derived or is_ragdoll(settings, body.asset))
