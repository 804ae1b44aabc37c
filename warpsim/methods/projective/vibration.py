"""How fast a body's flesh can vibrate, which sets the length of its small steps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, totals
from warpsim.cache import cached
from warpsim.explicit.masses import evened_masses, highest_frequency, row_sums
from warpsim.explicit.mechanics import Spectrum
from warpsim.fem.elasticity import Elasticity
from warpsim.methods.projective.body import TetBody


@dataclass(frozen=True)
class FleshVibration:
    """Copies share it."""

    spectrum: Spectrum
    mass: Floats
    stiffness_share: Floats  # as in explicit.mechanics.Mechanics
    element_weight: Floats  # about each element's stiffness


@cached
def flesh_vibration(body: TetBody, h: float) -> FleshVibration:
    volume, count = body.volume, len(body.mass)
    mu, lam = (body.weight * body.kept_stiffness(h) * modulus for modulus in body.materials.lame())
    elasticity = Elasticity.of(
        volume.nodes, volume.tets, volume.cells, mu, lam, body.body.settings.elements == "enhanced"
    )
    stiffness, free = elasticity.stiffness(count), body.pin < 0
    corners = elasticity.corners[elasticity.mu > 0]
    weight = (elasticity.mu * np.square(elasticity.gradients).sum(axis=(1, 2)))[elasticity.mu > 0]
    places = corners.ravel(), np.repeat(np.arange(len(corners)), corners.shape[1])
    incidence = sparse.csr_array((np.ones(corners.size), places), (count, len(corners)))
    bounds = row_sums(stiffness) * free
    mass = evened_masses(volume.nodes, body.mass, bounds, sparse.csr_array(incidence @ incidence.T), body.component)
    root = sparse.diags_array(np.repeat(mass, 3) ** -0.5)
    highest = highest_frequency(sparse.csr_array(root @ stiffness @ root), np.repeat(free, 3))
    nearness = np.minimum(bounds / mass / (highest or 1.0) ** 2, 1.0)
    around = totals(corners.ravel(), np.repeat(weight, corners.shape[1]), count)
    lowest = 2.0 * np.pi * min(body.info.frequencies_hz, default=0.0)
    spectrum = Spectrum(highest, lowest, float(body.relaxation.max()))
    return FleshVibration(spectrum, mass, nearness / np.maximum(around, 1e-30), weight)
