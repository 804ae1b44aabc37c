"""A tree of boxes over each part's triangles or edges. It is built at rest, and bounded again in every step."""

from collections.abc import Sequence

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.device import assemble, upload, upload_records
from warpsim.geometry.hierarchy import halve
from warpsim.kernels import trees

SPHERE_SIZE = 12  # a method that bounds its own tree does so for the nodes with at least this many items


class BoxTrees:
    def __init__(self, places: Floats, part: Ints, by_spheres: Sequence[bool]) -> None:
        """`by_spheres` says for each part whether its method bounds its larger nodes."""
        shape = halve(places, part, len(by_spheres))
        is_leaf, nodes = shape.size == 1, np.arange(len(shape.size))
        item = np.where(is_leaf, shape.order[shape.start], -1)
        self.tree = assemble(
            trees.Tree,
            root=upload(shape.roots, int),
            leaf=upload(nodes[is_leaf][np.argsort(item[is_leaf])], int),
            boxes=upload_records(trees.Box, skip=nodes + 2 * shape.size - 1, item=item),
        )
        owner = part[shape.order[shape.start]]
        given = np.array(by_spheres)[owner] & (shape.size >= SPHERE_SIZE)
        self._given = upload(np.c_[nodes, owner][given], wp.vec2i)
        height = np.where(given, 0, np.ceil(np.log2(shape.size)))
        self._levels = [upload(nodes[height == level], int) for level in np.unique(height[height > 0])]

    def bound(self, spheres: wp.array, stray: wp.array) -> None:
        """Once the leaves have their boxes."""
        for level in self._levels:
            wp.launch(trees.refit, len(level), [level, self.tree])
        wp.launch(trees.box_spheres, len(self._given), [self._given, spheres, stray, self.tree])
