"""The trees over the parts' patches."""

import numpy as np
import warp as wp

from warpsim.arrays import Ints, offsets, ranks
from warpsim.kernels.collision import tree as kernels
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.octets import EIGHT, MovingBoxes
from warpsim.runtime.device import assemble, upload, upload_records


class PatchTrees:
    def __init__(self, patch_counts: Ints) -> None:
        """For parts with so many patches. Each node has the next eight of the nodes or the patches below it."""
        first_patch, root = offsets(patch_counts), np.full(len(patch_counts), -1)
        below, first_below = patch_counts, first_patch[:-1]  # per part
        levels: list[dict[str, Ints]] = []
        self._starts = [0]
        while below.any():
            counts = np.maximum(-(-below // EIGHT), not levels)  # every part has a root
            part, place, width = np.repeat(np.arange(len(counts)), counts), EIGHT * ranks(counts), EIGHT ** len(levels)
            levels.append(
                {
                    "first_child": first_below[part] + place,
                    "children": np.minimum(below[part] - place, EIGHT),
                    "first_patch": first_patch[part] + width * place,
                    "patches_per_child": np.full(len(part), width),
                    "part": part,
                }
            )
            first_below = self._starts[-1] + offsets(counts)[:-1]
            root, below = np.where(counts == 1, first_below, root), np.where(counts == 1, 0, counts)
            self._starts.append(self._starts[-1] + len(part))
        columns = {name: np.concatenate([level[name] for level in levels]) for name in levels[0]}
        place, patches = ranks(columns["children"]), first_patch[-1]
        parent = np.repeat(np.arange(self._starts[-1]), columns["children"])
        slots, child = EIGHT * parent + place, columns["first_child"][parent] + place  # the patches come first
        node_slots = np.full(self._starts[-1], -1)
        node_slots[child[patches:]] = slots[patches:]
        self.tree = assemble(
            kernels.PatchTree,
            root=upload(root, int),
            slot=upload(slots[:patches], int),
            branches=upload_records(kernels.Branch, slot=node_slots, **columns),
            boxes=wp.zeros(len(node_slots), MovingBoxes),
        )

    def refit(self, moved_parts: wp.array) -> None:
        """From the bottom up, once the patches of these parts have their boxes."""
        for first, stop in zip(self._starts, self._starts[1:-1], strict=False):
            launch(kernels.refit, stop - first, [first, moved_parts, self.tree])
