"""The pull of the pins' springs on domains, between steps."""

import warp as wp

from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.reduced.domain_anchors import Spring, locate
from warpsim.kernels.reduced.domains import Domains


@wp.kernel
def measure_springs(
    springs: wp.array[Spring],
    tracks: Tracks,
    time: wp.array[wp.float64],
    basis: wp.array[wp.vec4],
    reduced: Domains,
    places: wp.array[wp.vec3d],
    pulls: wp.array[wp.vec3d],
) -> None:
    spring = springs[wp.tid()]
    place, _velocity = locate(spring.anchor, basis, reduced)
    places[wp.tid()] = place
    pulls[wp.tid()] = spring.stiffness * (carry(tracks, spring.track, time[0], spring.rest) - place)
