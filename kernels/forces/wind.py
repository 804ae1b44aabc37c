"""Air drag on proxies, by the quadratic drag law. On a triangle of area A and normal n,

    force = density * coefficient / 2 * A |v| (n . v) n

where v is the air's velocity relative to it. An ellipsoid has the same law for the area that it shows to the air.
"""

import warp as wp

from warpsim.kernels.contact.proxies import Flow, Proxies
from warpsim.kernels.core.geometry import area_vector, at_corners
from warpsim.kernels.core.rotation import cofactor
from warpsim.kernels.core.team import Share

SOLID, SHEET, CLOTH = range(3)
RUBBING = 0.04  # the drag along cloth, over that across it: it draws a flag out


@wp.struct
class Air:
    velocity: wp.vec3
    gust: float  # m/s, RMS along each axis
    pressure: float  # density * drag coefficient / 2
    dt: float
    waves: wp.array[wp.vec4d]  # turns per m along each axis, and per s
    swings: wp.array[wp.vec4]  # amplitude along each axis, and phase
    area: wp.array[float]  # of an ellipsoid
    inertia: wp.array[float]  # about each point's mass / dt^2
    resistance: wp.array[wp.mat33]  # force per speed


@wp.func(inline=True)
def air_past(place: wp.vec3d, own_velocity: wp.vec3, time: wp.float64, air: Air) -> wp.vec3:
    """The air's velocity relative to a point."""
    velocity = air.velocity - own_velocity
    for k in range(wp.where(air.gust > 0.0, air.waves.shape[0], 0)):
        turns = wp.dot(air.waves[k], wp.vec4d(place[0], place[1], place[2], time))
        swing = air.swings[k]
        velocity += (
            air.gust
            * wp.sin(wp.tau * float(turns - wp.floor(turns)) + swing[3])
            * wp.vec3(swing[0], swing[1], swing[2])
        )
    return velocity


@wp.func(inline=True)
def ellipsoid_resistance(point: int, shape: wp.mat33, velocity: wp.vec3, air: Air) -> wp.mat33:
    """Along an axis, the cofactor of its shape is the square of the area seen, over pi^2."""
    faces = cofactor(shape / wp.trace(shape))
    faces /= wp.trace(faces)
    seen = wp.sqrt(wp.dot(velocity, faces * velocity))
    return air.pressure * air.area[point] * wp.length_sq(velocity) / wp.max(seen, 1.0e-12) * faces


@wp.func(inline=True)
def drag_on(point: int, velocity: wp.vec3, air: Air) -> wp.vec3:
    """resistance v, eased as by a step of backward Euler, so that one step can at most bring a point to the air's
    speed.
    """
    resistance = air.resistance[point]
    easing = 1.0 + wp.trace(resistance) / wp.max(air.inertia[point] * air.dt, 1.0e-30)
    return (resistance * velocity) / easing


@wp.kernel
def blow(share: Share, air: Air, time: wp.array[wp.float64], proxies: Proxies, flow: Flow) -> None:
    """The air's velocity past each point goes to `direction`, which the minimiser does not need yet."""
    point = share.first + wp.tid()
    place = proxies.centre[proxies.part[point]] + wp.vec3d(proxies.position[point])
    velocity = air_past(place, proxies.move[point] / air.dt, time[0], air)
    flow.direction[point] = velocity
    resistance = wp.mat33()
    if proxies.reach[point] > 0.0:
        resistance = ellipsoid_resistance(point, proxies.shape[point], velocity, air)
    air.resistance[point] = resistance


@wp.kernel
def face_the_air(
    triangles: wp.array[wp.vec3i], kinds: wp.array[int], position: wp.array[wp.vec3], past: wp.array[wp.vec3], air: Air
) -> None:
    """A solid's front and back take half of the pressure each."""
    triangle = triangles[wp.tid()]
    area = area_vector(at_corners(triangle, position))
    normal = wp.normalize(area)
    size = air.pressure * wp.length(area) / wp.where(kinds[wp.tid()] != SOLID, 6.0, 12.0)
    drag = wp.outer(normal, normal) + wp.diag(wp.vec3(RUBBING * float(kinds[wp.tid()] == CLOTH)))
    for corner in range(3):
        speed = wp.length(past[triangle[corner]])
        wp.atomic_add(air.resistance, triangle[corner], size * speed * drag)


@wp.kernel
def drag(air: Air, flow: Flow) -> None:
    flow.force[wp.tid()] = -drag_on(wp.tid(), flow.direction[wp.tid()], air)
