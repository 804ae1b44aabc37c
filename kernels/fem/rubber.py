"""Rubber's energy of distortion, the W of scene.rubber. An element's own kernels add volume and viscosity.

It is written in the logarithms e of the principal stretches, less their mean. Then sum e = 0, so that

    s = sum (exp(a e) - 1) = sum (exp(a e) - 1 - a e)

whose terms are all positive: float32 loses no digits of it at small strain.

A cell's own stiffness against hourglass modes is that of small strain, and a large stress would buckle them. So its
energy is W (1 + STIFFENING v), with v the variance of F over the cell. That stiffens them as W grows, and is nothing
both at small strain and where the strain is even.
"""

import warp as wp

from warpsim.kernels.core.lanes import accumulate, fetch, padded, xyz
from warpsim.kernels.core.rotation import cofactor
from warpsim.kernels.core.team import Share

# Below this stretch the logarithm goes on as its own mirror image, so that a flat or inverted element has a finite
# energy and is pushed back. A sheet stretched 4 times both ways is 1/16 as thick.
LEAST_STRETCH = 0.03
MOST_SWEEPS = 6  # of Jacobi's method, which converges quadratically; three usually do
PERPENDICULAR = 2.0e-7  # the cosine that float32 can tell from 0
STIFFENING = 0.5  # at 1/3 it is as if the variation of F came on top of its mean
CRUSHED = 1.0e-3  # the squared share of a section's area below which its twist no longer counts

Modes = wp.types.matrix((4, 3), float)
ModePairs = wp.types.matrix((6, 3), float)


@wp.struct
class RubberPiece:
    """The part of an element that is of one rubber."""

    part: int
    moduli: wp.vec3  # m1 to m3, times its volume
    hardening: wp.vec2  # c2 and c3, likewise
    exponents: wp.vec3
    bulk: float  # its modulus, likewise
    variances: wp.vec4  # of F over a cell, for a unit of each hourglass mode
    crosses: ModePairs  # for each pair of those, the mean cross product of their gradients
    edges: wp.mat33  # of its cell at rest, as rows
    spread: wp.vec3  # the variance of its material along each of those


@wp.struct
class RubberArrays:
    piece: wp.array[RubberPiece]
    corner: wp.array2d[int]
    gradient: wp.array2d[wp.vec3]  # F is the sum over corners of x (x) gradient
    modes: wp.array[wp.vec4]  # each corner's share in the hourglass modes of a cell
    force: wp.array2d[wp.vec4]  # the gradient at each corner; the fourth component carries the energy


@wp.func(inline=True)
def principal_axes(f: wp.mat33) -> tuple[wp.mat33, wp.mat33]:
    """Rows: perpendicular unit vectors at rest, and their images under F, which are perpendicular too.

    It is Hestenes' one-sided Jacobi method. It never forms F^T F, which would lose a small stretch's digits.
    """
    axes = wp.identity(3, float)
    images = wp.transpose(f)
    sweep = int(0)
    turned = int(1)
    while turned != 0 and sweep < MOST_SWEEPS:
        turned = 0
        sweep += 1
        for i in range(3):
            j = (i + 1) % 3
            a = images[i]
            b = images[j]
            overlap = wp.dot(a, b)
            if overlap * overlap > PERPENDICULAR * PERPENDICULAR * wp.length_sq(a) * wp.length_sq(b):
                gap = 0.5 * (wp.length_sq(b) - wp.length_sq(a))
                tangent = overlap * wp.sign(gap) / (wp.abs(gap) + wp.sqrt(gap * gap + overlap * overlap))
                cosine = 1.0 / wp.sqrt(1.0 + tangent * tangent)
                images[i] = cosine * (a - tangent * b)
                images[j] = cosine * (b + tangent * a)
                a = axes[i]
                b = axes[j]
                axes[i] = cosine * (a - tangent * b)
                axes[j] = cosine * (b + tangent * a)
                turned = 1
    return axes, images


@wp.func(inline=True)
def exponential_excess(x: float) -> float:
    """exp(x) - 1 - x, by its series where the difference would cancel."""
    if wp.abs(x) < 0.5:
        tail = 1.0 / 120.0 + x * (1.0 / 720.0 + x * (1.0 / 5040.0 + x / 40320.0))
        return x * x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * tail)))
    return wp.exp(x) - 1.0 - x


@wp.func(inline=True)
def distortion(piece: RubberPiece, strains: wp.vec3) -> tuple[float, wp.vec3]:
    """W, and its derivatives by the logarithmic strains."""
    thirds = wp.vec3(1.0 / 3.0)
    e = strains - wp.vec3(wp.dot(strains, thirds))
    energy = float(0.0)
    slopes = wp.vec3()
    for term in range(3):
        a = piece.exponents[term]
        if a != 0.0:
            excess = wp.vec3(exponential_excess(a * e[0]), exponential_excess(a * e[1]), exponential_excess(a * e[2]))
            s = excess[0] + excess[1] + excess[2]
            c = piece.hardening * float(term == 0)
            energy += s * (piece.moduli[term] + s * (c[0] + s * c[1]))
            slopes += (piece.moduli[term] + s * (2.0 * c[0] + 3.0 * s * c[1])) * a * (excess + a * e)
    return energy, slopes - wp.vec3(wp.dot(slopes, thirds))


