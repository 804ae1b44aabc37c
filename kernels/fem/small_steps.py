"""The elements' forces in a small step.

Viscosity is the spring of kernels.fem.material, with a stiffness of relaxation / tau times the elastic one, toward a
strain C* that follows C in the time tau. Slower motions meet a plain viscosity, and faster ones only that spring.

The fourth component of a node's gradient gains the stiffness of its elements now, by their `weight` at rest.
"""

from types import ModuleType

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.lanes import accumulate, element_slot, lane_slot, lanes_per_thread, load, padded
from warpsim.kernels.core.rotation import cofactor, fast_rotation, is_rotation, safe_rotation
from warpsim.kernels.core.team import Share
from warpsim.kernels.fem.assembly import UNRESOLVED, ElementBlocks, edge_gatherer, is_needed, work_rows

SHARE, STIFFENING, RELAXING_ROWS = range(3)


@wp.struct
class RelaxingElements:
    blocks: ElementBlocks
    part: wp.array[int]
    weight: wp.array[float]
    viscous_time: float  # s; the models' viscous coefficients are for a spring with this tau
    relaxing: wp.array[float]  # in blocks: the share by which C* follows C, and the `stiffening`


@wp.func(inline=True)
def eigenvalue_bound(m: wp.mat33) -> float:
    """Gershgorin's, of a symmetric matrix."""
    xy = wp.abs(m[0, 1])
    xz = wp.abs(m[0, 2])
    yz = wp.abs(m[1, 2])
    return wp.max(wp.max(m[0, 0] + xy + xz, m[1, 1] + xy + yz), m[2, 2] + xz + yz)


@wp.func(inline=True)
def stiffening(f: wp.mat33) -> float:
    """Roughly how many times stiffer an element is than at rest: viscosity grows with F^2, and the volume term with the
    square of its cofactor.
    """
    metric = wp.transpose(f) * f
    return wp.max(wp.max(eigenvalue_bound(metric), eigenvalue_bound(cofactor(metric))), 1.0)


def small_step_kernels(module: str, kind: ModuleType) -> tuple[wp.Kernel, wp.Kernel]:
    """The kernels for the elements that `kind` defines. They go in that module, so a scene compiles only the kind that
    it has.
    """
    corners_type, model_rows, strain_rows = kind.Corners, kind.MODEL_ROWS, kind.STRAIN_ROWS
    deformation, differentiate, relax_strain = kind.deformation, kind.differentiate, kind.relax_strain
    elastic_part = kind.elastic_part
    edges, rows = len(corners_type()) - 1, work_rows(len(corners_type()))
    last_row, gather_edges = rows - 1, edge_gatherer(corners_type)

    # Two loops, since the compiler does not vectorise them as one.
    @wp.func(inline=False)
    def relax_lanes(
        thread: int, model: wp.array[float], work: wp.array[float], relaxing: wp.array[float], strain: wp.array[float]
    ) -> None:
        lane = int(0)
        while lane < lanes_per_thread():
            out = lane_slot(thread, lane, rows)
            slot = lane_slot(thread, lane, RELAXING_ROWS)
            f = deformation(model, lane_slot(thread, lane, model_rows), work, out)
            relax_strain(f, work, out, load(relaxing, slot, SHARE), strain, lane_slot(thread, lane, strain_rows))
            lanes.store(relaxing, slot, STIFFENING, stiffening(f))
            lane += 1

    @wp.func(inline=False)
    def evaluate_lanes(thread: int, model: wp.array[float], strain: wp.array[float], work: wp.array[float]) -> None:
        """The last row of the work is the factor on the viscosity, unless the fast rotation fails."""
        lane = int(0)
        while lane < lanes_per_thread():
            at = lane_slot(thread, lane, model_rows)
            out = lane_slot(thread, lane, rows)
            f = deformation(model, at, work, out)
            past = lane_slot(thread, lane, strain_rows)
            r = fast_rotation(elastic_part(f, strain, past))
            viscous = load(work, out, last_row)
            differentiate(f, r, model, at, strain, past, viscous, work, out)
            lanes.store(work, out, last_row, wp.where(is_rotation(r), viscous, UNRESOLVED))
            lane += 1

    @wp.func(inline=False)
    def resolve(
        element: int,
        nodes: corners_type,
        position: wp.array[wp.vec4],
        viscous: float,
        elements: wp.ref[RelaxingElements],
    ) -> None:
        """Redo an inverted or strongly stretched element with the SVD."""
        blocks = elements.blocks
        at = element_slot(element, model_rows)
        out = element_slot(element, rows)
        past = element_slot(element, strain_rows)
        gather_edges(nodes, position, blocks.work, out)
        f = deformation(blocks.model, at, blocks.work, out)
        r = safe_rotation(elastic_part(f, blocks.strain, past))
        differentiate(f, r, blocks.model, at, blocks.strain, past, viscous, blocks.work, out)

    @wp.kernel(module=wp.get_module(module))
    def evaluate(
        share: Share,
        corners: wp.array[corners_type],
        position: wp.array[wp.vec4],
        active: wp.array[int],
        relaxing: wp.array[wp.vec2],
        elements: RelaxingElements,
    ) -> None:
        thread = share.first + wp.tid()
        first = thread * lanes_per_thread()
        stop = wp.min(first + lanes_per_thread(), elements.blocks.count)
        if is_needed(first, elements.blocks, active):
            for element in range(first, stop):
                gather_edges(corners[element], position, elements.blocks.work, element_slot(element, rows))
                rates = relaxing[elements.part[element]]
                lanes.store(
                    elements.blocks.work, element_slot(element, rows), last_row, elements.viscous_time * rates[0]
                )
                lanes.store(elements.relaxing, element_slot(element, RELAXING_ROWS), SHARE, rates[1])
            blocks = elements.blocks
            relax_lanes(thread, blocks.model, blocks.work, elements.relaxing, blocks.strain)
            evaluate_lanes(thread, blocks.model, blocks.strain, blocks.work)
            for element in range(first, stop):
                if load(elements.blocks.work, element_slot(element, rows), last_row) == UNRESOLVED:
                    viscous = elements.viscous_time * relaxing[elements.part[element]][0]
                    resolve(element, corners[element], position, viscous, elements)

    @wp.kernel(module=wp.get_module(module))
    def scatter(
        share: Share,
        runs: wp.array[int],
        corners: wp.array[corners_type],
        active: wp.array[int],
        elements: RelaxingElements,
        gradient: wp.array[wp.vec4],
    ) -> None:
        for element in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
            if active[elements.part[element]] != 0:
                nodes = corners[element]
                at = element_slot(element, rows)
                stiffness = elements.weight[element] * load(
                    elements.relaxing, element_slot(element, RELAXING_ROWS), STIFFENING
                )
                total = wp.vec3()
                for edge in range(edges):
                    force = lanes.load_triple(elements.blocks.work, at, 3 * edge)
                    accumulate(gradient, nodes[edge + 1], padded(force, stiffness))
                    total -= force
                accumulate(gradient, nodes[0], padded(total, stiffness))

    return evaluate, scatter
