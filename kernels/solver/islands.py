"""Islands of touching parts: each part takes the lowest label among its neighbours until none changes."""

import warp as wp

from warpsim.kernels.solver.parts import Pairs, Parts


@wp.kernel
def separate(parts: Parts, offered: wp.array[int], changed: wp.array[int]) -> None:
    part = wp.tid()
    parts.island[part] = part
    offered[part] = part
    if part == 0:
        changed[0] = 1


@wp.kernel
def offer_labels(threads: int, pairs: Pairs, parts: Parts, offered: wp.array[int], changed: wp.array[int]) -> None:
    if wp.tid() == 0:
        changed[0] = 0
    for index in range(wp.tid(), pairs.count[0], threads):
        pair = pairs.pair[index]
        if pairs.touching[index] != 0 and pair.b >= 0 and wp.max(pair.a, pair.b) < offered.shape[0]:
            wp.atomic_min(offered, pair.a, parts.island[pair.b])
            wp.atomic_min(offered, pair.b, parts.island[pair.a])


@wp.kernel
def take_labels(offered: wp.array[int], parts: Parts, changed: wp.array[int]) -> None:
    part = wp.tid()
    if offered[part] < parts.island[part]:
        parts.island[part] = offered[part]
        wp.atomic_max(changed, 0, 1)
