"""How far the nodes have left the straight paths along which their contacts were found."""

import warp as wp

from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.extremes import greater
from warpsim.kernels.core.lanes import fetch, xyz
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.nodes import LumpedNodes
from warpsim.kernels.explicit.parts import PartMotions

MOST_STRAY = 1.5  # tolerances; two sides that stray toward each other then use up little more than their margin


@wp.kernel
def watch(
    chunks: wp.array[Chunk],
    materials: wp.array[ContactMaterial],
    start: wp.array[wp.vec4],
    start_velocity: wp.array[wp.vec4],
    parts: PartMotions,
    nodes: LumpedNodes,
    clocks: Clocks,
) -> None:
    """After a drift, flag the worlds in which a node has left the straight path on which its contacts were found.
    `start` and `start_velocity` are the nodes' motion at that time.
    """
    chunk = chunks[wp.tid()]
    if parts.active[chunk.component] == 0:
        return
    world = parts.world[chunk.component]
    seconds = clocks.clock[world].since
    most = float(0.0)
    for i in range(chunk.start, chunk.stop):
        stray = fetch(nodes.position, i) - fetch(start, i) - seconds * fetch(start_velocity, i)
        most = greater(most, wp.length_sq(xyz(stray)))
    if wp.sqrt(most) > MOST_STRAY * materials[chunk.component].tolerance:
        wp.atomic_max(clocks.strayed, world, 1)
