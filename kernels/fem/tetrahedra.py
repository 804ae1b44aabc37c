"""Energy and nodal forces of linear tetrahedra, as gather, arithmetic and scatter."""

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.lanes import (
    LANES,
    accumulate,
    element_slot,
    fetch,
    lane_slot,
    lanes_per_thread,
    load,
    padded,
    xyz,
)
from warpsim.kernels.core.rotation import cofactor, fast_rotation, is_rotation, safe_rotation
from warpsim.kernels.core.team import Share
from warpsim.kernels.fem.material import (
    COEFFICIENTS,
    METRICS,
    UNRESOLVED,
    ElementBlocks,
    is_needed,
    remember_metric,
    stress_of,
)

MODEL_ROWS = COEFFICIENTS + 9  # then the gradients of the last three corners
STRAIN_ROWS = METRICS
ENERGY = 9  # after the edges from the first corner, which the energy's gradient with respect to them overwrites
WORK_ROWS = ENERGY + 1


@wp.func(inline=True)
def gather_edges(own: wp.vec4i, position: wp.array[wp.vec4], work: wp.array[float], out: wp.int64) -> None:
    origin = fetch(position, own[0])
    for edge in range(3):
        lanes.store_triple(work, out, 3 * edge, xyz(fetch(position, own[edge + 1]) - origin))


@wp.func(inline=True)
def deformation(model: wp.array[float], at: wp.int64, work: wp.array[float], out: wp.int64) -> wp.mat33:
    return wp.transpose(lanes.load_matrix(work, out, 0)) * lanes.load_matrix(model, at, COEFFICIENTS)


@wp.func(inline=True)
def differentiate(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    viscous: float, work: wp.array[float], out: wp.int64,
) -> float:  # fmt: skip
    stress, energy = stress_of(f, r, model, at, lanes.load_symmetric(strain, past, 0), viscous)
    lanes.store_matrix(work, out, 0, lanes.load_matrix(model, at, COEFFICIENTS) * wp.transpose(stress))
    return energy


@wp.func(inline=True)
def gather(thread: int, corners: wp.array[wp.vec4i], position: wp.array[wp.vec4], blocks: ElementBlocks) -> None:
    first = thread * lanes_per_thread()
    for element in range(first, wp.min(first + lanes_per_thread(), blocks.count)):
        gather_edges(corners[element], position, blocks.work, element_slot(element, WORK_ROWS))


@wp.func(inline=False)
def evaluate_lanes(
    thread: int, model: wp.array[float], strain: wp.array[float], viscous: float, work: wp.array[float]
) -> None:
    lane = int(0)
    while lane < lanes_per_thread():
        at = lane_slot(thread, lane, MODEL_ROWS)
        out = lane_slot(thread, lane, WORK_ROWS)
        f = deformation(model, at, work, out)
        r = fast_rotation(f)
        energy = differentiate(f, r, model, at, strain, lane_slot(thread, lane, STRAIN_ROWS), viscous, work, out)
        lanes.store(work, out, ENERGY, wp.where(is_rotation(r), energy, UNRESOLVED))
        lane += 1


@wp.func(inline=False)
def resolve(
    element: int, own: wp.vec4i, position: wp.array[wp.vec4], viscous: float, blocks: wp.ref[ElementBlocks]
) -> None:
    """Redo an inverted or strongly stretched element with the SVD."""
    at = element_slot(element, MODEL_ROWS)
    out = element_slot(element, WORK_ROWS)
    past = element_slot(element, STRAIN_ROWS)
    gather_edges(own, position, blocks.work, out)
    f = deformation(blocks.model, at, blocks.work, out)
    energy = differentiate(f, safe_rotation(f), blocks.model, at, blocks.strain, past, viscous, blocks.work, out)
    lanes.store(blocks.work, out, ENERGY, energy)


