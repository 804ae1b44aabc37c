"""The reverse of what both kinds of step know of a contact: its friction cone, and its geometry.

Two features are nearest where their separation is `distance` along a normal n that is square to their tangents T, of
which they have up to two together. If e is their relative move at fixed weights, and G = T^T T, then

    dn = -T G^-1 dT^T n + (the part of e that is square to n and T) / distance
    ds = G^-1 T^T (distance dn - e),    the slide of the nearest points along the tangents
"""

import warp as wp

from warpsim.kernels.contact.colliders import PLANE, Shape, signed_distance

Places = wp.types.matrix((4, 3), float)  # a vector for each point of a contact
# The cosines below which an edge counts as square to the normal: if the contact lies within it, and otherwise.
ROUGHLY_SQUARE, SQUARE = 0.2, 0.01
PARALLEL = 1.0e-3  # the squared sine below which a second tangent adds nothing to the first


@wp.struct
class ConeCotangents:
    trial: wp.vec3
    normal: wp.vec3
    friction: float


@wp.func
def cone_cotangents(trial: wp.vec3, normal: wp.vec3, friction: float, of_result: wp.vec3) -> ConeCotangents:
    """The reverse of clamping a trial force to Coulomb's cone, as `impulses.into_cone` does."""
    found = ConeCotangents()
    pressure = wp.dot(trial, normal)
    shear = trial - pressure * normal
    size = wp.length(shear)
    if pressure > 0.0 and size < friction * pressure:
        found.trial = of_result
    elif pressure > 0.0:  # the result is pressure (normal + friction along)
        along = wp.normalize(shear)
        of_shear = (friction * pressure / wp.max(size, 1.0e-30)) * (of_result - wp.dot(of_result, along) * along)
        of_pressure = wp.dot(of_result, normal + friction * along) - wp.dot(of_shear, normal)
        found.trial = of_shear + of_pressure * normal
        found.normal = pressure * (of_result - of_shear) + of_pressure * trial
        found.friction = pressure * wp.dot(of_result, along)
    return found


@wp.struct
class TouchGeometry:
    """A contact as it was found."""

    points: wp.vec4i
    weights: wp.vec4
    normal: wp.vec3
    sides: wp.vec2i  # the part with positive weights, and the other part or shape
    others: int  # the first of `points` that is on the other side; 4 if that is a shape
    place: wp.vec3d  # of the contact, in world space
    places: Places  # of its points, from there
    shape: Shape
    tolerance: float


@wp.func(inline=True)
def touch_geometry(
    points: wp.vec4i, weights: wp.vec4, normal: wp.vec3, origin: wp.vec3d, places: Places, on_shape: bool
) -> TouchGeometry:
    """`places` are from `origin`. The caller adds the sides, the shape and the tolerance."""
    place = wp.vec3()
    for k in range(4):
        place += wp.max(weights[k], 0.0) * places[k]
    touch = TouchGeometry()
    touch.points = points
    touch.weights = weights
    touch.normal = normal
    # Two parts meet by a point and a triangle, or by two edges.
    touch.others = wp.where(on_shape, 4, wp.where(weights[1] > 0.0, 2, 1))
    touch.place = origin + wp.vec3d(place)
    touch.places = places - wp.outer(wp.vec4(1.0), place)
    return touch


@wp.struct
class TouchCotangents:
    places: Places
    shape_move: wp.vec3
    shape_turn: wp.vec3  # about the contact's place


@wp.struct
class Tangents:
    count: int
    first: wp.vec3
    second: wp.vec3
    first_slide: wp.vec4  # the change of the weights along it; zero if it is the shape's
    second_slide: wp.vec4


@wp.func(inline=True)
def with_tangent(tangents: Tangents, vector: wp.vec3, slide: wp.vec4, normal: wp.vec3, cosine: float) -> Tangents:
    size = wp.length_sq(vector)
    if size > 0.0 and wp.abs(wp.dot(vector, normal)) < cosine * wp.sqrt(size):
        if tangents.count == 0:
            tangents.first = vector
            tangents.first_slide = slide
            tangents.count = 1
        elif tangents.count == 1:
            if wp.length_sq(wp.cross(vector, tangents.first)) > PARALLEL * size * wp.length_sq(tangents.first):
                tangents.second = vector
                tangents.second_slide = slide
                tangents.count = 2
    return tangents


