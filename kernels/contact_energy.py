"""Contact as part of the implicit objective, for points carried by four nodes each.

A spring k pushes a point out of its half-space. The same spring holds it where it stuck, until the pull reaches
friction * normal force; past that the energy is linear (Huber's function) and the sticking place slides along.
The normal force in that limit is held fixed during a minimisation, which keeps the objective an energy.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.colliders import Contact, Contacts, Proxy
from warpsim.kernels.embedding import blend
from warpsim.kernels.lanes import padded
from warpsim.kernels.objective import Iterate, Search, rigid_stiffness

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Skin:
    """Per proxy point."""

    nodes: wp.array[wp.vec4i]
    weights: wp.array[wp.vec4]
    island: wp.array[int]
    stiffness: wp.array[float]


@wp.func
def depth_and_shear(contact: Contact, contacts: Contacts, skin: Skin, iterate: Iterate) -> tuple[float, wp.vec3]:
    move = blend(skin.nodes[contact.point], skin.weights[contact.point], iterate.delta)
    offset = contacts.shear[contact.slot] + move
    depth = wp.max(-contact.gap - wp.dot(contact.normal, move), 0.0)
    return depth, offset - wp.dot(contact.normal, offset) * contact.normal


@wp.kernel
def expect_moves(skin: Skin, delta: wp.array[wp.vec4], proxy: Proxy) -> None:
    point = wp.tid()
    proxy.move[point] = blend(skin.nodes[point], skin.weights[point], delta)


@wp.func
def add_contact(contact: Contact, contacts: Contacts, skin: Skin, iterate: Iterate, search: Search) -> None:
    depth, shear = depth_and_shear(contact, contacts, skin, iterate)
    limit = contact.friction * contacts.depth[contact.slot]
    if depth == 0.0 and limit == 0.0:
        return
    k = skin.stiffness[contact.point]
    slip = wp.length(shear)
    held = wp.min(slip, limit)
    grip = wp.where(slip < limit, 1.0, limit / wp.max(slip, 1.0e-30))
    gradient = k * (grip * shear - depth * contact.normal)
    energy = k * (0.5 * depth * depth + held * (slip - 0.5 * held))

    nodes = skin.nodes[contact.point]
    weights = skin.weights[contact.point]
    for corner in range(4):
        wp.atomic_add(iterate.gradient, nodes[corner], weights[corner] * padded(gradient, energy))
    pressing = wp.where(depth > 0.0, 1.0, 0.0)
    spring = k * (wp.diag(wp.vec3(grip)) + (pressing - grip) * wp.outer(contact.normal, contact.normal))
    arm = blend(nodes, weights, iterate.position)
    wp.atomic_add(search.rigid_contact, skin.island[contact.point], rigid_stiffness(arm, spring))


@wp.kernel
def add_gradient(threads: int, contacts: Contacts, skin: Skin, iterate: Iterate, search: Search) -> None:
    for index in range(wp.tid(), contacts.count[0], threads):
        add_contact(contacts.found[index], contacts, skin, iterate, search)


@wp.kernel
def update(threads: int, skin: Skin, iterate: Iterate, last: bool, contacts: Contacts) -> None:
    """Renew the normal force that limits friction; after the `last` minimisation also move the sticking place."""
    for index in range(wp.tid(), contacts.count[0], threads):
        contact = contacts.found[index]
        depth, shear = depth_and_shear(contact, contacts, skin, iterate)
        if last:
            limit = contact.friction * wp.min(depth, contacts.depth[contact.slot])
            contacts.shear[contact.slot] = shear * wp.min(1.0, limit / wp.max(wp.length(shear), 1.0e-30))
        contacts.depth[contact.slot] = depth
