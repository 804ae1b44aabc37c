"""A garment's nodes, held on its skinned pose or kept within reach of it.

A loop is closed by a second leash, round where a node was at frame 0 as seen from the skin. It shortens with the square
of the time that is left.
"""

import warp as wp

from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes

FORESIGHT = 0.1  # s, for which a node's opening velocity tells where it came from
CURVING = 0.04  # of the slack: the diameter of the tightest curve that a flap comes along. On a line it stretches.


@wp.struct
class Leash:
    node: int
    corners: wp.vec3i  # among the skinned points
    weights: wp.vec3d
    reach: float  # 0 holds the node
    stiffness: float
    period: wp.float64  # of the loop, or 0
    slack: float  # of the second leash, a period before the end
    first_place: wp.vec3d  # on the skin at frame 0


@wp.struct
class Opening:
    """How a node began the loop, relative to the skin."""

    known: int
    offset: wp.vec3
    velocity: wp.vec3


@wp.func
def place_on_skin(leash: Leash, skinned: wp.array[wp.vec3d]) -> wp.vec3d:
    place = wp.vec3d()
    for k in range(3):
        place += leash.weights[k] * skinned[leash.corners[k]]
    return place


@wp.kernel
def aim(
    leashes: wp.array[Leash],
    skinned: wp.array[wp.vec3d],
    time: wp.array[wp.float64],
    dt: wp.float64,
    nodes: Nodes,
    openings: wp.array[Opening],
    spheres: wp.array2d[wp.vec4],
    iterate: Iterate,
) -> None:
    """Each leash's sphere: its centre as a move in this step, and its radius."""
    leash = leashes[wp.tid()]
    i = leash.node
    place = place_on_skin(leash, skinned)
    goal = wp.vec3(place - nodes.position[i])
    spheres[wp.tid(), 0] = padded(goal, leash.reach)
    spheres[wp.tid(), 1] = padded(goal, 1.0e30)
    if leash.reach == 0.0:
        iterate.delta[i] = padded(goal, 0.0)
        iterate.target[i] = padded(goal, 0.0)
    elif leash.period > wp.float64(0.0):
        if openings[i].known == 0:
            velocity = wp.vec3(nodes.velocity[i] - (place - leash.first_place) / dt)
            openings[i] = Opening(1, wp.vec3(nodes.position[i] - leash.first_place), velocity)
        left = float(wp.ceil((time[0] - wp.float64(0.5) * dt) / leash.period) * leash.period - time[0])
        lead = left * wp.exp(-left / FORESIGHT) * openings[i].velocity
        radius = leash.slack * left * left / float(leash.period * leash.period)
        radius += wp.length_sq(lead) / (CURVING * leash.slack)
        spheres[wp.tid(), 1] = padded(goal + openings[i].offset - lead, radius)


@wp.kernel
def add_gradient(
    leashes: wp.array[Leash], spheres: wp.array2d[wp.vec4], delta: wp.array[wp.vec4], gradient: wp.array[wp.vec4]
) -> None:
    i = leashes[wp.tid()].node
    for k in range(2):
        away = xyz(delta[i] - spheres[wp.tid(), k])
        excess = wp.length(away) - spheres[wp.tid(), k][3]
        if excess > 0.0:
            tension = leashes[wp.tid()].stiffness * excess
            gradient[i] = gradient[i] + padded(tension * wp.normalize(away), 0.5 * tension * excess)
