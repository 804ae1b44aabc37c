"""Parts at rest sleep: they are neither solved for nor tested. Those whose boxes meet sleep and wake together."""

import warp as wp

from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import fetch, put
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.parts import Pairs, Parts

# A single point may move this many times further than a calm part does on average, as a contact sticks and slips.
TWITCH = 8.0


@wp.struct
class Sleep:
    """The arrays have a row for each part, but for the last two, which are single flags."""

    patience: int  # steps of calm before it sleeps
    stir: wp.array[float]  # a part whose RMS move in a step is below this is calm; 0 if it never sleeps
    calm: wp.array[int]  # for how many steps it has been calm
    restless: wp.array[int]  # whether it must be awake, because it moves or is near a restless part
    offered: wp.array[int]
    changed: wp.array[int]
    any_awake: wp.array[int]


@wp.kernel
def hold_still(chunks: wp.array[Chunk], parts: Parts, iterate: Iterate) -> None:
    chunk = chunks[wp.tid()]
    if parts.asleep[chunk.component] != 0:
        for i in range(chunk.start, chunk.stop):
            put(iterate.delta, i, fetch(iterate.drift, i))


@wp.kernel
def find_restless(parts: Parts, boxes: Boxes, sleep: Sleep) -> None:
    """Mark the parts that must be awake. One that follows keyframes or a clip is restless if it moves at all."""
    part = wp.tid()
    restless = boxes.furthest[part] > 0.0
    if part < parts.asleep.shape[0]:
        restless = sleep.calm[part] < sleep.patience or boxes.disturbed[part] != 0
    sleep.restless[part] = int(restless)
    sleep.offered[part] = int(restless)
    if part == 0:
        sleep.changed[0] = 1


@wp.kernel
def offer(threads: int, pairs: Pairs, parts: Parts, sleep: Sleep) -> None:
    """Restlessness spreads to each neighbour. `offer` and `take` alternate until nothing changes."""
    if wp.tid() == 0:
        sleep.changed[0] = 0
    for index in range(wp.tid(), pairs.count[0], threads):
        pair = pairs.pair[index]
        if pair.b >= 0 and pair.a < parts.asleep.shape[0] and sleep.restless[pair.b] != 0:
            wp.atomic_max(sleep.offered, pair.a, 1)


@wp.kernel
def take(parts: Parts, sleep: Sleep) -> None:
    part = wp.tid()
    if sleep.offered[part] != 0:
        parts.asleep[part] = 0
        wp.atomic_max(sleep.changed, 0, 1 - sleep.restless[part])
        sleep.restless[part] = 1


@wp.kernel
def settle(parts: Parts, boxes: Boxes, sleep: Sleep) -> None:
    """At the end of a step, count each part's calm steps, and put to sleep those that are not restless."""
    part = wp.tid()
    move = wp.max(wp.sqrt(boxes.unrest[part]), boxes.furthest[part] / TWITCH)
    calm = move < sleep.stir[part] and boxes.disturbed[part] == 0
    sleep.calm[part] = wp.where(calm or parts.asleep[part] != 0, wp.min(sleep.calm[part] + 1, sleep.patience), 0)
    parts.asleep[part] = 1 - sleep.restless[part]
    wp.atomic_max(sleep.any_awake, 0, sleep.restless[part])
