"""The passes over elements of any kind: gather their edges, work on whole blocks, and scatter their forces.

An element's work is its edges from the first corner, which the energy's gradient overwrites, and then that energy.
"""

from types import ModuleType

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

UNRESOLVED = -1.0e30  # in place of the energy, where the fast rotation failed


@wp.struct
class ElementBlocks:
    """Rows in blocks, as in kernels.core.lanes."""

    model: wp.array[float]
    strain: wp.array[float]
    work: wp.array[float]
    parts: wp.array[wp.vec2i]  # the range that each block is in
    count: int  # of elements


@wp.func(inline=True)
def is_needed(element: int, blocks: ElementBlocks, awake: wp.array[int]) -> bool:
    """Whether a part in its block is awake."""
    parts = blocks.parts[element // LANES]
    needed = int(0)
    for part in range(parts[0], parts[1]):
        needed += awake[part]
    return needed != 0


def work_rows(corners: int) -> int:
    return 3 * (corners - 1) + 1


def edge_gatherer(corners_type: type) -> wp.Function:
    edges = len(corners_type()) - 1

    @wp.func(inline=True)
    def gather_edges(nodes: corners_type, position: wp.array[wp.vec4], work: wp.array[float], out: wp.int64) -> None:
        origin = fetch(position, nodes[0])
        for edge in range(edges):
            lanes.store_triple(work, out, 3 * edge, xyz(fetch(position, nodes[edge + 1]) - origin))

    return gather_edges


def element_kernels(kind: ModuleType) -> tuple[wp.Kernel, wp.Kernel, wp.Kernel]:
    """The kernels for the elements that `kind` defines. They go in that module, so that a scene compiles only the kinds
    that it has.
    """
    module, corners_type, model_rows, strain_rows = kind.__name__, kind.Corners, kind.MODEL_ROWS, kind.STRAIN_ROWS
    deformation, elastic_part = kind.deformation, kind.elastic_part
    differentiate, remember_strain = kind.differentiate, kind.remember_strain
    edges, rows = len(corners_type()) - 1, work_rows(len(corners_type()))
    energy_row, kernel, gather_edges = rows - 1, wp.kernel(module=wp.get_module(module)), edge_gatherer(corners_type)

    @wp.func(inline=True)
    def gather(
        thread: int, corners: wp.array[corners_type], position: wp.array[wp.vec4], blocks: ElementBlocks
    ) -> None:
        first = thread * lanes_per_thread()
        for element in range(first, wp.min(first + lanes_per_thread(), blocks.count)):
            gather_edges(corners[element], position, blocks.work, element_slot(element, rows))

    @wp.func(inline=False)
    def evaluate_lanes(
        thread: int, model: wp.array[float], strain: wp.array[float], viscous: float, work: wp.array[float]
    ) -> None:
        lane = int(0)
        while lane < lanes_per_thread():
            at = lane_slot(thread, lane, model_rows)
            out = lane_slot(thread, lane, rows)
            f = deformation(model, at, work, out)
            past = lane_slot(thread, lane, strain_rows)
            r = fast_rotation(elastic_part(f, strain, past))
            energy = differentiate(f, r, model, at, strain, past, viscous, work, out)
            lanes.store(work, out, energy_row, wp.where(is_rotation(r), energy, UNRESOLVED))
            lane += 1

    @wp.func(inline=False)
    def resolve(
        element: int, nodes: corners_type, position: wp.array[wp.vec4], viscous: float, blocks: wp.ref[ElementBlocks]
    ) -> None:
        """Redo an inverted or strongly stretched element with the SVD."""
        at = element_slot(element, model_rows)
        out = element_slot(element, rows)
        past = element_slot(element, strain_rows)
        gather_edges(nodes, position, blocks.work, out)
        f = deformation(blocks.model, at, blocks.work, out)
        r = safe_rotation(elastic_part(f, blocks.strain, past))
        energy = differentiate(f, r, blocks.model, at, blocks.strain, past, viscous, blocks.work, out)
        lanes.store(blocks.work, out, energy_row, energy)

    @kernel
    def evaluate(
        share: Share,
        corners: wp.array[corners_type],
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
                if load(blocks.work, element_slot(element, rows), energy_row) == UNRESOLVED:
                    resolve(element, corners[element], position, viscous, blocks)

    @kernel
    def scatter(
        share: Share,
        runs: wp.array[int],
        corners: wp.array[corners_type],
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
                nodes = corners[element]
                at = element_slot(element, rows)
                first = padded(wp.vec3(), load(blocks.work, at, energy_row))
                for edge in range(edges):
                    force = padded(lanes.load_triple(blocks.work, at, 3 * edge), 0.0)
                    accumulate(gradient, nodes[edge + 1], force)
                    first -= force
                accumulate(gradient, nodes[0], first)

    @wp.func(inline=False)
    def remember_lanes(
        thread: int, model: wp.array[float], work: wp.array[float], carryover: float, strain: wp.array[float]
    ) -> None:
        lane = int(0)
        while lane < lanes_per_thread():
            out = lane_slot(thread, lane, rows)
            f = deformation(model, lane_slot(thread, lane, model_rows), work, out)
            remember_strain(f, work, out, carryover, strain, lane_slot(thread, lane, strain_rows))
            lane += 1

    @kernel
    def remember(
        share: Share,
        corners: wp.array[corners_type],
        position: wp.array[wp.vec4],
        carryover: float,
        blocks: ElementBlocks,
    ) -> None:
        gather(share.first + wp.tid(), corners, position, blocks)
        remember_lanes(share.first + wp.tid(), blocks.model, blocks.work, carryover, blocks.strain)

    return evaluate, scatter, remember
