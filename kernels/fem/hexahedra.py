"""Energy and nodal forces of the cells of warpsim.fem.hexahedra, as gather, arithmetic and scatter.

The hourglass modes Q are taken into the material's axes as H = F^T Q, which no rigid motion changes. Their energy is

    1/2 H . K H + rate/2 (H - H*) . K (H - H*) + floor/2 (|Q|^2 - |H|^2)

The last term is of higher order. It keeps the part of K that needs no axes when F is crushed, and H with it.
"""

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
from warpsim.kernels.core.rotation import fast_rotation, is_rotation, safe_rotation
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

GRADIENTS = COEFFICIENTS  # of the last seven corners
RATE = GRADIENTS + 21
FLOOR = RATE + 1  # of each mode
DIAGONAL = FLOOR + 4  # K's four symmetric blocks
COUPLING = DIAGONAL + 24  # and the six below them, row by row
MODEL_ROWS = COUPLING + 54
STRAIN_ROWS = METRICS + 24  # then H*, and H of the last step
ENERGY = 21  # after the edges from the first corner, which the energy's gradient with respect to them overwrites
WORK_ROWS = ENERGY + 1

Corners = wp.types.vector(8, int)
Modes = wp.types.matrix((4, 3), float)


def share(corner: int, mode: int) -> float:
    """Of a corner in an hourglass mode."""
    x, y, z = (2 * (corner >> bit & 1) - 1 for bit in (2, 1, 0))
    return (y * z / 2, z * x / 2, x * y / 2, float(x * y * z))[mode]


@wp.func(inline=True)
def gather_edges(own: Corners, position: wp.array[wp.vec4], work: wp.array[float], out: wp.int64) -> None:
    origin = fetch(position, own[0])
    for edge in range(7):
        lanes.store_triple(work, out, 3 * edge, xyz(fetch(position, own[edge + 1]) - origin))


@wp.func(inline=True)
def deformation(model: wp.array[float], at: wp.int64, work: wp.array[float], out: wp.int64) -> wp.mat33:
    f = wp.mat33()
    for edge in range(7):
        f += wp.outer(lanes.load_triple(work, out, 3 * edge), lanes.load_triple(model, at, GRADIENTS + 3 * edge))
    return f


@wp.func(inline=True)
def hourglass(work: wp.array[float], out: wp.int64) -> Modes:
    q = Modes()
    for edge in range(7):
        shares = wp.vec4(
            wp.static(share(edge + 1, 0)),
            wp.static(share(edge + 1, 1)),
            wp.static(share(edge + 1, 2)),
            wp.static(share(edge + 1, 3)),
        )
        q += wp.outer(shares, lanes.load_triple(work, out, 3 * edge))
    return q


@wp.func(inline=True)
def load_modes(strain: wp.array[float], past: wp.int64, row: int) -> Modes:
    modes = Modes()
    for mode in range(4):
        modes[mode] = lanes.load_triple(strain, past, row + 3 * mode)
    return modes


@wp.func(inline=True)
def times_stiffness(model: wp.array[float], at: wp.int64, modes: Modes) -> Modes:
    product = Modes()
    for m in range(4):
        product[m] = lanes.load_symmetric(model, at, DIAGONAL + 6 * m) * modes[m]
        for n in range(wp.static(m)):
            block = lanes.load_matrix(model, at, wp.static(COUPLING + 9 * (m * (m - 1) // 2 + n)))
            product[m] = product[m] + block * modes[n]
            product[n] = product[n] + modes[m] * block
    return product


@wp.func(inline=True)
def differentiate(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    viscous: float, work: wp.array[float], out: wp.int64,
) -> float:  # fmt: skip
    stress, energy = stress_of(f, r, model, at, lanes.load_symmetric(strain, past, 0), viscous)
    q = hourglass(work, out)
    h = q * f
    rate = viscous * load(model, at, RATE)
    # With the square completed, the first two terms are one but for a constant.
    lag = h - (rate / (1.0 + rate)) * load_modes(strain, past, METRICS)
    resistance = (1.0 + rate) * times_stiffness(model, at, lag)
    floor = wp.diag(lanes.load_vector(model, at, FLOOR))
    energy += 0.5 * (wp.ddot(lag, resistance) + wp.ddot(floor * q, q) - wp.ddot(floor * h, h))
    resistance -= floor * h
    stress += wp.transpose(q) * resistance
    forces = resistance * wp.transpose(f) + floor * q
    for edge in range(7):
        shares = wp.vec4(
            wp.static(share(edge + 1, 0)),
            wp.static(share(edge + 1, 1)),
            wp.static(share(edge + 1, 2)),
            wp.static(share(edge + 1, 3)),
        )
        lanes.store_triple(
            work, out, 3 * edge, stress * lanes.load_triple(model, at, GRADIENTS + 3 * edge) + shares * forces
        )
    return energy


@wp.func(inline=True)
def gather(thread: int, corners: wp.array[Corners], position: wp.array[wp.vec4], blocks: ElementBlocks) -> None:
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
    element: int, own: Corners, position: wp.array[wp.vec4], viscous: float, blocks: wp.ref[ElementBlocks]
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
    corners: wp.array[Corners],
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
    corners: wp.array[Corners],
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
            for edge in range(7):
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
        out = lane_slot(thread, lane, WORK_ROWS)
        past = lane_slot(thread, lane, STRAIN_ROWS)
        f = deformation(model, lane_slot(thread, lane, MODEL_ROWS), work, out)
        remember_metric(f, carryover, strain, past)
        now = hourglass(work, out) * f
        relaxed = now + carryover * (now - load_modes(strain, past, METRICS + 12))
        for mode in range(4):
            lanes.store_triple(strain, past, METRICS + 3 * mode, relaxed[mode])
            lanes.store_triple(strain, past, METRICS + 12 + 3 * mode, now[mode])
        lane += 1


@wp.kernel
def remember(
    share: Share, corners: wp.array[Corners], position: wp.array[wp.vec4], carryover: float, blocks: ElementBlocks
) -> None:
    gather(share.first + wp.tid(), corners, position, blocks)
    remember_lanes(share.first + wp.tid(), blocks.model, blocks.work, carryover, blocks.strain)
