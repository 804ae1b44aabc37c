"""Parts at rest sleep: they are neither stepped nor tested. Neighbours sleep and wake together."""

import warp as wp

from warpsim.kernels.collision.neighbours import Neighbours
from warpsim.kernels.explicit.parts import PartMotions, local_speed

TWITCH = 8.0  # times its calm speed at which a single point may move, as a contact sticks and slips


@wp.struct
class Rest:
    """Per dynamic part, but for the first and the last two."""

    patience: int  # steps of calm before it sleeps
    calm_speed: wp.array[float]  # 0 if it never sleeps
    calm: wp.array[int]  # steps
    restless: wp.array[int]  # whether it, or one that it is near through others, must be awake
    offered: wp.array[int]
    spreading: wp.array[int]
    any_awake: wp.array[int]


@wp.kernel
def find_restless(parts: PartMotions, near: Neighbours, rest: Rest) -> None:
    """What follows keyframes or a clip disturbs its neighbours if it moves at all."""
    part = wp.tid()
    disturbed = near.disturbed[part] != 0
    for k in range(near.count[part]):
        other = near.pairs[part, k].other
        if other >= parts.dynamic and other < parts.world.shape[0]:
            disturbed = disturbed or local_speed(other, parts) > 0.0
    if disturbed:
        rest.calm[part] = 0
    restless = int(rest.calm[part] < rest.patience)
    rest.restless[part] = restless
    rest.offered[part] = restless
    parts.asleep[part] = parts.asleep[part] * (1 - restless)
    wp.atomic_max(rest.spreading, 0, 1 - restless)


@wp.kernel
def offer(near: Neighbours, rest: Rest) -> None:
    part = wp.tid()
    if part == 0:
        rest.spreading[0] = 0
    for k in range(near.count[part]):
        other = near.pairs[part, k].other
        if other < rest.calm.shape[0]:
            wp.atomic_max(rest.offered, other, rest.restless[part])
            wp.atomic_max(rest.offered, part, rest.restless[other])


@wp.kernel
def take(parts: PartMotions, rest: Rest) -> None:
    part = wp.tid()
    wp.atomic_max(rest.spreading, 0, rest.offered[part] - rest.restless[part])
    rest.restless[part] = rest.offered[part]
    parts.asleep[part] = parts.asleep[part] * (1 - rest.offered[part])


@wp.kernel
def count_calm(parts: PartMotions, rest: Rest) -> None:
    """At the end of a step, count for how long each part has been calm. One that falls asleep is stopped by the next
    step.
    """
    part = wp.tid()
    speed = wp.max(wp.length(wp.vec3(parts.velocity[part])), local_speed(part, parts) / TWITCH)
    if parts.asleep[part] == 0:
        rest.calm[part] = wp.where(speed < rest.calm_speed[part], wp.min(rest.calm[part] + 1, rest.patience), 0)
        parts.asleep[part] = 1 - rest.restless[part]
        wp.atomic_max(rest.any_awake, 0, 1)
