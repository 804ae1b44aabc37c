"""Strain, volume and pose as a body's visible mesh shows them, for methods that have no elements to ask."""

import numpy as np

from warpsim.arrays import Floats, totals
from warpsim.geometry.graphs import ring_links
from warpsim.geometry.soup import area_vectors
from warpsim.scene.resolved import PlacedBody


def surface_strain(body: PlacedBody, points: Floats) -> Floats:
    """At each vertex: about the norm of Green's strain, from the stretch of its edges."""
    a, b = ring_links(body.asset.triangles).T
    rest, now = (np.square(places[a] - places[b]).sum(axis=1) for places in (body.points, points))
    return totals(a, np.abs(now - rest), len(points)) / np.maximum(totals(a, rest, len(points)), 1e-300)


def volume_now(body: PlacedBody, points: Floats, rest_volume: float) -> float:
    """A body whose faces do not enclose its material keeps its volume."""
    triangles = body.asset.triangles
    rest, now = (
        np.einsum("ij,ij", places[triangles[:, 0]] - places.mean(axis=0), area_vectors(places, triangles)) / 3.0
        for places in (body.original.points, points)
    )
    return rest_volume * float(now / rest) if 0.8 < abs(rest) / rest_volume < 1.25 else rest_volume


def rigid_fits(before: Floats, after: Floats, weights: Floats | None = None) -> Floats:
    """(k, 4, 4): Kabsch's, for each of k sets of points."""
    shares = np.ones(before.shape[:2]) if weights is None else weights
    shares = (shares / shares.sum(axis=-1, keepdims=True))[..., None]
    start, end = (shares * before).sum(axis=1), (shares * after).sum(axis=1)
    u, _, vt = np.linalg.svd((shares * (after - end[:, None])).mT @ (before - start[:, None]))
    u[:, :, 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
    fits = np.tile(np.eye(4), (len(u), 1, 1))
    fits[:, :3, :3], fits[:, :3, 3] = u @ vt, end - np.einsum("kij,kj->ki", u @ vt, start)
    return fits
