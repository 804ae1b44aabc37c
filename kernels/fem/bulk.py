"""What a report sums over the nodes and the tetrahedra of flesh."""

import warp as wp

RUN = 64  # items that a thread sums. The host adds the threads' sums, in the same order on every device.


@wp.struct
class NodeSums:
    kinetic: wp.float64
    elastic: wp.float64
    moment: wp.vec3d  # the mass times its centre
    momentum: wp.vec3d
    angular_momentum: wp.vec3d


@wp.kernel
def sum_nodes(
    mass: wp.array[wp.float64],
    position: wp.array[wp.vec3d],
    velocity: wp.array[wp.vec3d],
    gradient: wp.array[wp.vec4],
    sums: wp.array[NodeSums],
) -> None:
    """The gradient's fourth components hold the elastic energy."""
    run_sums = NodeSums()
    for node in range(RUN * wp.tid(), wp.min(RUN * (wp.tid() + 1), mass.shape[0])):
        momentum = mass[node] * velocity[node]
        run_sums.kinetic += wp.float64(0.5) * wp.dot(momentum, velocity[node])
        run_sums.moment += mass[node] * position[node]
        run_sums.momentum += momentum
        run_sums.angular_momentum += wp.cross(position[node], momentum)
        run_sums.elastic += wp.float64(gradient[node][3])
    sums[wp.tid()] = run_sums


@wp.kernel
def sum_volumes(
    tets: wp.array[wp.vec4i], share: wp.array[wp.float64], position: wp.array[wp.vec3d], sums: wp.array[wp.float64]
) -> None:
    """`share` is how much of each tetrahedron is material."""
    total = wp.float64(0.0)
    for tet in range(RUN * wp.tid(), wp.min(RUN * (wp.tid() + 1), tets.shape[0])):
        corners = tets[tet]
        first = position[corners[0]]
        across = wp.cross(position[corners[2]] - first, position[corners[3]] - first)
        total += share[tet] * wp.dot(position[corners[1]] - first, across)
    sums[wp.tid()] = total / wp.float64(6.0)