@wp.func
def tangents_of(touch: TouchGeometry) -> Tangents:
    """The shape's axes come first, then the edges that the contact lies within, and last any other: a face reaches a
    little past its edges, where one of its points has no weight.
    """
    tangents = Tangents()
    for axis in range(3):
        if touch.others == 4 and (touch.shape.kind == PLANE or touch.shape.half_size[axis] > 0.0):
            tangents = with_tangent(tangents, touch.shape.axes[axis], wp.vec4(), touch.normal, SQUARE)
    tried = int(0)
    while tried < 32 and tangents.count < 2:
        i, j = tried // 4 % 4, tried % 4
        within = touch.weights[i] != 0.0 and touch.weights[j] != 0.0
        if i < j and (i < touch.others) == (j < touch.others) and within == (tried < 16):
            slide = wp.vec4()
            slide[i] = -1.0
            slide[j] = 1.0
            cosine = wp.where(within, ROUGHLY_SQUARE, SQUARE)
            tangents = with_tangent(tangents, touch.places[j] - touch.places[i], slide, touch.normal, cosine)
        tried += 1
    return tangents


@wp.func
def touch_cotangents(touch: TouchGeometry, of_normal: wp.vec3, of_weights: wp.vec4) -> TouchCotangents:
    found = TouchCotangents()
    normal = touch.normal
    tangents = tangents_of(touch)
    distance = wp.dot(normal, touch.weights * touch.places)
    if touch.others == 4:
        outside, _outward = signed_distance(touch.shape, touch.place)
        distance = outside + touch.shape.radius
    first = tangents.first
    second = tangents.second
    across = wp.dot(first, second)
    sizes = wp.vec2(
        wp.where(tangents.count > 0, wp.length_sq(first), 1.0), wp.where(tangents.count > 1, wp.length_sq(second), 1.0)
    )
    inverse = wp.mat22(sizes[1], -across, -across, sizes[0]) / (sizes[0] * sizes[1] - across * across)
    slides = inverse * wp.vec2(wp.dot(of_weights, tangents.first_slide), wp.dot(of_weights, tangents.second_slide))
    of_move = -(slides[0] * first + slides[1] * second)
    of_normal -= distance * of_move + wp.dot(of_normal, normal) * normal
    tilts = inverse * wp.vec2(wp.dot(of_normal, first), wp.dot(of_normal, second))
    if tangents.count < 2:
        of_move += (of_normal - tilts[0] * first - tilts[1] * second) / wp.max(distance, touch.tolerance)
    found.places = wp.outer(touch.weights, of_move)
    found.places -= wp.outer(tilts[0] * tangents.first_slide + tilts[1] * tangents.second_slide, normal)
    found.shape_move = -of_move
    of_shape = wp.vec2(
        float(wp.length_sq(tangents.first_slide) == 0.0), float(wp.length_sq(tangents.second_slide) == 0.0)
    )
    found.shape_turn = wp.cross(normal, tilts[0] * of_shape[0] * first + tilts[1] * of_shape[1] * second)
    found.shape_turn -= distance * wp.cross(normal, found.shape_move)  # its nearest point is that far from the place
    return found


@wp.func
def normal_cotangents(corners: wp.mat33, of_normal: wp.vec3) -> wp.mat33:
    """From that of a triangle's unit normal to those of its corners."""
    area = wp.cross(corners[1] - corners[0], corners[2] - corners[0])
    normal = wp.normalize(area)
    of_area = (of_normal - wp.dot(of_normal, normal) * normal) / wp.max(wp.length(area), 1.0e-30)
    return wp.matrix_from_rows(
        wp.cross(corners[1] - corners[2], of_area),
        wp.cross(corners[2] - corners[0], of_area),
        wp.cross(corners[0] - corners[1], of_area),
    )
