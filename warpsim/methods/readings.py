"""Strain and volume as a body's visible mesh shows them, for methods that have no elements to ask."""

import numpy as np

from warpsim.arrays import Floats, totals
from warpsim.geometry.graphs import ring_links
from warpsim.geometry.soup import area_vectors
from warpsim.scene.placement import PlacedBody


def surface_strain(body: PlacedBody, points: Floats) -> Floats:
    """At each vertex: about the norm of Green's strain, from the stretch of its edges."""
    a, b = ring_links(body.asset.triangles).T
    rest, now = (np.square(own[a] - own[b]).sum(axis=1) for own in (body.points, points))
    return totals(a, np.abs(now - rest), len(points)) / np.maximum(totals(a, rest, len(points)), 1e-300)


def volume_now(body: PlacedBody, points: Floats, rest_volume: float) -> float:
    """A body whose faces do not enclose its material keeps its volume."""
    triangles = body.asset.triangles
    rest, now = (
        np.einsum("ij,ij", own[triangles[:, 0]] - own.mean(axis=0), area_vectors(own, triangles)) / 3.0
        for own in (body.original.points, points)
    )
    return rest_volume * float(now / rest) if 0.5 < abs(rest) / rest_volume < 2.0 else rest_volume
