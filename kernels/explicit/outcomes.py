"""What the host is told of how the small steps went."""

import warp as wp

from warpsim.kernels.contact.contacts import MARGIN
from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.kernels.explicit.impulses import MOST_ITERATIONS, Impulses
from warpsim.kernels.explicit.parts import PartMotions

PINCH_STEPS = 3  # a part that stays sunk for so many steps is pinched; a blow is over sooner


@wp.struct
class Shortcuts:
    """For each dynamic part, the steps that were cut short: ended before they were accurate."""

    steps_per_frame: int
    iterations: wp.array[int]  # the most in a substep of the last frame
    in_frame: wp.array[int]  # whether a step of the last frame was cut short
    sunk: wp.array[int]  # the steps in a row that have ended with it sunk in and the iterations used up
    steps: wp.array[int]  # the steps since the start that were cut short
    crossings: wp.array[int]  # steps since the start in which it was cloth that crossed something


@wp.kernel
def record(
    time: wp.array[wp.float64],
    dt: wp.float64,
    materials: wp.array[ContactMaterial],
    parts: PartMotions,
    impulses: Impulses,
    penetration: wp.array[float],
    crossed: wp.array[float],
    shortcuts: Shortcuts,
) -> None:
    """A step is cut short for a part that needs more substeps than it may have, or stays sunk after all iterations."""
    part = wp.tid()
    world = parts.world[part]
    later = int((wp.int64(wp.round(time[0] / dt)) - wp.int64(1)) % wp.int64(shortcuts.steps_per_frame) != wp.int64(0))
    sunk = impulses.iterations[world] == MOST_ITERATIONS and penetration[part] > MARGIN * materials[part].tolerance
    shortcuts.sunk[part] = wp.where(sunk, shortcuts.sunk[part] + 1, 0)
    pinched = shortcuts.sunk[part] >= PINCH_STEPS
    cut_short = int(parts.asleep[part] == 0 and (pinched or parts.crushed[part] != 0))
    shortcuts.iterations[part] = wp.max(later * shortcuts.iterations[part], impulses.most_iterations[world])
    shortcuts.in_frame[part] = wp.max(later * shortcuts.in_frame[part], cut_short)
    shortcuts.steps[part] = shortcuts.steps[part] + cut_short
    shortcuts.crossings[part] = shortcuts.crossings[part] + int(crossed[part] > 0.0)
