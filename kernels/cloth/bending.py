"""Bending about the rest shape, by Morley's triangle in its mixed form (Hellan, Herrmann and Johnson).

    energy = 1/2 a . C^-1 a

a is each inner edge's change of dihedral angle times its length, and C the compliance to a moment about each edge.
Springs on the hinges alone would take only C's diagonal, and be stiffer along some edges than others. C is as well
conditioned as a mass matrix, so a short Chebyshev polynomial inverts it. Both are scaled so that its diagonal is 1.

A jump would stop a line search. So with t = tan(angle / 4), the angle counts as 4 t (1 - t^2), which is 0 again at a
half turn, and fades as a face is crushed. An energy in t^6 of each hinge alone resists folds too sharp for the mesh.
"""

import warp as wp

from warpsim.kernels.core.lanes import fetch, padded, xyz

SHARP = 3000.0  # of t^6: it equals the rest at an angle of 0.9


@wp.struct
class Hinge:
    nodes: wp.vec4i  # its ends, then the far corners
    part: int
    rest: wp.vec2  # its angle's cosine and sine
    scale: float
    crushed: wp.vec2  # twice the areas below which it fades
    viscosity: float


@wp.struct
class Coupled:
    """A row of C beside its diagonal."""

    hinges: wp.vec4i
    values: wp.vec4


@wp.struct
class Slopes:
    """Gradients at a hinge's last three nodes."""

    fold: wp.mat33  # of a
    sharp: wp.mat33  # of the energy of a sharp fold,
    energy: float  # which is this


@wp.struct
class Folds:
    """Per hinge."""

    hinges: wp.array[Hinge]
    before: wp.array[float]  # a, when the step began
    load: wp.array[float]  # a, with the viscous part
    slopes: wp.array[Slopes]


@wp.func(inline=True)
def arms_of(nodes: wp.vec4i, values: wp.array[wp.vec4]) -> wp.mat33:
    origin = fetch(values, nodes[0])
    return wp.matrix_from_rows(
        xyz(fetch(values, nodes[1]) - origin),
        xyz(fetch(values, nodes[2]) - origin),
        xyz(fetch(values, nodes[3]) - origin),
    )


@wp.func(inline=True)
def fold_of(hinge: Hinge, arms: wp.mat33) -> tuple[float, Slopes]:
    left = wp.cross(arms[0], arms[1])
    right = wp.cross(arms[2], arms[0])
    areas = wp.vec2(wp.length(left) + 1.0e-18, wp.length(right) + 1.0e-18)
    length = wp.length(arms[0]) + 1.0e-15
    left *= 1.0 / areas[0]
    right *= 1.0 / areas[1]
    level = hinge.rest[0] * right - (hinge.rest[1] / length) * wp.cross(arms[0], right)
    t = wp.sign(wp.dot(wp.cross(left, level), arms[0])) * wp.length(left - level) / (2.0 + wp.length(left + level))
    scale = hinge.scale * wp.min(areas[0] / hinge.crushed[0], 1.0) * wp.min(areas[1] / hinge.crushed[1], 1.0)
    fold = 4.0 * scale * t * (1.0 - t * t)
    sharpness = SHARP * (1.0 - hinge.viscosity) * scale * scale * t * t * t * t * t

    on_left = (-length / areas[0]) * left
    on_right = (-length / areas[1]) * right
    on_end = (wp.dot(arms[0], arms[1]) * on_left + wp.dot(arms[0], arms[2]) * on_right) * (-1.0 / (length * length))
    turning = (1.0 + t * t) * wp.matrix_from_rows(on_end, on_left, on_right)  # of 4 t
    slopes = Slopes((scale * (1.0 - 3.0 * t * t)) * turning, (1.5 * sharpness) * turning, sharpness * t)
    if scale < hinge.scale:
        left *= float(areas[0] < hinge.crushed[0]) / areas[0]
        right *= float(areas[1] < hinge.crushed[1]) / areas[1]
        on_end = wp.cross(arms[1], left) + wp.cross(right, arms[2])
        fading = wp.matrix_from_rows(on_end, wp.cross(left, arms[0]), wp.cross(arms[0], right))  # of log(scale)
        slopes.fold += fold * fading
        slopes.sharp += 2.0 * slopes.energy * fading
    return fold, slopes


@wp.kernel
def remember(start: wp.array[wp.vec4], folds: Folds) -> None:
    hinge = folds.hinges[wp.tid()]
    fold, _ = fold_of(hinge, arms_of(hinge.nodes, start))
    folds.before[wp.tid()] = fold


@wp.kernel
def measure(
    threads: int, awake: wp.array[int], start: wp.array[wp.vec4], delta: wp.array[wp.vec4], folds: Folds
) -> None:
    """With a viscosity r, the energy is 1 + r times that of a less r / (1 + r) of its start, but for a constant."""
    for index in range(wp.tid(), folds.hinges.shape[0], threads):
        hinge = folds.hinges[index]
        if awake[hinge.part] != 0:
            fold, slopes = fold_of(hinge, arms_of(hinge.nodes, start) + arms_of(hinge.nodes, delta))
            folds.load[index] = fold - hinge.viscosity * folds.before[index]
            folds.slopes[index] = slopes


@wp.kernel
def refine(
    threads: int,
    rows: wp.array[Coupled],
    weights: wp.vec4,
    load: wp.array[float],
    now: wp.array[float],
    before: wp.array[float],
    after: wp.array[float],
) -> None:
    """A step of Chebyshev's recurrence; `weights` are those of the four vectors."""
    for index in range(wp.tid(), rows.shape[0], threads):
        row = rows[index]
        product = float(0.0)
        for k in range(4):
            product += row.values[k] * now[row.hinges[k]]
        after[index] = wp.dot(weights, wp.vec4(load[index], product, now[index], before[index]))


@wp.kernel
def add_gradient(
    threads: int, awake: wp.array[int], folds: Folds, moments: wp.array[float], gradient: wp.array[wp.vec4]
) -> None:
    for index in range(wp.tid(), folds.hinges.shape[0], threads):
        hinge = folds.hinges[index]
        if awake[hinge.part] != 0:
            forces = moments[index] * folds.slopes[index].fold + folds.slopes[index].sharp
            energy = 0.5 * moments[index] * folds.load[index] + folds.slopes[index].energy
            wp.atomic_add(gradient, hinge.nodes[0], padded(-forces[0] - forces[1] - forces[2], energy))
            for k in range(3):
                wp.atomic_add(gradient, hinge.nodes[k + 1], padded(forces[k], 0.0))
