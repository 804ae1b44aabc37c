"""The chambers of kernels.forces.actuators, in closed cloth during small steps.

The gradient g of the volume at a node is a third of the area vectors round it, and the air pushes the node by p g.
The volume is sum x . g / 3. Sealed air is a spring on that, whose squared frequency is its stiffness times
sum |g|^2 / m.
"""

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import accumulate, fetch, padded, put, xyz
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.nodes import LumpedNodes
from warpsim.kernels.explicit.parts import PartMotions
from warpsim.kernels.forces.actuators import Effort

VISCOSITY = 0.5  # of sealed air over its stiffness, in substeps. The spring is then stable up to 1.4 radians in one.


@wp.struct
class EnclosedAir:
    first_node: int
    first_part: int
    walls: wp.array[wp.vec3i]
    chamber: wp.array[int]  # of each part, or -1
    areas: wp.array[wp.vec4]  # g of each node; zero between substeps
    sums: wp.array[wp.vec3d]  # per chamber: its volume, the rate of that, and sum |g|^2 / m


@wp.kernel
def add_areas(threads: int, position: wp.array[wp.vec4], air: EnclosedAir) -> None:
    for chamber in range(wp.tid(), air.sums.shape[0], threads):
        air.sums[chamber] = wp.vec3d()
    for index in range(wp.tid(), air.walls.shape[0], threads):
        wall = air.walls[index]
        corner = fetch(position, wall[0])
        twice = wp.cross(xyz(fetch(position, wall[1]) - corner), xyz(fetch(position, wall[2]) - corner))
        for k in range(3):
            accumulate(air.areas, wall[k], padded(twice * (1.0 / 6.0), 0.0))


@wp.kernel
def sum_volumes(chunks: wp.array[Chunk], nodes: LumpedNodes, air: EnclosedAir) -> None:
    chunk = chunks[wp.tid()]
    if air.chamber[chunk.component] >= 0:
        total = wp.vec3()
        for i in range(chunk.start, chunk.stop):
            node = air.first_node + i
            area = xyz(fetch(air.areas, i))
            volume = wp.dot(area, xyz(fetch(nodes.position, node))) * (1.0 / 3.0)
            rate = wp.dot(area, xyz(fetch(nodes.velocity, node)))
            total += wp.vec3(volume, rate, nodes.inverse_mass[node] * wp.length_sq(area))
        wp.atomic_add(air.sums, air.chamber[chunk.component], wp.vec3d(total))


@wp.kernel
def press(
    chunks: wp.array[Chunk],
    efforts: wp.array[Effort],
    parts: PartMotions,
    clocks: Clocks,
    air: EnclosedAir,
    gradient: wp.array[wp.vec4],
) -> None:
    chunk = chunks[wp.tid()]
    chamber = air.chamber[chunk.component]
    if chamber < 0:
        return
    part = air.first_part + chunk.component
    effort = efforts[chamber]
    pressure = effort.force
    if effort.stiffness > wp.float64(0.0):
        sums = air.sums[chamber]
        volume = sums[0] + wp.float64(VISCOSITY * parts.kick[part]) * sums[1]
        trial = effort.stiffness * (effort.goal - volume)
        pressure = float(wp.max(trial, effort.least))
        is_sealed = effort.least == wp.float64(0.0)
        if (is_sealed or trial > effort.least) and parts.active[part] != 0:
            wp.atomic_max(clocks.rate, parts.world[part], float(wp.sqrt(effort.stiffness * sums[2])))
    for i in range(chunk.start, chunk.stop):
        put(gradient, i, fetch(gradient, i) - pressure * fetch(air.areas, i))
        put(air.areas, i, wp.vec4())
