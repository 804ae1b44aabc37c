"""Cloth's forces in the implicit step: the tables of kernels.cloth.membrane, and its hinges."""

from dataclasses import dataclass

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints
from warpsim.kernels.cloth import membrane
from warpsim.kernels.cloth.bending import Folds
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.methods.cloth.hinges import DeviceHinges, Hinges, weighted_rows
from warpsim.methods.cloth.readings import weave_strains
from warpsim.methods.cloth.sheet import Sheet
from warpsim.runtime.device import upload_records

RELAXATION = 2e-3  # s, of the yarns: it stills their ringing, and slows no fold
# Past the limit it is as stiff as a step can afford: at least so many times its yarns, or so that a wave crosses so
# many edges in a step.
STOP, STOP_REACH = 10.0, 32.0
SHARPEST = 1.0  # see kernels.cloth.bending; no fold is sharper


@dataclass(frozen=True)
class Shell:
    """One sheet's constants for the implicit step. The matrices act on each axis alike, and include the viscosity."""

    sheet: Sheet
    stiffness: Floats  # per triangle, as in kernels.cloth.membrane.Weave
    hinges: Hinges
    stretching: sparse.csr_array
    bending: sparse.csr_array

    @staticmethod
    def of(sheet: Sheet, dt: float) -> "Shell":
        fabric, count = sheet.fabric, len(sheet.nodes)
        stop = max(STOP * sheet.moduli.max(), fabric.density * (STOP_REACH * sheet.spacing / dt) ** 2)
        moduli = np.maximum(sheet.moduli, 2.0 * sheet.moduli[:, 2:])
        along, across = (
            weighted_rows(sheet.triangles, sheet.gradients[:, k], sheet.areas * moduli[:, k], count) for k in range(2)
        )
        hinges = Hinges.of(sheet, fabric.damping / dt)
        folds = hinges.folds_by_lifts(count)
        stretching = sparse.csr_array(along.T @ along) + sparse.csr_array(across.T @ across)
        stiffness = sheet.areas[:, None] * np.insert(sheet.moduli, 3, stop, axis=1)
        return Shell(sheet, stiffness, hinges, stretching * (1.0 + RELAXATION / dt), sparse.csr_array(folds.T @ folds))

    def energy(self, nodes: Floats, creases: Floats | None) -> float:
        stretching = 0.5 * (self.stiffness * weave_strains(self.sheet, nodes)[:, :4] ** 2).sum()
        return float(stretching) + self.hinges.energy(nodes, SHARPEST, creases)


class DeviceShells:
    def __init__(self, shells: list[Shell], first_node: Ints, first_part: Ints, dt: float, awake: wp.array) -> None:
        self._awake, self.viscosity, sheets = awake, RELAXATION / dt, [shell.sheet for shell in shells]
        gradients = np.concatenate([sheet.gradients for sheet in sheets])
        self.panels = upload_records(
            membrane.Weave,
            nodes=np.concatenate([sheet.triangles + first_node[i] for i, sheet in enumerate(sheets)]),
            part=np.concatenate([sheet.part[sheet.triangles[:, 0]] + first_part[i] for i, sheet in enumerate(sheets)]),
            along=gradients[:, 0],
            across=gradients[:, 1],
            stiffness=np.concatenate([shell.stiffness for shell in shells]),
            limit=np.concatenate([np.full(len(sheet.areas), 1.0 + sheet.limit) for sheet in sheets]),
        )
        self._yarns = wp.zeros(len(self.panels), membrane.Yarns)
        self.hinges = DeviceHinges([shell.hinges for shell in shells], first_node, first_part, SHARPEST)

    @property
    def folds(self) -> Folds:
        return self.hinges.folds

    def remember(self, start: wp.array) -> None:
        launch(membrane.remember, len(self.panels), [self.panels, start, self._yarns])
        self.hinges.remember(start)

    def add_gradient(self, start: wp.array, delta: wp.array, gradient: wp.array, everywhere: bool = False) -> None:
        """In the parts that are awake, or `everywhere`."""
        threads, awake = strided_threads(len(self.panels)), wp.ones_like(self._awake) if everywhere else self._awake
        arguments = [threads, self.panels, self._yarns, self.viscosity, awake, delta, gradient]
        launch(membrane.add_gradient, threads, arguments)
        self.hinges.measure(awake, start, delta)
        self.hinges.add_gradient(awake, gradient)