@wp.func(inline=True)
def hidden_volume(piece: RubberPiece, f: wp.mat33, q: Modes) -> tuple[float, wp.mat33, Modes]:
    """The volume of a cell that det of its mean F leaves out, and the derivatives of that by F and by the modes.

    The first part is the mean of det F, to second order in the modes. The second is for twist, which keeps the volume
    of rubber but gives a cell a waist, of angle^2 / 6 of it. Left out, that would let a cell that is stretched long
    grow longer by twisting, and a bar in tension would wind itself up.
    """
    hidden = float(0.0)
    by_f = wp.mat33()
    by_q = Modes()
    for m in range(4):
        for n in range(wp.static(m)):
            cross = piece.crosses[wp.static(m * (m - 1) // 2 + n)]
            image = f * cross
            area = wp.cross(q[m], q[n])
            hidden += wp.dot(area, image)
            by_f += wp.outer(area, cross)
            by_q[m] = by_q[m] + wp.cross(q[n], image)
            by_q[n] = by_q[n] + wp.cross(image, q[m])
    now = piece.edges * wp.transpose(f)
    for i in range(3):
        j = wp.static((i + 1) % 3)
        k = wp.static((i + 2) % 3)
        section = wp.cross(now[j], now[k])
        squared = wp.length_sq(section) + CRUSHED * wp.length_sq(piece.edges[j]) * wp.length_sq(piece.edges[k])
        twist = (wp.dot(q[k], now[k]) - wp.dot(q[j], now[j])) / squared
        slope = piece.spread[i] * twist
        hidden += 0.5 * slope * twist * squared
        by_q[k] = by_q[k] + slope * now[k]
        by_q[j] = by_q[j] - slope * now[j]
        by_f += wp.outer(slope * (q[k] - twist * wp.cross(section, now[j])), piece.edges[k])
        by_f -= wp.outer(slope * (q[j] + twist * wp.cross(now[k], section)), piece.edges[j])
    return hidden, by_f, by_q


@wp.func(inline=True)
def shape_of_piece(index: int, position: wp.array[wp.vec4], pieces: RubberArrays) -> tuple[wp.mat33, Modes]:
    """F and the hourglass modes."""
    origin = fetch(position, pieces.corner[index, 0])
    f = wp.mat33()
    q = Modes()
    for k in range(1, pieces.corner.shape[1]):
        edge = xyz(fetch(position, pieces.corner[index, k]) - origin)
        f += wp.outer(edge, pieces.gradient[index, k])
        q += wp.outer(pieces.modes[k], edge)
    return f, q


@wp.func(inline=True)
def stress_of_piece(piece: RubberPiece, f: wp.mat33, q: Modes) -> tuple[wp.mat33, Modes, float]:
    """The energy's derivatives by F and by the modes, and the energy."""
    axes, images = principal_axes(f)
    stretches = wp.vec3(wp.length(images[0]), wp.length(images[1]), wp.length(images[2]))
    directions = wp.mat33()
    strains = wp.vec3()
    rates = wp.vec3()  # d strain / d stretch
    for i in range(3):
        stretch = stretches[i]
        image = wp.normalize(images[i])
        if i == int(wp.argmin(stretches)):  # it carries the sign of det F, and has a direction even if it is 0
            image = wp.normalize(wp.cross(images[(i + 1) % 3], images[(i + 2) % 3]))
            stretch = wp.dot(image, images[i])
        mirrored = wp.max(stretch, 2.0 * LEAST_STRETCH - stretch)
        strains[i] = wp.log(wp.where(stretch < LEAST_STRETCH, LEAST_STRETCH * LEAST_STRETCH / mirrored, stretch))
        rates[i] = 1.0 / mirrored
        directions[i] = image
    energy, slopes = distortion(piece, strains)
    resistance = wp.diag(STIFFENING * piece.variances) * q
    growth = 1.0 + wp.ddot(resistance, q)
    stress = wp.transpose(directions) * wp.diag(growth * wp.cw_mul(slopes, rates)) * axes
    hidden, by_f, by_q = hidden_volume(piece, f, q)
    swelling = wp.determinant(f) - 1.0
    tension = piece.bulk * (swelling + hidden)
    stress += (piece.bulk * hidden) * cofactor(f) + tension * by_f
    on_modes = (2.0 * energy) * resistance + tension * by_q
    return stress, on_modes, growth * energy + piece.bulk * hidden * (swelling + 0.5 * hidden)


@wp.kernel
def evaluate(share: Share, position: wp.array[wp.vec4], awake: wp.array[int], pieces: RubberArrays) -> None:
    index = share.first + wp.tid()
    piece = pieces.piece[index]
    if awake[piece.part] == 0:
        return
    f, q = shape_of_piece(index, position, pieces)
    stress, on_modes, energy = stress_of_piece(piece, f, q)
    first = padded(wp.vec3(), energy)
    for k in range(1, pieces.corner.shape[1]):
        force = padded(stress * pieces.gradient[index, k] + pieces.modes[k] * on_modes, 0.0)
        pieces.force[index, k] = force
        first -= force
    pieces.force[index, 0] = first


@wp.kernel
def scatter(awake: wp.array[int], pieces: RubberArrays, gradient: wp.array[wp.vec4]) -> None:
    index = wp.tid()
    if awake[pieces.piece[index].part] != 0:
        for k in range(pieces.corner.shape[1]):
            accumulate(gradient, pieces.corner[index, k], pieces.force[index, k])
