"""When a point and a triangle, or two edges, first come within a distance: by conservative advancement.

The plane square to the line between their nearest places separates them until two corners have closed its gap.
"""

import warp as wp

from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.geometry import nearest_weights

MOST_ADVANCES = 12  # then it counts as a touch
ARRIVED = 1.25  # times the distance

Corners = wp.types.matrix((4, 3), float)


@wp.struct
class Paths:
    """The straight paths of four points, relative to the last. The first point, or with `edges` the first two, are one
    side.
    """

    start: Corners
    move: Corners
    edges: bool


@wp.struct
class Nearest:
    weights: wp.vec4  # as a contact's
    normal: wp.vec3
    distance: float
    when: float  # past 1 if they never touch
    start: float  # the distance at the start of the step, once `approach` has set it


@wp.func(inline=True)
def paths_of(points: wp.vec4i, edges: bool, offset: wp.vec3, proxies: Proxies) -> Paths:
    start = Corners()
    move = Corners()
    for k in range(3):
        start[k] = proxies.position[points[k]] - proxies.position[points[3]] + offset * float(k <= int(edges))
        move[k] = proxies.move[points[k]] - proxies.move[points[3]]
    return Paths(start, move, edges)


@wp.func(inline=True)
def nearest_on_edges(x: Corners) -> wp.vec4:
    u = x[1] - x[0]
    v = x[3] - x[2]
    between = x[0] - x[2]
    across = wp.cross(u, v)
    s = wp.clamp(wp.dot(wp.cross(v, between), across) / (wp.length_sq(across) + 1.0e-37), 0.0, 1.0)
    t = wp.clamp(wp.dot(between + s * u, v) / (wp.length_sq(v) + 1.0e-37), 0.0, 1.0)
    s = wp.clamp(wp.dot(t * v - between, u) / (wp.length_sq(u) + 1.0e-37), 0.0, 1.0)
    return wp.vec4(1.0 - s, s, t - 1.0, -t)


@wp.func(inline=True)
def nearest_at(paths: Paths, when: float) -> Nearest:
    x = paths.start + when * paths.move
    weights = wp.vec4()
    if paths.edges:
        weights = nearest_on_edges(x)
    else:
        on_face = nearest_weights(wp.matrix_from_rows(x[1], x[2], x[3]), x[0])
        weights = wp.vec4(1.0, -on_face[0], -on_face[1], -on_face[2])
    between = weights * x
    distance = wp.length(between)
    return Nearest(weights, between / (distance + 1.0e-37), distance, when, distance)


@wp.func(inline=True)
def first_touch(paths: Paths, start: Nearest, distance: float) -> Nearest:
    """They start more than ARRIVED times that far apart."""
    now = start
    advances = int(0)
    while advances < MOST_ADVANCES:
        speeds = paths.move * now.normal
        heights = paths.start * now.normal + now.when * speeds
        wait = float(2.0)
        for k in range(4):
            a = wp.where(paths.edges, k // 2, 0)
            b = wp.where(paths.edges, 2 + k % 2, wp.max(k, 1))
            if speeds[b] > speeds[a]:
                wait = wp.min(wait, wp.max(heights[a] - heights[b] - distance, 0.0) / (speeds[b] - speeds[a]))
        if now.when + wait > 1.0:
            now.when = 2.0
            break
        now = nearest_at(paths, now.when + wait)
        advances = wp.where(now.distance < ARRIVED * distance, MOST_ADVANCES, advances + 1)
    return now
