"""The local step: energy and nodal forces of linear tetrahedra, as gather, arithmetic and scatter.

With R the rotation nearest to F, D = F - R, t = tr(R^T D) and j = det F - 1, every material is

    psi = a |D|^2 + b/2 t^2 + c/2 j^2 + d (t - j)

(see `fem.materials`), and viscosity is p |C - C*|^2 + q/2 tr(C - C*)^2 with C = F^T F, which no rigid motion changes.
The coefficients are already multiplied by the element's volume.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import (
    accumulate,
    element_slot,
    fetch,
    lane_slot,
    lanes_per_thread,
    load,
    load_matrix,
    load_symmetric,
    padded,
    store,
    store_matrix,
    store_symmetric,
    xyz,
)
from warpsim.kernels.rotation import cofactor, fast_rotation, is_rotation, safe_rotation

wp.set_module_options(MODULE_OPTIONS)

MODEL_ROWS = 15  # inverse rest edges (9), a, b, c, d, p, q
STRAIN_ROWS = 12  # C* (6), then C of the last step (6)
WORK_ROWS = 10  # edges, overwritten by the energy's gradient with respect to them (9), then the energy
UNRESOLVED = -1.0e30  # in place of the energy, where the fast rotation failed


@wp.func(inline=True)
def respond(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, relaxed: wp.mat33, viscous: float
) -> tuple[wp.mat33, float]:
    """The gradient of an element's energy with respect to its three edges (columns), and that energy."""
    a = load(model, at, 9)
    b = load(model, at, 10)
    c = load(model, at, 11)
    d = load(model, at, 12)
    p = load(model, at, 13) * viscous
    q = load(model, at, 14) * viscous

    stretch = f - r
    squared = wp.ddot(stretch, stretch)
    t = wp.ddot(r, stretch)
    excess = 0.5 * (t * t - squared) + wp.determinant(stretch)  # j - t, without cancellation
    j = t + excess
    energy = a * squared + 0.5 * (b * t * t + c * j * j) - d * excess
    stress = (2.0 * a) * stretch + (b * t + d) * r + (c * j - d) * cofactor(f)

    change = wp.transpose(f) * f - relaxed
    swell = wp.trace(change)
    energy += p * wp.ddot(change, change) + 0.5 * q * swell * swell
    stress += f * ((4.0 * p) * change + wp.diag(wp.vec3(2.0 * q * swell)))
    return stress * wp.transpose(load_matrix(model, at)), energy


@wp.func(inline=True)
def edges_of(tet: wp.vec4i, position: wp.array[wp.vec4]) -> wp.mat33:
    origin = fetch(position, tet[0])
    return wp.matrix_from_cols(
        xyz(fetch(position, tet[1]) - origin),
        xyz(fetch(position, tet[2]) - origin),
        xyz(fetch(position, tet[3]) - origin),
    )


@wp.kernel
def gather_edges(tets: wp.array[wp.vec4i], position: wp.array[wp.vec4], work: wp.array[float]) -> None:
    element = wp.tid()
    store_matrix(work, element_slot(element, WORK_ROWS), edges_of(tets[element], position))


@wp.kernel
def evaluate_blocks(model: wp.array[float], strain: wp.array[float], viscous: float, work: wp.array[float]) -> None:
    thread = wp.tid()
    lane = int(0)
    while lane < lanes_per_thread():
        at = lane_slot(thread, lane, MODEL_ROWS)
        out = lane_slot(thread, lane, WORK_ROWS)
        f = load_matrix(work, out) * load_matrix(model, at)
        r = fast_rotation(f)
        relaxed = load_symmetric(strain, lane_slot(thread, lane, STRAIN_ROWS), 0)
        gradient, energy = respond(f, r, model, at, relaxed, viscous)
        store_matrix(work, out, gradient)
        store(work, out, 9, wp.where(is_rotation(r), energy, UNRESOLVED))
        lane += 1


@wp.func(inline=False)
def resolve(
    element: int,
    tets: wp.array[wp.vec4i],
    model: wp.array[float],
    strain: wp.array[float],
    viscous: float,
    position: wp.array[wp.vec4],
    work: wp.array[float],
) -> None:
    """Redo an inverted or strongly stretched element with the SVD."""
    at = element_slot(element, MODEL_ROWS)
    out = element_slot(element, WORK_ROWS)
    f = edges_of(tets[element], position) * load_matrix(model, at)
    relaxed = load_symmetric(strain, element_slot(element, STRAIN_ROWS), 0)
    gradient, energy = respond(f, safe_rotation(f), model, at, relaxed, viscous)
    store_matrix(work, out, gradient)
    store(work, out, 9, energy)


@wp.kernel
def scatter_gradient(
    tets: wp.array[wp.vec4i],
    model: wp.array[float],
    strain: wp.array[float],
    viscous: float,
    position: wp.array[wp.vec4],
    work: wp.array[float],
    gradient: wp.array[wp.vec4],
) -> None:
    """Add each element's gradient to its nodes. The fourth component carries the energy."""
    element = wp.tid()
    at = element_slot(element, WORK_ROWS)
    if load(work, at, 9) == UNRESOLVED:
        resolve(element, tets, model, strain, viscous, position, work)
    tet = tets[element]
    first = padded(wp.vec3(), load(work, at, 9))
    for edge in range(3):
        column = wp.vec4(load(work, at, edge), load(work, at, 3 + edge), load(work, at, 6 + edge), 0.0)
        accumulate(gradient, tet[edge + 1], column)
        first -= column
    accumulate(gradient, tet[0], first)


@wp.kernel
def remember_strain(model: wp.array[float], work: wp.array[float], blend: float, strain: wp.array[float]) -> None:
    """C* = C + blend (C - last C): the strain from which the integrator measures the next strain rate."""
    thread = wp.tid()
    lane = int(0)
    while lane < lanes_per_thread():
        at = lane_slot(thread, lane, STRAIN_ROWS)
        edges = load_matrix(work, lane_slot(thread, lane, WORK_ROWS))
        f = edges * load_matrix(model, lane_slot(thread, lane, MODEL_ROWS))
        now = wp.transpose(f) * f
        store_symmetric(strain, at, 0, now + blend * (now - load_symmetric(strain, at, 6)))
        store_symmetric(strain, at, 6, now)
        lane += 1


@wp.kernel
def measure_volumes(
    model: wp.array[float], rest_volume: wp.array[float], work: wp.array[float], volume: wp.array[float]
) -> None:
    element = wp.tid()
    edges = load_matrix(work, element_slot(element, WORK_ROWS))
    inverse_rest = load_matrix(model, element_slot(element, MODEL_ROWS))
    volume[element] = rest_volume[element] * wp.determinant(edges * inverse_rest)
