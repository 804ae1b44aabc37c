"""A sheet's stiffnesses in small steps, and how fast it can vibrate with them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from warpsim.arrays import Floats, totals
from warpsim.explicit.masses import evened_masses, highest_frequency, row_sums
from warpsim.explicit.mechanics import AT_REST, Spectrum
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.kernels.cloth.bending import SHARP
from warpsim.kernels.cloth.stretching import HARDENING
from warpsim.methods.cloth.hinges import Hinges, weighted_rows
from warpsim.methods.cloth.readings import weave_strains
from warpsim.methods.cloth.sheet import Sheet

FASTEST_WAVE = 120.0  # m/s along a yarn, past which it is eased. A metre of it then stretches 0.07% under its weight.
STOP_LOAD = 250.0  # m/s^2 at which the stop's first slope would let the whole sheet's mass double its limit
STOP_HARDENING = 0.5  # limits past the limit, at which the stop bears twice its linear stress
# Limits past the limit, from which it hardens no more. Skinning can stretch what is worn by any amount.
HARDEST, WORN_HARDEST = 3.0, 1.0
RELAXATION, CALMED = 2e-3, 25.0  # s, of the yarns; and rad/s, the mode for which that is a plain viscosity
VISCOUS_FOLD = 3.0  # the most that the viscous spring of a fold is stiffer than the elastic one
SHARPEST = 0.2  # see kernels.cloth.bending; a fold of 0.8 radians
DRAINED, TAUT_HOLD = 2500.0, 2.5  # 1/s, and radians of the fastest stretch; see `_longest_hold`
TAUT_RADIANS = 1.5  # of the fastest wave that the mean tension carries, for which bending may be held
HINGE_SPREAD = 10.0  # see `Hinges.of`


@dataclass(frozen=True)
class SheetVibration:
    """Copies share it."""

    sheet: Sheet
    eased: Floats  # each triangle's moduli at no strain, as in kernels.cloth.stretching
    stop: float
    hardest: float
    hinges: Hinges
    mass: Floats
    weights: Floats  # per triangle: its stiffness at rest, and per unit of an isotropic modulus times the area
    stiffness_share: Floats  # as in explicit.mechanics.Mechanics
    spectrum: Spectrum
    longest_hold: float  # s, for which its bending forces may be held
    taut_hold: float  # as in kernels.cloth.folding

    @staticmethod
    def of(sheet: Sheet, dt: float) -> "SheetVibration":
        fabric, count = sheet.fabric, len(sheet.nodes)
        eased = np.minimum(sheet.moduli, fabric.density * FASTEST_WAVE**2)
        stiffness = _stretch_stiffness(sheet, eased)
        bounds, links = row_sums(stiffness) * sheet.free, adjacency(count, ring_links(sheet.triangles))
        mass = evened_masses(sheet.nodes, sheet.mass, bounds, links, sheet.part)
        root = sparse.diags_array(np.repeat(mass, 3) ** -0.5)
        stretching = highest_frequency(sparse.csr_array(root @ stiffness @ root), np.repeat(sheet.free, 3))
        hinges = Hinges.of(sheet, min(fabric.damping / dt, VISCOUS_FOLD), HINGE_SPREAD)
        bending = _bending_frequency(hinges, sheet.free / np.sqrt(mass))
        highest = float(np.hypot(stretching, bending))

        slopes = np.square(sheet.gradients).sum(axis=(1, 2))
        at_rest = sheet.areas * slopes * (eased[:, :2].max(axis=1) + eased[:, 2])
        around = totals(sheet.triangles.ravel(), np.repeat(at_rest, 3))
        nearness = np.minimum(bounds / mass, stretching**2) / (highest or 1.0) ** 2
        return SheetVibration(
            sheet,
            eased,
            fabric.density * STOP_LOAD * float(np.ptp(sheet.nodes, axis=0).max()) / sheet.limit,
            sheet.limit * (WORN_HARDEST if sheet.worn else HARDEST),
            hinges,
            mass,
            np.c_[at_rest, slopes],
            nearness / around,
            Spectrum(highest, CALMED, RELAXATION),
            min(_longest_hold(bending, stretching), dt),
            TAUT_RADIANS / (stretching or 1.0),
        )

    @property
    def fold_lag(self) -> float:
        """s, of the fold that a hinge's viscous spring draws toward."""
        return self.sheet.fabric.damping / self.hinges.viscosity if self.hinges.viscosity else 1.0

    def model(self) -> Floats:
        """The rows of kernels.cloth.stretching."""
        sheet = self.sheet
        moduli = sheet.areas[:, None] * np.c_[self.eased, sheet.moduli, np.full(len(sheet.areas), self.stop)]
        limit = np.tile([sheet.limit, (STOP_HARDENING * sheet.limit) ** -2.0, self.hardest], (len(moduli), 1))
        return np.c_[sheet.gradients[:, :, 1:].reshape(-1, 4), moduli, limit, self.weights]

    def energy(self, nodes: Floats, creases: Floats | None) -> float:
        strains, true = np.square(weave_strains(self.sheet, nodes)), self.sheet.moduli
        hardening = np.minimum(strains[:, :3], HARDENING**2 * (true / self.eased - 1.0))
        yarns = (hardening + hardening**2 / (2.0 * HARDENING**2)) * self.eased + (strains[:, :3] - hardening) * true
        excess = np.sqrt(strains[:, 3:])
        bent = np.minimum(excess, self.hardest)
        harder = (
            bent**2 * (3.0 * excess**2 - 4.0 * excess * bent + 1.5 * bent**2) / (STOP_HARDENING * self.sheet.limit) ** 2
        )
        stop = self.stop * (excess**2 + harder).sum(axis=1)
        return 0.5 * float(self.sheet.areas @ (yarns.sum(axis=1) + stop)) + self.hinges.energy(nodes, SHARPEST, creases)


