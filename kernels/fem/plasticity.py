"""Flesh that yields: perfect plasticity with von Mises's criterion, and a flow that keeps the volume.

Of an element's deformation F only Fe = F P is elastic. P is the inverse of the plastic part, and det P = 1. With R the
rotation nearest to Fe, and D the part of Fe - R that changes no volume, an element yields where

    s = sqrt(mu |D|^2 + the energy of its hourglass modes)

passes its limit y. Beyond that, (s - y)^2 is taken from its energy, so the stress grows no further. This is the
incremental potential of the radial return (Simo and Hughes), and lets one implicit step flow as far as it must.
Afterwards `flow` changes P so that the strain which is left gives that same stress.
"""

from types import ModuleType

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.extremes import greater
from warpsim.kernels.core.lanes import element_slot, lane_slot, lanes_per_thread
from warpsim.kernels.core.rotation import cofactor, fast_rotation, is_rotation
from warpsim.kernels.core.team import Share
from warpsim.kernels.fem.assembly import ElementBlocks, edge_gatherer, is_needed, work_rows
from warpsim.kernels.fem.material import elastic_stress, shear_modulus

NEVER = 1.0e9  # a limit that no strain reaches


@wp.func(inline=True)
def load_inverse(strain: wp.array[float], past: wp.int64, row: int) -> wp.mat33:
    """P, which is stored less the identity."""
    return wp.identity(3, float) + lanes.load_matrix(strain, past, row)


@wp.func(inline=True)
def distortion(f: wp.mat33, r: wp.mat33) -> wp.mat33:
    """D, of an elastic deformation."""
    return f - r - (wp.ddot(r, f - r) / 3.0) * r


@wp.func(inline=True)
def overshoot(d: wp.mat33, of_modes: float, mu: float, limit: float) -> tuple[float, float]:
    """s - y where that is positive, and its share of s. `limit` is the |D| at which it yields."""
    s = wp.sqrt(greater(mu * wp.ddot(d, d) + of_modes, 1.0e-36))
    excess = greater(s - wp.sqrt(mu) * limit, 0.0)
    return excess, excess / s


@wp.func(inline=True)
def yielding_stress(
    f: wp.mat33, r: wp.mat33, of_modes: float, limit: float, model: wp.array[float], at: wp.int64
) -> tuple[wp.mat33, float, float]:
    """d energy / dFe, the energy, and the share of the strain that flows."""
    stress, energy = elastic_stress(f, r, model, at)
    d = distortion(f, r)
    mu = shear_modulus(model, at)
    excess, share = overshoot(d, of_modes, mu, limit)
    return stress - (2.0 * mu * share) * d, energy - excess * excess, share


@wp.func(inline=True)
def with_unit_volume(m: wp.mat33) -> wp.mat33:
    """m / cbrt(det m), by Newton's method, since a power would keep the loop from being vectorised."""
    volume = wp.determinant(m)
    root = wp.sqrt(wp.sqrt(volume))
    for _ in range(3):
        root = (2.0 * root + volume / (root * root)) / 3.0
    return m * (1.0 / root)


@wp.func(inline=True)
def return_radially(
    f: wp.mat33, of_modes: float, limit: float, model: wp.array[float], at: wp.int64,
    strain: wp.array[float], past: wp.int64, row: int,
) -> float:  # fmt: skip
    """Change P, which is at that `row`, and return the share of the strain that flowed: none, if it is inverted."""
    inverse = load_inverse(strain, past, row)
    elastic = f * inverse
    r = fast_rotation(fast_rotation(elastic))
    d = distortion(elastic, r)
    _, share = overshoot(d, of_modes, shear_modulus(model, at), limit)
    share = wp.where(is_rotation(r), share, 0.0)
    # The new Fe is Fe - share D, so P is multiplied by Fe^-1 times that.
    flowed = with_unit_volume(
        inverse - (share / wp.determinant(elastic)) * inverse * wp.transpose(cofactor(elastic)) * d
    )
    kept = lanes.load_matrix(strain, past, row)
    lanes.store_matrix(strain, past, row, wp.where(share > 0.0, flowed - wp.identity(3, float), kept))
    return share


def flow_kernel(kind: ModuleType) -> wp.Kernel:
    """The kernel that lets the elements which `kind` defines flow. It goes in that module."""
    corners_type, model_rows, strain_rows = kind.Corners, kind.MODEL_ROWS, kind.STRAIN_ROWS
    deformation, flow_element, limit_row = kind.deformation, kind.flow_element, kind.LIMIT
    rows, gather_edges = work_rows(len(corners_type())), edge_gatherer(corners_type)
    last_row = rows - 1

    @wp.func(inline=False)
    def flow_lanes(thread: int, model: wp.array[float], work: wp.array[float], strain: wp.array[float]) -> None:
        """The last row of the work is added to the limit."""
        lane = int(0)
        while lane < lanes_per_thread():
            at = lane_slot(thread, lane, model_rows)
            out = lane_slot(thread, lane, rows)
            f = deformation(model, at, work, out)
            limit = lanes.load(model, at, limit_row) + lanes.load(work, out, last_row)
            flow_element(f, limit, model, at, strain, lane_slot(thread, lane, strain_rows), work, out)
            lane += 1

    @wp.kernel(module=wp.get_module(kind.__name__))
    def flow(
        share: Share,
        corners: wp.array[corners_type],
        position: wp.array[wp.vec4],
        part: wp.array[int],
        awake: wp.array[int],
        blocks: ElementBlocks,
    ) -> None:
        thread = share.first + wp.tid()
        first = thread * lanes_per_thread()
        if is_needed(first, blocks, awake):
            for element in range(first, wp.min(first + lanes_per_thread(), blocks.count)):
                gather_edges(corners[element], position, blocks.work, element_slot(element, rows))
                raised = wp.where(awake[part[element]] != 0, 0.0, NEVER)
                lanes.store(blocks.work, element_slot(element, rows), last_row, raised)
            flow_lanes(thread, blocks.model, blocks.work, blocks.strain)

    return flow
