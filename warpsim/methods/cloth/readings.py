"""The strains of a sheet, on the host."""

import numpy as np

from warpsim.arrays import Floats, totals
from warpsim.methods.cloth.sheet import Sheet


def _metrics(sheet: Sheet, nodes: Floats) -> Floats:
    yarns = sheet.gradients @ nodes[sheet.triangles]
    return yarns @ yarns.mT


def strain_at_nodes(sheet: Sheet, nodes: Floats) -> Floats:
    strain, corners = 0.5 * np.linalg.norm(_metrics(sheet, nodes) - np.eye(2), axis=(1, 2)), sheet.triangles.ravel()
    return totals(corners, np.repeat(strain, 3)) / np.bincount(corners)


def weave_strains(sheet: Sheet, nodes: Floats) -> Floats:
    """Each triangle's strains: along the weave, across it, in shear, and past the limit in the greater and the lesser
    principal stretch.
    """
    c = _metrics(sheet, nodes)
    excess = np.sqrt(np.linalg.eigvalsh(np.nan_to_num(c))[:, ::-1].clip(0.0)) - (1.0 + sheet.limit)
    return np.c_[np.sqrt(c[:, [0, 1], [0, 1]]) - 1.0, c[:, 0, 1], excess.clip(0.0)]
