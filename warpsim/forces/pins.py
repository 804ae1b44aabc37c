"""What a body's pins select. Each method then holds that in its own way: by its nodes, by constraints or by springs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints
from warpsim.errors import InputError, about
from warpsim.geometry.volume import OUTSIDE, Embedding, Volume, embed_nearest
from warpsim.scene.selections import Pin


@dataclass(frozen=True)
class Pinned:
    pin: Pin
    vertices: Ints  # of the visible mesh
    point: Floats  # (0 or 1, 3): where its `point` is held
    pivot: Floats

    def with_nearest(self, points: Floats) -> Ints:
        """The vertices that the pin selects, and then the one nearest to its point."""
        return np.r_[self.vertices, KDTree(points).query(self.point)[1] if len(self.point) else self.vertices[:0]]

    def nodes(self, volume: Volume, *carried: Embedding) -> Flags:
        """The nodes that the pin contains, and those that carry the points which it holds."""
        held = self.pin.contains(volume.nodes)
        for points in carried:
            held[points.nodes[np.abs(points.weights) > 1e-6]] = True
        return held


def select_pins(
    pins: tuple[Pin, ...], points: Floats, hold: Callable[[Floats], Floats], nodes: Floats | None = None
) -> list[Pinned]:
    """`hold` takes (1, 3) points to where the method holds them, or to none. A pin may select only inner `nodes`."""
    found = []
    for index, pin in enumerate(pins):
        chosen = pin.contains(points)
        with about(f"pin[{index}]"):
            if max(pin.vertices, default=0) >= len(points):
                raise InputError(f"vertices: {max(pin.vertices)} is past the last vertex, {len(points) - 1}")
        chosen[list(pin.vertices)] = True
        point = hold(np.array([pin.point])) if pin.point else np.zeros((0, 3))
        places = np.r_[points[chosen] if nodes is None or chosen.any() else nodes[pin.contains(nodes)], point]
        if not len(places):
            low, high = (", ".join(f"{x:.4g}" for x in corner) for corner in (points.min(0), points.max(0)))
            raise InputError(f"pin[{index}] selects nothing; move it onto the body, which spans [{low}] to [{high}]")
        pivot = np.array(pin.pivot or 0.5 * (places.min(axis=0) + places.max(axis=0)))
        found.append(Pinned(pin, np.flatnonzero(chosen), point, pivot))
    return found


def within(nodes: Floats, tets: Ints) -> Callable[[Floats], Floats]:
    """The `hold` of a method that can hold any point of its tetrahedra."""
    return lambda points: points[embed_nearest(points, nodes, tets).weights.min(axis=1) > -OUTSIDE]