@wp.kernel
def evaluate(
    share: Share,
    corners: wp.array[wp.vec4i],
    position: wp.array[wp.vec4],
    awake: wp.array[int],
    viscous: float,
    blocks: ElementBlocks,
) -> None:
    thread = share.first + wp.tid()
    first = thread * lanes_per_thread()
    if is_needed(first, blocks, awake):
        gather(thread, corners, position, blocks)
        evaluate_lanes(thread, blocks.model, blocks.strain, viscous, blocks.work)
        for element in range(first, wp.min(first + lanes_per_thread(), blocks.count)):
            if load(blocks.work, element_slot(element, WORK_ROWS), ENERGY) == UNRESOLVED:
                resolve(element, corners[element], position, viscous, blocks)


@wp.kernel
def scatter(
    share: Share,
    runs: wp.array[int],
    corners: wp.array[wp.vec4i],
    awake: wp.array[int],
    blocks: ElementBlocks,
    gradient: wp.array[wp.vec4],
) -> None:
    """The fourth component carries the energy."""
    start = runs[share.first + wp.tid()]
    stop = runs[share.first + wp.tid() + 1]
    for block in range(start // LANES, (stop + LANES - 1) // LANES):
        last = wp.where(is_needed(LANES * block, blocks, awake), wp.min(LANES * (block + 1), stop), 0)
        for element in range(wp.max(LANES * block, start), last):
            own = corners[element]
            at = element_slot(element, WORK_ROWS)
            first = padded(wp.vec3(), load(blocks.work, at, ENERGY))
            for edge in range(3):
                force = padded(lanes.load_triple(blocks.work, at, 3 * edge), 0.0)
                accumulate(gradient, own[edge + 1], force)
                first -= force
            accumulate(gradient, own[0], first)


@wp.func(inline=False)
def remember_lanes(
    thread: int, model: wp.array[float], work: wp.array[float], carryover: float, strain: wp.array[float]
) -> None:
    lane = int(0)
    while lane < lanes_per_thread():
        f = deformation(model, lane_slot(thread, lane, MODEL_ROWS), work, lane_slot(thread, lane, WORK_ROWS))
        remember_metric(f, carryover, strain, lane_slot(thread, lane, STRAIN_ROWS))
        lane += 1


@wp.kernel
def remember(
    share: Share, corners: wp.array[wp.vec4i], position: wp.array[wp.vec4], carryover: float, blocks: ElementBlocks
) -> None:
    gather(share.first + wp.tid(), corners, position, blocks)
    remember_lanes(share.first + wp.tid(), blocks.model, blocks.work, carryover, blocks.strain)


@wp.struct
class PatchMember:
    """A tetrahedron of a patch, whose energy is 1/2 (sum weight j)^2."""

    corners: wp.vec4i
    weight: float
    inverse_size: float  # 1 / the determinant of its edges at rest


@wp.func(inline=True)
def edge_rows(own: wp.vec4i, position: wp.array[wp.vec4]) -> wp.mat33:
    origin = fetch(position, own[0])
    return wp.matrix_from_rows(
        xyz(fetch(position, own[1]) - origin),
        xyz(fetch(position, own[2]) - origin),
        xyz(fetch(position, own[3]) - origin),
    )


@wp.kernel
def add_patches(
    start: wp.array[int], members: wp.array[PatchMember], position: wp.array[wp.vec4], gradient: wp.array[wp.vec4]
) -> None:
    swelling = float(0.0)
    for k in range(start[wp.tid()], start[wp.tid() + 1]):
        own = members[k]
        swelling += own.weight * (wp.determinant(edge_rows(own.corners, position)) * own.inverse_size - 1.0)
    for k in range(start[wp.tid()], start[wp.tid() + 1]):
        own = members[k]
        forces = (swelling * own.weight * own.inverse_size) * cofactor(edge_rows(own.corners, position))
        for edge in range(3):
            accumulate(gradient, own.corners[edge + 1], padded(forces[edge], 0.0))
        energy = wp.where(k == start[wp.tid()], 0.5 * swelling * swelling, 0.0)
        accumulate(gradient, own.corners[0], padded(-(forces[0] + forces[1] + forces[2]), energy))
