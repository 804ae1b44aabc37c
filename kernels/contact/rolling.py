"""Static rolling friction of a free part on something held.

Cells and particles make a round body a little softer in some places, and it would roll away toward those. So a spring
and a damper hold its turn, up to a limit that fades once it rolls. They act a step late, as turns of the target.
"""

import warp as wp

from warpsim.kernels.contact.contacts import Contacts, listed
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.chunks import POINT, TURN, Chunk
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.parts import Pairs, Parts, centre_in

FADED = 3.0e-4  # rolling friction has faded to half at this value of v^2 / (g r)
# In inertia / dt^2 and inertia / dt: well within what is stable for a force that acts a step late.
SPRING, DAMPER = 0.17, 0.4
GYRATION = 0.4  # a ball's inertia over m r^2


@wp.struct
class RigidFits:
    """For each part, the sums from which a rigid motion is fitted to its points' moves."""

    moments: wp.array[wp.mat44]  # sum (r, 1) (r, 1)^T
    moves: wp.array[wp.spatial_vector]  # sum (move, r x move)


@wp.struct
class Rolling:
    """A row for each part. The kernel that uses a sum clears it."""

    friction: wp.array[float]  # the slope on which it stays, unless it would slide
    hold: wp.array[float]  # the sum of friction times pressure
    fits: RigidFits
    spring: wp.array[wp.vec3]  # angular accelerations times dt^2
    turn: wp.array[wp.vec3]


@wp.kernel
def add_holds(threads: int, contacts: Contacts, pairs: Pairs, rolling: Rolling) -> None:
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        pair = pairs.pair[contact.pair]
        pressure = wp.dot(contact.normal, contact.force)
        if pair.near >= 0 and pair.far < 0 and pressure > 0.0:
            wp.atomic_add(rolling.hold, pair.near, wp.min(contact.friction, rolling.friction[pair.near]) * pressure)


@wp.func(inline=True)
def halfway(point: int, proxies: Proxies) -> wp.vec3:
    """With r taken there, a finite turn moves each point by exactly a cross product with it."""
    return proxies.position[point] + 0.5 * proxies.move[point]


@wp.func(inline=True)
def add_moves_of(chunk: Chunk, proxies: Proxies, fits: RigidFits) -> None:
    moments = wp.mat44()
    moves = wp.spatial_vector()
    for point in range(chunk.start, chunk.stop):
        arm = halfway(point, proxies)
        moments += wp.outer(padded(arm, 1.0), padded(arm, 1.0))
        moves += wp.spatial_vector(proxies.move[point], wp.cross(arm, proxies.move[point]))
    wp.atomic_add(fits.moments, chunk.component, moments)
    wp.atomic_add(fits.moves, chunk.component, moves)


@wp.func
def spread_of(moments: wp.mat44) -> wp.mat33:
    """The sum of r r^T, about the points' middle."""
    second = wp.matrix_from_rows(xyz(moments[0]), xyz(moments[1]), xyz(moments[2]))
    return second - wp.outer(xyz(moments[3]), xyz(moments[3]) / moments[3, 3])


@wp.func(inline=True)
def fitted_turn(part: int, fits: RigidFits) -> wp.vec3:
    moments = fits.moments[part]
    spread = spread_of(moments)
    size = wp.max(wp.trace(spread), 1.0e-30)
    middle = xyz(moments[3]) / moments[3, 3]
    swirl = wp.spatial_bottom(fits.moves[part]) - wp.cross(middle, wp.spatial_top(fits.moves[part]))
    return wp.inverse(wp.diag(wp.vec3(1.001)) - spread / size) * (swirl / size)


@wp.kernel
def add_moves(chunks: wp.array[Chunk], proxies: Proxies, rolling: Rolling) -> None:
    if rolling.hold[chunks[wp.tid()].component] > 0.0:
        add_moves_of(chunks[wp.tid()], proxies, rolling.fits)


@wp.func
def at_most(turn: wp.vec3, limit: float) -> wp.vec3:
    return turn * wp.min(limit / wp.max(wp.length(turn), 1.0e-30), 1.0)


@wp.kernel
def resist(share: float, parts: Parts, rolling: Rolling) -> None:
    """Fit each part's turn in this step to its points' moves, and answer it with the spring and the damper. `share` is
    (h / dt)^2.
    """
    part = wp.tid()
    moments = rolling.fits.moments[part]
    turn = wp.vec3()
    limit = float(0.0)
    if moments[3, 3] > 3.0:
        turn = fitted_turn(part, rolling.fits)
        size = wp.max(wp.trace(spread_of(moments)), 1.0e-30)
        held = rolling.hold[part] / (share * parts.own_inertia[part] * wp.sqrt(size / moments[3, 3]))
        limit = held / (GYRATION * (1.0 + wp.length_sq(turn) * rolling.friction[part] / (FADED * held)))
    rolling.spring[part] = at_most(rolling.spring[part] - SPRING * turn, limit)
    rolling.turn[part] = at_most(rolling.spring[part] - DAMPER * turn, limit)
    rolling.hold[part] = 0.0
    rolling.fits.moments[part] = wp.mat44()
    rolling.fits.moves[part] = wp.spatial_vector()


@wp.kernel
def turn_targets(chunks: wp.array[Chunk], share: float, parts: Parts, rolling: Rolling, iterate: Iterate) -> None:
    """Apply that answer, by turning the inertial targets about the centre of mass."""
    chunk = chunks[wp.tid()]
    turn = share * rolling.turn[chunk.component]
    if wp.length_sq(turn) > 0.0:
        centre = centre_in(parts.inertia[chunk.component])
        for i in range(chunk.start, chunk.stop):
            move = wp.where(chunk.kind == TURN, turn, wp.vec3())
            if chunk.kind == POINT:
                move = wp.cross(turn, xyz(fetch(iterate.start, i) + fetch(iterate.delta, i)) - centre)
            put(iterate.target, i, fetch(iterate.target, i) + padded(move, 0.0))
