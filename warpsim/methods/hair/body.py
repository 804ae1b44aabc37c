"""One body of hair prepared on the host: its masses, the constants of kernels.hair.rods, and how fast it vibrates."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, offsets, totals, unit
from warpsim.explicit.mechanics import Spectrum
from warpsim.fem.calibration import relaxation_time
from warpsim.methods.hair.guides import Guides, Holds, hold_guides, lay_guides
from warpsim.protocol import BodyInfo
from warpsim.scene.painted import LEAST_FACTOR
from warpsim.scene.resolved import PlacedBody

CANTILEVER = 3.516  # a clamped rod's lowest omega, over sqrt(EI / (mass per length * length^4))
UPRIGHT = 7.0  # weight per length * length^3 / EI by default; from 7.84 an upright rod topples (Greenhill)
# The strain at the root of the longest guide under its weight. Real hair gives far less, and would need far shorter
# substeps, so its stretch is eased to this.
EASED_STRAIN = 0.004
SHORT = 0.75  # spacings. A shorter segment is softened, so that it does not set the substep of all the others.


@dataclass(frozen=True)
class Groom:
    """Copies share it."""

    guides: Guides
    holds: Holds
    mass: Floats  # of each node
    # per segment, as in kernels.hair.rods.Segment
    rest_turn: Rotation
    inertia: Floats
    relaxation: Floats
    stiffness: Floats
    preload: Floats
    spectrum: Spectrum
    info: BodyInfo


def prepare_groom(body: PlacedBody, gravity: Floats) -> Groom:
    guides, material, maps = lay_guides(body), body.settings.material, body.settings.maps
    area, pull = np.pi * guides.radius**2, float(np.linalg.norm(gravity)) or 9.81
    per_length, longest = material.density * area, float((guides.arc[guides.is_first] * guides.counts).max())
    mass = totals(np.r_[guides.start, guides.start + 1], np.tile(0.5 * per_length * guides.arc, 2), len(guides.nodes))
    whole, mass = float(mass.sum()), np.where(mass > 0.0, mass, 1e-6 * mass.max())  # those beside a root have none

    rigidity = per_length * pull * longest**3 / UPRIGHT  # EI
    if material.modulus:
        rigidity = material.modulus * area * guides.radius**2 / 4.0
    elif material.frequency:
        rigidity = per_length * (2.0 * np.pi * material.frequency * longest**2 / CANTILEVER) ** 2
    young, omega = 4.0 * rigidity / (area * guides.radius**2), CANTILEVER * np.sqrt(rigidity / per_length) / longest**2

    lengths = np.linalg.norm(guides.edges, axis=1)
    painted, shortness = guides.painted(body, maps.stiffness).clip(LEAST_FACTOR), lengths / (SHORT * guides.spacing)
    bending = rigidity * painted[guides.start] * shortness.clip(max=1.0) ** 2 / guides.arc * (1.0 + guides.is_first)
    bending *= np.minimum(guides.arc / (SHORT * guides.spacing), 1.0) ** 2
    stretching = np.minimum(young * area * painted[guides.start], per_length * pull * longest / EASED_STRAIN)
    stretching *= np.minimum(guides.arc / (SHORT * guides.spacing), 1.0) ** 2 / guides.arc
    preload = _holding_loads(guides, mass, gravity) * body.settings.sag_free

    damped = max(omega, 0.5 * np.sqrt(pull / longest))  # limp hair swings faster under gravity than it would vibrate
    damping = material.damping_in(body.method) * guides.painted(body, maps.damping)[guides.start]
    relaxation = relaxation_time(damping, damped / (2.0 * np.pi))
    across = 4.0 * (bending + np.linalg.norm(preload[:, :3], axis=1)) / lengths**2
    highest = float(np.sqrt((4.0 * (stretching + across) / (per_length * guides.arc)).max()))
    # A guide's true inertia against twisting is far too small to step. This is the least that the same substeps allow.
    inertia = 2.0 * across * lengths**2 / highest**2
    before = guides.frames[np.arange(len(lengths)) - ~guides.is_first]
    return Groom(
        guides=guides,
        holds=hold_guides(body, guides),
        mass=mass,
        rest_turn=before.inv() * guides.frames,
        inertia=inertia,
        relaxation=relaxation,
        stiffness=np.c_[bending, bending, bending / (1.0 + material.poisson), stretching],
        preload=preload,
        spectrum=Spectrum(highest, float(damped), float(relaxation.max())),
        info=BodyInfo(body.method, whole, len(lengths), float(young), (float(omega / (2.0 * np.pi)),)),
    )


def _holding_loads(guides: Guides, mass: Floats, gravity: Floats) -> Floats:
    """The moment and the tension with which each segment carries the weight of all that is beyond it."""
    last = np.repeat(offsets(guides.counts)[1:], guides.counts)

    def from_the_tip(values: Floats) -> Floats:
        sums = np.r_[np.cumsum(values[::-1], axis=0)[::-1], np.zeros((1, 3))]
        return np.asarray(sums[:-1] - sums[last])

    weights = from_the_tip(np.outer(mass[guides.start + 1], gravity))
    moments = guides.frames.apply(from_the_tip(np.cross(guides.edges, weights)), inverse=True)
    return np.c_[moments, (weights * unit(guides.edges)).sum(axis=1)]
