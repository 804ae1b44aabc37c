"""Newton's law of restitution holds for a part as a whole, not for the spot that touches.

The impulse of a rebound squashes that spot, so the part leaves more slowly than its surface does. So each check raises
what the contact asks for by the squash that the last answer gave it.
"""

import warp as wp

from warpsim.kernels.contact.contacts import VIOLATION, Contacts, listed, recall
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.contact.rolling import RigidFits, add_moves_of, fitted_turn, halfway
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.solver.parts import FRESH, Pairs


@wp.kernel
def add_moves(chunks: wp.array[Chunk], proxies: Proxies, fits: RigidFits) -> None:
    add_moves_of(chunks[wp.tid()], proxies, fits)


@wp.func(inline=True)
def squash_at(point: int, proxies: Proxies, fits: RigidFits) -> wp.vec3:
    """A point's move, less what the rigid motion of its part gives it."""
    part = proxies.part[point]
    sums = fits.moments[part][3]
    arm = halfway(point, proxies) - xyz(sums) / sums[3]
    return proxies.move[point] - wp.spatial_top(fits.moves[part]) / sums[3] - wp.cross(fitted_turn(part, fits), arm)


@wp.kernel
def allow_for_squash(threads: int, proxies: Proxies, fits: RigidFits, pairs: Pairs, contacts: Contacts) -> None:
    """A body so soft that its squash nears the whole rebound stores the blow and returns it itself. So the allowance
    falls to nothing there.
    """
    for index in range(wp.tid(), wp.where(contacts.check[0] > 0, listed(contacts), 0), threads):
        contact = contacts.contact[index]
        remembered = recall(contacts, contact.owner, contact.key, contact.normal)
        if remembered >= 0 and contacts.kept[remembered].rebound > 0.0:
            rebound = contacts.kept[remembered].rebound
            squash = float(0.0)
            for k in range(4):
                squash += contact.weights[k] * wp.dot(contact.normal, squash_at(contact.points[k], proxies, fits))
            gap = wp.min(-rebound - wp.min(squash, rebound - squash), 0.0)
            contacts.contact[index].gap = gap
            if wp.abs(gap - contact.gap) > VIOLATION * contact.tolerance:
                wp.atomic_max(pairs.touching, contact.pair, FRESH)
                wp.atomic_max(contacts.news, 0, 1)
