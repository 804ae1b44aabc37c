"""A tree of boxes over each part's triangles. It is built at rest, and bounded again in every check."""

from collections.abc import Sequence

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.geometry.hierarchy import Hierarchy, halve
from warpsim.kernels.core import trees
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import assemble, upload, upload_records

PATCH_SIZE = 12  # a node with fewer items is a patch
LIMB_SIZE = 200  # and the largest with fewer than these is a limb, round which a method may keep a sphere


def largest_under(shape: Hierarchy, size: int) -> Ints:
    large = np.flatnonzero(shape.size >= size)
    tops = np.r_[shape.roots[:-1][np.diff(shape.roots) > 0], large + 1, large + 2 * (shape.size[large] // 2)]
    return np.setdiff1d(tops, large)


class BoxTrees:
    def __init__(self, places: Floats, part: Ints, by_spheres: Sequence[bool]) -> None:
        """`by_spheres` says for each part whether its method bounds its limbs."""
        shape = halve(places, part, len(by_spheres))
        large, patches = np.flatnonzero(shape.size >= PATCH_SIZE), largest_under(shape, PATCH_SIZE)
        # Each patch is followed by its items, in place of its subtree.
        length = np.zeros(len(shape.size), np.int64)
        length[large], length[patches] = 1, 1 + shape.size[patches]
        new = np.r_[0, np.cumsum(length)]
        self.patch = np.repeat(np.arange(len(patches)), shape.size[patches])[np.argsort(shape.order)]
        leaf = new[patches][self.patch] + 1 + np.argsort(shape.order) - shape.start[patches][self.patch]
        item, skip = np.full(new[-1], -1), np.arange(new[-1]) + 1
        item[leaf], item[new[patches]] = np.arange(len(leaf)), -2 - np.arange(len(patches))
        for nodes in (large, patches):
            skip[new[nodes]] = new[nodes + 2 * shape.size[nodes] - 1]
        self.tree = assemble(
            trees.Tree,
            root=upload(new[shape.roots], int),
            leaf=upload(leaf, int),
            patches=upload(new[patches], int),
            boxes=upload_records(trees.TreeNode, skip=skip, item=item),
        )
        limbs = largest_under(shape, LIMB_SIZE)
        given = np.array(by_spheres)[part[shape.order[shape.start[limbs]]]]
        self.sphere = np.where(given, np.cumsum(given) - 1, -1)[np.searchsorted(limbs, patches, "right") - 1]
        height = np.ceil(np.log2(shape.size[large] / (PATCH_SIZE - 1)))
        self._levels = [upload(new[large][height == level], int) for level in np.unique(height)]

    def bound(self) -> None:
        """Refit the trees from the leaves up, once the patches have their boxes."""
        for level in self._levels:
            launch(trees.refit, len(level), [level, self.tree])
