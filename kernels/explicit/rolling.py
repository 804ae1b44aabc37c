"""The static rolling friction of kernels.contact.rolling, as one angular impulse when a step begins."""

import warp as wp

from warpsim.kernels.contact.rolling import FADED, GYRATION, at_most
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.explicit.frames import TurningFrames, set_momentum
from warpsim.kernels.explicit.nodes import LumpedNodes


@wp.struct
class Spins:
    """Per dynamic part, about its centre of mass."""

    free: wp.array[int]
    mass: wp.array[float]
    friction: wp.array[float]  # the slope on which it stays
    hold: wp.array[float]  # the sum of friction times impulse in the last step, from what no impulse moves
    inertia: wp.array[wp.mat33]  # these two are left at zero
    momentum: wp.array[wp.vec3]
    brake: wp.array[wp.vec3]  # the change of its spin


@wp.kernel
def add_nodes(chunks: wp.array[Chunk], nodes: LumpedNodes, spins: Spins) -> None:
    chunk = chunks[wp.tid()]
    if spins.hold[chunk.component] > 0.0 and spins.free[chunk.component] != 0:
        second = wp.mat33()
        momentum = wp.vec3()
        for i in range(chunk.start, chunk.stop):
            arm = xyz(fetch(nodes.position, i))
            second += wp.outer(arm, arm / nodes.inverse_mass[i])
            momentum += wp.cross(arm / nodes.inverse_mass[i], xyz(fetch(nodes.velocity, i)))
        wp.atomic_add(spins.inertia, chunk.component, wp.diag(wp.vec3(wp.trace(second))) - second)
        wp.atomic_add(spins.momentum, chunk.component, momentum)


@wp.func(inline=True)
def inertia_of(frame: int, frames: TurningFrames) -> wp.mat33:
    size = wp.trace(frames.compliance[frame])
    return wp.inverse(frames.compliance[frame] / size) / size


@wp.kernel
def add_frames(frames: TurningFrames, spins: Spins) -> None:
    part = frames.part[wp.tid()]
    if spins.hold[part] > 0.0:
        wp.atomic_add(spins.inertia, part, inertia_of(wp.tid(), frames))
        wp.atomic_add(spins.momentum, part, xyz(frames.momentum[wp.tid()]))


@wp.kernel
def resist(dt: float, spins: Spins) -> None:
    part = wp.tid()
    size = wp.trace(spins.inertia[part])
    brake = wp.vec3()
    if size > 0.0:
        spin = wp.inverse(spins.inertia[part] / size + wp.diag(wp.vec3(1.0e-4))) * (spins.momentum[part] / size)
        radius = wp.sqrt(size / (3.0 * GYRATION * spins.mass[part]))
        held = spins.hold[part] / (spins.mass[part] * radius)
        brake = at_most(
            -spin, held / (GYRATION * (1.0 + wp.length_sq(spin) * dt * spins.friction[part] / (FADED * held)))
        )
    spins.brake[part] = brake
    spins.hold[part] = 0.0
    spins.inertia[part] = wp.mat33()
    spins.momentum[part] = wp.vec3()


@wp.kernel
def brake_nodes(chunks: wp.array[Chunk], spins: Spins, nodes: LumpedNodes) -> None:
    chunk = chunks[wp.tid()]
    brake = spins.brake[chunk.component]
    for i in range(chunk.start, wp.where(wp.length_sq(brake) > 0.0, chunk.stop, 0)):
        put(nodes.velocity, i, fetch(nodes.velocity, i) + padded(wp.cross(brake, xyz(fetch(nodes.position, i))), 0.0))


@wp.kernel
def brake_frames(spins: Spins, frames: TurningFrames) -> None:
    frame = wp.tid()
    brake = spins.brake[frames.part[frame]]
    if wp.length_sq(brake) > 0.0:
        set_momentum(frame, xyz(frames.momentum[frame]) + inertia_of(frame, frames) * brake, frames.axes[frame], frames)
