"""The surface by which a sheet collides."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from warpsim.contact.surface import ContactPart, Surface
from warpsim.geometry.proxy import Proxy
from warpsim.kernels.contact.contacts import MARGIN
from warpsim.methods.cloth.sheet import Sheet
from warpsim.scene.resolved import PlacedBody

COARSE = 1.5  # nodes for each visible vertex, from which the visible faces may cut across the simulated ones
# A wearer that snags its garment would stretch it without end, so the garment slips through instead. That is at the
# pull which would give a strip of it, one edge wide and of its whole length, this acceleration, m/s^2.
SNAG = 1000.0


def sheet_surface(body: PlacedBody, sheet: Sheet, lined: bool) -> tuple[Surface, sparse.csr_array]:
    """A sheet's surface, and the matrix from its nodes to that surface's points. If `lined`, a coarse visible mesh
    collides too, with all but its own sheet.
    """
    kind, count = ContactPart.of_cloth(body, sheet.spacing), len(sheet.nodes)
    if body.worn:
        kind = replace(kind, most_force=SNAG * sheet.fabric.density * body.size * sheet.spacing)
    weights, triangles, part = sparse.csr_array(sparse.eye_array(count)), sheet.triangles, sheet.part
    thickness = np.zeros(count)
    np.maximum.at(thickness, sheet.visible.nodes, np.abs(sheet.heights)[:, None])
    if lined and count > COARSE * len((soup := sheet.shown).points):
        shown = sheet.visible[soup.originals()]
        weights, triangles = (
            sparse.csr_array(sparse.vstack([weights, shown.matrix(count)])),
            np.r_[triangles, count + soup.triangles],
        )
        part, thickness = np.r_[part, part[shown.nodes[:, 0]]], np.pad(thickness, (0, len(shown)))
    thickness += 0.5 * max((body.settings.thickness or 0.0) - MARGIN * kind.tolerance, 0.0)
    settings = body.original.settings
    points = (weights @ sheet.start - settings.position) @ settings.turn
    two_sided, lining = np.ones(len(triangles), bool), len(triangles) - len(sheet.triangles)
    proxy = Proxy(points, triangles, two_sided, thickness, np.arange(len(points)), lining=lining)
    return replace(Surface.of(proxy, kind, part, sheet.part[-1] + 1), stitches=sheet.stitches), weights
