"""The drag of kernels.forces.wind, as it is when a step begins. It acts on the nodes throughout the step."""

import warp as wp

from warpsim.kernels.core.lanes import fetch, padded, xyz
from warpsim.kernels.core.sparse import scatter_row
from warpsim.kernels.core.team import Share
from warpsim.kernels.explicit.parts import PartMotions
from warpsim.kernels.explicit.points import CarriedPoints, frame_of, has_frame, motion_of, push_frame
from warpsim.kernels.forces.wind import Air, air_past, drag_on, ellipsoid_resistance


@wp.struct
class BlownPoints:
    part: wp.array[int]
    rest_shape: wp.array[wp.mat33]  # as in kernels.collision.mesh
    position: wp.array[wp.vec3]
    past: wp.array[wp.vec3]  # the air's relative velocity


@wp.kernel
def blow(
    share: Share, air: Air, time: wp.array[wp.float64], parts: PartMotions, points: CarriedPoints, blown: BlownPoints
) -> None:
    point = share.first + wp.tid()
    part = blown.part[point]
    motion = motion_of(point, points)
    past = air_past(parts.origin[part] + wp.vec3d(motion[0]), wp.vec3(parts.velocity[part]) + motion[1], time[0], air)
    blown.position[point] = motion[0]
    blown.past[point] = past
    resistance = wp.mat33()
    if air.area[point] > 0.0:
        axes = wp.identity(3, float)
        if has_frame(point, points.first_influence):
            axes = points.frames.axes[frame_of(point, points)]
        resistance = ellipsoid_resistance(point, axes * blown.rest_shape[point] * wp.transpose(axes), past, air)
    air.resistance[point] = resistance


@wp.kernel
def drag(air: Air, blown: BlownPoints, points: CarriedPoints) -> None:
    """A frame takes the whole step's angular and modal impulse at once."""
    point = wp.tid()
    force = padded(drag_on(point, blown.past[point], air), 0.0)
    scatter_row(points.node_weights, point, force, points.nodes.inverse_mass, points.nodes.acceleration)
    for k in range(points.first_influence[point], points.first_influence[point + 1]):
        influence = points.influences[k]
        push_frame(
            influence.frame, influence.row, xyz(fetch(points.arms, k)), air.dt * influence.weight * force, points
        )