def _longest_hold(bending: float, stretching: float) -> float:
    """For how long the bending force may be held constant, from the highest frequencies of bending and of stretching.

    Besides its own limit of stability, held bending feeds the waves that tension makes too fast for it, at a rate of
    about bending^2 hold. So either that is slower than viscosity drains them, or the hold is short enough for them.
    """
    if not bending:
        return np.inf
    return min(2.0 * np.sqrt(AT_REST) / bending, max(DRAINED / bending**2, TAUT_HOLD / (stretching or 1.0)))


def _stretch_stiffness(sheet: Sheet, moduli: Floats) -> sparse.csr_array:
    """The Hessian at rest, from the slopes of the three strains."""
    yarns, gradients = sheet.gradients @ sheet.nodes[sheet.triangles], sheet.gradients
    unknowns = (3 * sheet.triangles[:, :, None] + np.arange(3)).reshape(-1, 9)

    def slope(of: int, along: int) -> Floats:
        return (gradients[:, of, :, None] * yarns[:, along, None]).reshape(-1, 9)

    strains = zip((slope(0, 0), slope(1, 1), slope(0, 1) + slope(1, 0)), moduli.T, strict=True)
    rows = sparse.vstack([weighted_rows(unknowns, rows, k * sheet.areas, 3 * len(sheet.nodes)) for rows, k in strains])
    return sparse.csr_array(rows.T @ rows)


def _bending_frequency(hinges: Hinges, inverse_root_mass: Floats) -> float:
    """rad/s, with every hinge as stiff as a sharp fold makes it."""
    count = len(inverse_root_mass)
    folds = hinges.folds_by_lifts(count) @ sparse.diags_array(inverse_root_mass)
    if not abs(folds).sum():
        return 0.0
    factor = splu(sparse.csc_array(hinges.compliance), "MMD_AT_PLUS_A", 0.0)
    sharp = 30.0 / 16.0 * SHARP * SHARPEST**4 / (1.0 + hinges.viscosity)  # the second derivative of SHARP t^6, by 4 t
    matrix = LinearOperator(
        (count, count), lambda x: folds.T @ (factor.solve(folds @ x) + sharp * (folds @ x)), dtype=float
    )
    start = np.random.default_rng(0).normal(size=count)
    return float(np.sqrt(eigsh(matrix, 1, which="LA", v0=start, tol=1e-2, return_eigenvectors=False)[0]))
