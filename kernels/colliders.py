"""Contact detection between a method's proxy points and static shapes."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS

wp.set_module_options(MODULE_OPTIONS)

PLANE = 0
ROUNDED_BOX = 1  # a sphere and a capsule are boxes of no size, or no width, with a radius

SLOTS = 4  # a point touches at most this many colliders at once: the nearest ones
DEFAULT_FRICTION = 0.5
RECOVERY_RATE = 40.0  # margins per second at which a point that is inside a collider is let out


@wp.struct
class Shape:
    kind: int
    centre: wp.vec3d
    axes: wp.mat33  # rows; a plane's normal is the second
    half_size: wp.vec3
    radius: float
    friction: float  # negative if not given


@wp.struct
class Proxy:
    """The points by which a method's bodies touch the world."""

    position: wp.array[wp.vec3d]
    move: wp.array[wp.vec3]  # expected during this step
    margin: wp.array[float]  # how much further than expected it might go
    friction: wp.array[float]  # negative if not given


@wp.struct
class Contact:
    """A half-space for one point during one step: gap + normal . move >= 0."""

    point: int
    slot: int  # its place in the lasting arrays of `Contacts`
    normal: wp.vec3
    gap: float
    friction: float


@wp.struct
class Contacts:
    count: wp.array[int]
    found: wp.array[Contact]
    # These last from step to step, at [point * slots + k]. The method updates the last two.
    collider: wp.array[int]
    depth: wp.array[float]  # how far the point pressed into the half-space
    shear: wp.array[wp.vec3]  # how far it is from where it stuck


@wp.func
def signed_distance(shape: Shape, point: wp.vec3d) -> tuple[float, wp.vec3]:
    """Distance and outward normal."""
    exact = wp.mat33d(shape.axes) * (point - shape.centre)
    local = wp.vec3(exact)
    distance = local[1]
    normal = wp.vec3(0.0, 1.0, 0.0)
    if shape.kind == ROUNDED_BOX:
        beyond = wp.vec3(wp.abs(exact) - wp.vec3d(shape.half_size))
        outside = wp.max(beyond, wp.vec3())
        distance = wp.length(outside)
        if distance > 0.0:
            normal = outside / distance
        else:
            face = int(wp.argmax(beyond))
            distance = beyond[face]
            normal = wp.vec3()
            normal[face] = 1.0
        normal = wp.cw_mul(normal, wp.sign(local))
    return distance - shape.radius, normal * shape.axes


@wp.func
def pair_friction(a: float, b: float) -> float:
    """The geometric mean, or the one that was given."""
    if a >= 0.0 and b >= 0.0:
        return wp.sqrt(a * b)
    return wp.where(a < 0.0 and b < 0.0, DEFAULT_FRICTION, wp.max(a, b))


@wp.kernel
def detect(shapes: wp.array[Shape], dt: float, closing: float, proxy: Proxy, contacts: Contacts) -> None:
    """List the colliders that each point could reach during this step, so that no speed tunnels through one."""
    point = wp.tid()
    slots = wp.min(shapes.shape[0], SLOTS)
    first = point * slots
    reach = 1.25 / closing * wp.length(proxy.move[point]) + proxy.margin[point]
    nearest = wp.vec4i(-1)
    distances = wp.vec4(reach)
    for candidate in range(shapes.shape[0]):
        distance, _ = signed_distance(shapes[candidate], proxy.position[point])
        if distance < reach:
            k = int(wp.argmax(distances))  # ties go to the lowest slot, so slots fill in order
            if distance < distances[k]:
                distances[k] = distance
                nearest[k] = candidate
    if nearest[0] < 0 and contacts.collider[first] < 0:
        return

    depths = wp.vec4()
    shears = wp.mat44()
    for k in range(slots):
        for old in range(first, first + slots):
            if nearest[k] >= 0 and contacts.collider[old] == nearest[k]:
                depths[k] = contacts.depth[old]
                for axis in range(3):
                    shears[k, axis] = contacts.shear[old][axis]
    for k in range(slots):
        contacts.collider[first + k] = nearest[k]
        contacts.depth[first + k] = depths[k]
        contacts.shear[first + k] = wp.vec3(shears[k, 0], shears[k, 1], shears[k, 2])
        if nearest[k] >= 0:
            shape = shapes[nearest[k]]
            distance, normal = signed_distance(shape, proxy.position[point])
            contact = Contact()
            contact.point = point
            contact.slot = first + k
            contact.normal = normal
            contact.gap = wp.max(
                wp.min(distance, closing * distance), -depths[k] - RECOVERY_RATE * dt * proxy.margin[point]
            )
            contact.friction = pair_friction(proxy.friction[point], shape.friction)
            contacts.found[wp.atomic_add(contacts.count, 0, 1)] = contact


@wp.kernel
def deepest(shapes: wp.array[Shape], points: wp.array[wp.vec3d], depth: wp.array[float]) -> None:
    for candidate in range(shapes.shape[0]):
        distance, _ = signed_distance(shapes[candidate], points[wp.tid()])
        if distance < 0.0:
            wp.atomic_max(depth, 0, -distance)
