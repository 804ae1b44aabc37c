"""Trees over items in space, by cutting across the longest side."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints, offsets, ranks


@dataclass(frozen=True)
class Hierarchy:
    """A tree for each group, end to end in depth-first order: a node of n items spans the next 2 n - 1 nodes."""

    order: Ints  # the items, so that each node's are consecutive
    start: Ints  # each node's first place in `order`
    size: Ints
    roots: Ints  # of each group, and one past the last node


def halve(places: Floats, group: Ints, groups: int) -> Hierarchy:
    """Each tree depends only on its own group's items."""
    order, counts = np.argsort(group, kind="stable"), np.bincount(group, minlength=groups)
    roots = offsets(np.maximum(2 * counts - 1, 0))
    starts, sizes = np.zeros((2, roots[-1]), np.int64)
    node, start, size = (column[counts > 0] for column in (roots[:-1], offsets(counts)[:-1], counts))
    while len(node):
        starts[node], sizes[node] = start, size
        node, start, size = node[size > 1], start[size > 1], size[size > 1]
        _sort_runs(order, places, start, size)
        half = size // 2
        node, start, size = np.r_[node + 1, node + 2 * half], np.r_[start, start + half], np.r_[half, size - half]
    return Hierarchy(order, starts, sizes, roots)


def nested_order(places: Floats, group: Ints, width: int) -> Ints:
    """The items by group, so that in a group each run of `width` is close together, and each run of those runs."""
    order, size = np.argsort(group, kind="stable"), np.bincount(group)
    start = offsets(size)[:-1]
    while (large := size > width).any():
        start, size = start[large], size[large]
        _sort_runs(order, places, start, size)
        powers = width ** np.arange(31 // (width.bit_length() - 1))
        run = powers[np.searchsorted(powers, size) - 1]  # the longest that is shorter than the whole
        half = -(-size // run) // 2 * run
        start, size = np.r_[start, start + half], np.r_[half, size - half]
    return order


def _sort_runs(order: Ints, places: Floats, start: Ints, size: Ints) -> None:
    """Sort each run of `order` along its longest side."""
    if len(start):
        slots, first = np.repeat(start, size) + ranks(size), offsets(size)[:-1]
        owner = np.repeat(np.arange(len(start)), size)
        centres = places[order[slots]]
        axis = (np.maximum.reduceat(centres, first) - np.minimum.reduceat(centres, first)).argmax(axis=1)
        order[slots] = order[slots][np.lexsort((centres[np.arange(len(centres)), axis[owner]], owner))]
