"""The strain and the stored energy of a sheet, on the host."""

import numpy as np
from scipy.sparse.linalg import cg

from warpsim.arrays import Floats, totals
from warpsim.kernels.cloth.bending import SHARP
from warpsim.methods.cloth.sheet import Sheet
from warpsim.methods.cloth.shell import Shell, dihedrals


def _metrics(sheet: Sheet, nodes: Floats) -> Floats:
    yarns = sheet.gradients @ nodes[sheet.triangles]
    return yarns @ yarns.mT


def strain_at_nodes(sheet: Sheet, nodes: Floats) -> Floats:
    strain, corners = 0.5 * np.linalg.norm(_metrics(sheet, nodes) - np.eye(2), axis=(1, 2)), sheet.triangles.ravel()
    return totals(corners, np.repeat(strain, 3)) / np.bincount(corners)


def stored_energy(sheet: Sheet, shell: Shell, nodes: Floats) -> float:
    c = _metrics(sheet, nodes)
    excess = np.sqrt(np.linalg.eigvalsh(np.nan_to_num(c))[:, 1]) - shell.panels["limit"]
    strains = np.c_[np.sqrt(c[:, [0, 1], [0, 1]]) - 1.0, c[:, 0, 1], excess.clip(0.0)]
    hinges = shell.hinges
    turns = np.exp(1j * dihedrals(nodes, hinges["nodes"])) / (hinges["rest"] @ [1.0, 1j])
    t, scale = np.tan(0.25 * np.angle(turns)), hinges["scale"] * np.sqrt(1.0 - hinges["viscosity"])
    load = 4.0 * scale * t * (1.0 - t**2)
    folding = load @ cg(shell.compliance, load, maxiter=50)[0] + 2.0 * SHARP * scale**2 @ t**6 if len(load) else 0.0
    return 0.5 * float((shell.panels["stiffness"] * strains**2).sum() + folding)
