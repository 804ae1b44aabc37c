"""One body prepared on the host: its graph, with its stiffness calibrated, and the ties of its pins."""

from dataclasses import dataclass, replace

import numpy as np

from warpsim.arrays import Floats
from warpsim.cache import cached
from warpsim.fem.calibration import relaxation_time, stiffening
from warpsim.fem.materials import assign_materials
from warpsim.geometry.soup import area_vectors
from warpsim.methods.particles.graph import Graph, build_graph
from warpsim.methods.particles.sampling import sample_body
from warpsim.methods.particles.stiffness import lowest_frequency
from warpsim.methods.particles.ties import PinTies, clamp_rod, tie_pins
from warpsim.methods.particles.touching import SkinProxy, skin_proxy
from warpsim.protocol import BodyInfo
from warpsim.scene.resolved import PlacedBody

# By default, under its own weight. Folds between few particles need stretch: a stiffer shirt would stand upright.
LIMP_STRETCH = {"sheet": 0.1, "curve": 0.01}
THINNEST = 0.15  # of a sheet's ellipsoid for contact, in spacings
COVER = 1.15  # a sheet's ellipsoids are widened so that they leave no holes


@dataclass(frozen=True)
class Prepared:
    """Copies share it: it stands where their original does."""

    graph: Graph
    ties: PinTies
    pivots: list[Floats]
    relaxation: Floats  # of each bond: viscosity over stiffness, s
    shape: Floats  # each ellipsoid's sum of radius^2 axis axis^T, for contact
    area: Floats  # that the wind sees of each
    info: BodyInfo
    solid: bool
    rod: bool  # whether it is a curve that is stiff enough to hold itself out
    tied: bool
    skin: SkinProxy | None  # by which it collides, if not by its ellipsoids
    sag: tuple[Floats, Floats, Floats] | None = None  # the `sag_strains` that a sag-free body starts with

    def start_strain(self, index: int) -> Floats:
        """The bonds' gaps for 0, their bends for 1, and the ties' misses for 2."""
        return self.sag[index] if self.sag else np.zeros((len(self.ties.pin if index == 2 else self.relaxation), 3))


@cached
def prepare_body(body: PlacedBody, gravity: Floats) -> Prepared:
    settings, given, weight = body.settings, body.settings.material, float(np.linalg.norm(gravity))
    samples = sample_body(body)
    materials = assign_materials(body, samples.centre, samples.regions)
    graph = build_graph(samples, materials, body.points, settings.bonds == "ellipsoids")
    ties, pivots = tie_pins(body, graph, given.modulus or 1.0, samples.form == "solid")
    lowest = lowest_frequency(graph, ties)
    young, slowest = given.modulus or 1.0, 0.0
    if given.modulus is None:
        if samples.form == "solid" or given.frequency:
            young = stiffening(body, gravity, lowest) if lowest else 1e6
        else:
            young = given.density * (weight or 9.81) * body.size / LIMP_STRETCH[samples.form]
        graph = graph.stiffened(young)
        ties, lowest = replace(ties, stiffness=young * ties.stiffness), lowest * np.sqrt(young)
    is_rod = samples.form == "curve" and bool(2.0 * np.pi * lowest > np.sqrt((weight or 9.81) / body.size))
    if is_rod:
        graph, ties = clamp_rod(body, graph, ties)
        lowest = lowest_frequency(graph, ties)
    if samples.form != "solid":  # what is limp swings faster under gravity than it would vibrate
        slowest = np.sqrt(weight / body.size) / (2.0 * np.pi)
    relaxation = relaxation_time(graph.damping[graph.bonds.pairs].mean(axis=1), max(lowest, slowest) or 1.0)

    squares, axes = np.linalg.eigh(5.0 * graph.spread)
    squares[:, 1:] *= COVER**2 if samples.form == "sheet" else 1.0
    squares = np.maximum(squares, (THINNEST * graph.spacing) ** 2 * (samples.form == "sheet") + 1e-4 * squares[:, 2:])
    surface = np.linalg.norm(area_vectors(body.points, body.asset.triangles), axis=1).sum()
    area = graph.volume / graph.volume.sum() * surface * (1.0 if samples.form == "sheet" else 0.45)
    info = BodyInfo("particles", float(graph.mass.sum()), len(graph.mass), young, (float(lowest),) if lowest else ())
    shape = (axes * squares[:, None]) @ axes.mT
    skin = skin_proxy(body, graph) if body.exact and samples.form != "sheet" else None
    return Prepared(
        graph, ties, pivots, relaxation, shape, area, info, samples.form == "solid", is_rod, body.tied, skin
    )
