"""Ties that rip. A bundle of them, which is a whole attachment or one stitch, lets go for good at the end of the first
step in which their net force has passed its strength.
"""

import warp as wp


@wp.struct
class Bundles:
    of_tie: wp.array[int]
    ripped: wp.array[int]


@wp.func(inline=True)
def is_ripped(tie: int, bundles: Bundles) -> bool:
    return bundles.ripped[bundles.of_tie[tie]] != 0


@wp.kernel
def rip(
    first_tie: wp.array[int],
    strength: wp.array[float],
    beside: wp.array[wp.vec2i],
    forces: wp.array[wp.vec3],
    ripped: wp.array[int],
) -> None:
    """A stitch is judged together with those `beside` it that still carry a force, since on an uneven mesh the forces
    of single stitches scatter by a fifth.
    """
    bundle = wp.tid()
    net = wp.vec3()
    most = strength[bundle]
    for tie in range(first_tie[bundle], first_tie[bundle + 1]):
        net += forces[tie]
    for k in range(2):
        other = beside[bundle][k]
        if other >= 0 and wp.length_sq(forces[first_tie[wp.max(other, 0)]]) > 0.0:
            net += forces[first_tie[other]]
            most += strength[other]
    if wp.length(net) > most:
        ripped[bundle] = 1


@wp.kernel
def renew_exemptions(exemptions: wp.array[wp.vec3i], ripped: wp.array[int], exempt: wp.array[int]) -> None:
    """Each is a point, the part that it does not collide with, and the bundle that must hold for that."""
    exemption = exemptions[wp.tid()]
    exempt[exemption[0]] = wp.where(ripped[exemption[2]] != 0, -1, exemption[1])
