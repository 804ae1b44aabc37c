"""The leashes of kernels.cloth.following during small steps. Each sphere moves straight with the skin in a step."""

import warp as wp

from warpsim.kernels.cloth.following import Leash, place_on_skin
from warpsim.kernels.core.extremes import greater, lesser
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.nodes import LumpedNodes
from warpsim.kernels.explicit.parts import PartMotions

UNBOUNDED = 1.0e15  # m; a sphere with a greater radius holds nothing
TAUT = 0.25  # steps in which a node that is outside its sphere is drawn back; at least two substeps


@wp.struct
class Tether:
    """A leash in its part's coordinates."""

    node: int
    part: int
    velocity: wp.vec3
    spheres: wp.types.matrix((2, 4), float)  # when the step begins: a centre and a radius each


@wp.kernel
def load(
    leashes: wp.array[Leash],
    skinned: wp.array[wp.vec3d],
    skinned_before: wp.array[wp.vec3d],
    spheres: wp.array2d[wp.vec4],
    dt: float,
    parts: PartMotions,
    nodes: LumpedNodes,
    tethers: wp.array[Tether],
) -> None:
    """Set up each garment node's tether for a step, once the leashes are aimed and the nodes are loaded."""
    leash = leashes[wp.tid()]
    tether = tethers[wp.tid()]
    move = wp.vec3(place_on_skin(leash, skinned) - place_on_skin(leash, skinned_before))
    tether.velocity = move / dt - wp.vec3(parts.velocity[tether.part])
    for k in range(2):
        tether.spheres[k] = spheres[wp.tid(), k] + padded(xyz(fetch(nodes.position, tether.node)) - move, 0.0)
    tethers[wp.tid()] = tether
    if leash.reach == 0.0:
        velocity = xyz(spheres[wp.tid(), 0]) / dt - wp.vec3(parts.velocity[tether.part])
        put(nodes.velocity, tether.node, padded(velocity, 0.0))
        put(nodes.acceleration, tether.node, wp.vec4())


@wp.kernel
def restrain(threads: int, tethers: wp.array[Tether], clocks: Clocks, parts: PartMotions, nodes: LumpedNodes) -> None:
    """Add the force that keeps the kick from taking a node out of its spheres. It must come after all other forces."""
    for index in range(wp.tid(), tethers.shape[0], threads):
        if lesser(tethers[index].spheres[0, 3], tethers[index].spheres[1, 3]) > UNBOUNDED:
            continue
        tether = tethers[index]
        h = parts.kick[tether.part]
        gain = h * nodes.inverse_mass[tether.node]
        if gain == 0.0:
            continue
        elapsed = clocks.clock[parts.world[tether.part]].elapsed
        place = xyz(fetch(nodes.position, tether.node)) - elapsed * tether.velocity
        per_second = 1.0 / greater(TAUT * clocks.dt, 2.0 * h)
        coasting = fetch(nodes.velocity, tether.node) + h * fetch(nodes.acceleration, tether.node)
        for k in range(2):
            away = place - xyz(tether.spheres[k])
            radius = tether.spheres[k][3]
            if 4.0 * wp.length_sq(away) > lesser(radius * radius, UNBOUNDED * UNBOUNDED):
                gradient = fetch(nodes.gradient, tether.node)
                distance = wp.length(away)
                # The speed by which it is too fast, times the distance.
                excess = wp.dot(away, xyz(coasting - gain * gradient) - tether.velocity)
                excess -= distance * (radius - distance) * per_second
                if excess > 0.0:
                    put(nodes.gradient, tether.node, gradient + padded(excess / gain / wp.length_sq(away) * away, 0.0))
