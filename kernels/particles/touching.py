"""The points by which particles collide: the centres of their ellipsoids, or vertices that four of them carry."""

import warp as wp

from warpsim.kernels.contact.proxies import DIRECTIONS, Chosen, Flow, deliver
from warpsim.kernels.core.lanes import fetch, padded, xyz
from warpsim.kernels.core.rotation import chord_of
from warpsim.kernels.core.team import Share, span_of
from warpsim.kernels.particles.bonds import Particles, rotated


@wp.struct
class Carriage:
    """What carries one point."""

    count: int  # of its particles; 0 if it is the centre of the first one's ellipsoid
    particles: wp.vec4i
    weights: wp.vec4
    arms: wp.mat44  # rows, at rest


@wp.struct
class ProxyCarriages:
    carriages: wp.array[Carriage]
    arms: wp.array2d[wp.vec3]  # at [point, particle], as the particle would coast


@wp.kernel
def place(
    particles: Particles,
    start: wp.array[wp.vec4],
    proxy: ProxyCarriages,
    position: wp.array[wp.vec3],
    carried: wp.array[wp.vec3],
    shape: wp.array[wp.mat33],
    carried_turn: wp.array[wp.vec3],
) -> None:
    point = wp.tid()
    carriage = proxy.carriages[point]
    if carriage.count == 0:
        i = carriage.particles[0]
        position[point] = xyz(start[i])
        shape[point] = rotated(particles.spin[i].orientation, particles.shape[i])
        carried_turn[point] = particles.coast[i]
        return
    here = wp.vec3()
    move = wp.vec3()
    for k in range(carriage.count):
        arm = wp.quat_rotate(particles.spin[carriage.particles[k]].orientation, xyz(carriage.arms[k]))
        proxy.arms[point, k] = wp.quat_rotate(particles.coasted[carriage.particles[k]], xyz(carriage.arms[k]))
        here += carriage.weights[k] * (xyz(start[carriage.particles[k]]) + arm)
        move += carriage.weights[k] * (proxy.arms[point, k] - arm)
    position[point] = here
    carried[point] = move


@wp.kernel
def follow(
    share: Share, threads: int, proxy: ProxyCarriages, chosen: Chosen, values: wp.array[wp.vec4], aim: int, flow: Flow
) -> None:
    turns = values.shape[0] // 2
    span = span_of(share.first + wp.tid(), threads, chosen.count[0])
    for index in range(span[0], span[1], span[2]):
        row = chosen.rows[index]
        carriage = proxy.carriages[row]
        point = chosen.first + row
        move = wp.vec3()
        for k in range(carriage.count):
            turn = xyz(fetch(values, turns + carriage.particles[k]))
            swing = wp.cross(turn, proxy.arms[row, k])
            if aim != DIRECTIONS:
                swing = chord_of(turn, proxy.arms[row, k])
            move += carriage.weights[k] * (xyz(fetch(values, carriage.particles[k])) + swing)
        if carriage.count == 0:
            move = xyz(fetch(values, carriage.particles[0]))
            if aim == DIRECTIONS:
                flow.turn_direction[point] = xyz(fetch(values, turns + carriage.particles[0]))
            else:
                flow.turn[point] = flow.carried_turn[point] + xyz(fetch(values, turns + carriage.particles[0]))
                flow.torque[point] = wp.vec3()
        deliver(flow, point, aim, move)


@wp.kernel
def spread(
    proxy: ProxyCarriages, chosen: Chosen, flow: Flow, delta: wp.array[wp.vec4], gradient: wp.array[wp.vec4]
) -> None:
    turns = gradient.shape[0] // 2
    for index in range(wp.tid(), chosen.count[0], chosen.threads):
        row = chosen.rows[index]
        force = flow.force[chosen.first + row]
        if wp.length_sq(force) != 0.0:
            carriage = proxy.carriages[row]
            for k in range(carriage.count):
                turn = xyz(fetch(delta, turns + carriage.particles[k]))
                arm = proxy.arms[row, k] + chord_of(turn, proxy.arms[row, k])
                torque = carriage.weights[k] * wp.cross(arm, force) / (1.0 + 0.25 * wp.length_sq(turn))
                wp.atomic_add(gradient, carriage.particles[k], padded(carriage.weights[k] * force, 0.0))
                wp.atomic_add(
                    gradient, turns + carriage.particles[k], padded(torque - 0.5 * wp.cross(turn, torque), 0.0)
                )
            if carriage.count == 0:
                wp.atomic_add(gradient, carriage.particles[0], padded(force, 0.0))
                wp.atomic_add(gradient, turns + carriage.particles[0], padded(flow.torque[chosen.first + row], 0.0))
