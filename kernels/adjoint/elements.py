"""The derivative of the elements' gradient g(x), along a direction d of the nodes.

g is the gradient of an energy, so its Jacobian is symmetric. The cotangent of x, when that of g is d, is thus the
change of g along d. The cotangent of anything else is the derivative by it of the virtual work g . d.

Names such as dF stand for changes along d. The material is that of kernels.fem.material.
"""

from types import ModuleType

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.extremes import greater
from warpsim.kernels.core.lanes import LANES, accumulate, element_slot, lane_slot, lanes_per_thread, load, padded
from warpsim.kernels.core.rotation import cofactor, fast_rotation, is_rotation, safe_rotation
from warpsim.kernels.core.team import Share
from warpsim.kernels.fem.assembly import ElementBlocks, edge_gatherer
from warpsim.kernels.fem.material import VISCOUS

# An element's scratch, in blocks. All that a product reads is in this one array, since with more of them the compiler
# would have too many overlaps to rule out, and would not vectorise it.
# It begins with the edges of x or of d, which the result overwrites. Then come F and R;
DEFORMATION, ROTATION = 21, 30
# the factor on its viscosity, the share by which its relaxed strain C* caught up with C, and 1 / the time tau of that;
VISCOSITY, SHARE, RATE = 39, 40, 41
# C*, and the cotangents of tau, of C* now and of C* a step later;
RELAXED, OF_LAG, OF_RELAXED, OF_LATER, RELAXED_ROWS = 42, 60, 61, 79, 18
# and a cell's hourglass modes, and the two factors of their work. Last are the cotangents of its model's rows, and then
# a copy of those rows.
MODES, FACTORS, OF_MODEL = 97, 109, 133
LEAST_TWIST = 1.0e-3  # of the determinant in `rotation_change`, which is 8 at rest and 0 where R jumps


@wp.func(inline=True)
def add_to(scratch: wp.array[float], out: wp.int64, row: int, value: float) -> None:
    lanes.store(scratch, out, row, load(scratch, out, row) + value)


@wp.func(inline=True)
def cofactor_change(m: wp.mat33, dm: wp.mat33) -> wp.mat33:
    return wp.matrix_from_rows(
        wp.cross(dm[1], m[2]) + wp.cross(m[1], dm[2]),
        wp.cross(dm[2], m[0]) + wp.cross(m[2], dm[0]),
        wp.cross(dm[0], m[1]) + wp.cross(m[0], dm[1]),
    )


@wp.func(inline=True)
def rotation_change(f: wp.mat33, r: wp.mat33, df: wp.mat33) -> wp.mat33:
    """dR = R [w], where (tr S - S) w is the axial vector of R^T dF - dF^T R, and S = R^T F."""
    stretch = wp.transpose(r) * f
    turned = wp.transpose(r) * df
    matrix = wp.diag(wp.vec3(wp.trace(stretch))) - stretch
    adjugate = cofactor(matrix)
    twist = wp.vec3(turned[2, 1] - turned[1, 2], turned[0, 2] - turned[2, 0], turned[1, 0] - turned[0, 1])
    return r * wp.skew(adjugate * twist * (1.0 / greater(wp.dot(matrix[0], adjugate[0]), LEAST_TWIST)))


def stress_changer(pulls: bool) -> wp.Function:
    """If it `pulls`, it also passes cotangents to the model and through C*."""

    @wp.func(inline=True)
    def stress_change(
        f: wp.mat33, r: wp.mat33, df: wp.mat33, dr: wp.mat33, scratch: wp.array[float], out: wp.int64, at: wp.int64,
    ) -> wp.mat33:  # fmt: skip
        """`at` is where the copy of its model is."""
        a, b, c, d = load(scratch, at, 0), load(scratch, at, 1), load(scratch, at, 2), load(scratch, at, 3)
        stretch = f - r
        t = wp.ddot(r, stretch)
        j = t + 0.5 * (t * t - wp.ddot(stretch, stretch)) + wp.determinant(stretch)
        dt, dj = wp.ddot(r, df), wp.ddot(cofactor(f), df)
        elastic = (2.0 * a) * df + (b * t + d - 2.0 * a) * dr + (b * dt) * r
        elastic += (c * dj) * cofactor(f) + (c * j - d) * cofactor_change(f, df)

        viscosity = load(scratch, out, VISCOSITY)
        p, q = viscosity * load(scratch, at, VISCOUS), viscosity * load(scratch, at, VISCOUS + 1)
        change = wp.transpose(f) * f - lanes.load_symmetric(scratch, out, RELAXED)
        dc = wp.transpose(f) * df + wp.transpose(df) * f
        drag = (4.0 * p) * change + wp.diag(wp.vec3(2.0 * q * wp.trace(change)))
        of_metric = (2.0 * p) * dc + wp.diag(wp.vec3(q * wp.trace(dc)))
        if wp.static(pulls):
            share = load(scratch, out, SHARE)
            of_relaxed = lanes.load_symmetric(scratch, out, OF_RELAXED) - of_metric
            lanes.store_symmetric(scratch, out, OF_RELAXED, (1.0 - share) * of_relaxed)
            # Both the viscosity and the share fall as tau grows.
            add_to(scratch, out, OF_LAG, -load(scratch, out, RATE) * wp.ddot(change, of_metric + share * of_relaxed))
            of_metric += share * of_relaxed
            add_to(scratch, out, OF_MODEL, 2.0 * wp.ddot(stretch, df))
            add_to(scratch, out, OF_MODEL + 1, t * dt)
            add_to(scratch, out, OF_MODEL + 2, j * dj)
            add_to(scratch, out, OF_MODEL + 3, dt - dj)
            add_to(scratch, out, OF_MODEL + VISCOUS, 2.0 * viscosity * wp.ddot(change, dc))
            add_to(scratch, out, OF_MODEL + VISCOUS + 1, viscosity * wp.trace(change) * wp.trace(dc))
        return elastic + df * drag + 2.0 * f * of_metric

    return stress_change


def adjoint_kernels(kind: ModuleType, adjoint: ModuleType) -> tuple[wp.Kernel, ...]:
    """For the elements of `kind`, in the module `adjoint`, which gives the functions that differ by kind."""
    corners_type, model_rows, strain_rows = kind.Corners, kind.MODEL_ROWS, kind.STRAIN_ROWS
    deformation, remember_modes, gather_edges = kind.deformation, adjoint.remember_modes, edge_gatherer(kind.Corners)
    finish_pull = adjoint.finish_pull
    edges, rows = len(corners_type()) - 1, OF_MODEL + 2 * model_rows
    to_model = LANES * (OF_MODEL + model_rows)
    kernel = wp.kernel(module=wp.get_module(adjoint.__name__))

    @wp.func(inline=False)
    def linearise_lanes(thread: int, model: wp.array[float], strain: wp.array[float], scratch: wp.array[float]) -> None:
        lane = int(0)
        while lane < lanes_per_thread():
            out = lane_slot(thread, lane, rows)
            f = deformation(model, lane_slot(thread, lane, model_rows), scratch, out)
            r = fast_rotation(f)
            lanes.store_matrix(scratch, out, DEFORMATION, f)
            lanes.store_matrix(scratch, out, ROTATION, r)
            lanes.store(scratch, out, RATE, wp.where(is_rotation(r), 0.0, 1.0))  # for now, whether R must be redone
            past = lane_slot(thread, lane, strain_rows)
            lanes.store_symmetric(scratch, out, RELAXED, lanes.load_symmetric(strain, past, 0))
            remember_modes(strain, past, scratch, out)
            lane += 1

    @kernel
    def linearise(
        share: Share,
        corners: wp.array[corners_type],
        position: wp.array[wp.vec4],
        part: wp.array[int],
        relaxing: wp.array[wp.vec2],
        viscous_time: float,
        blocks: ElementBlocks,
        scratch: wp.array[float],
    ) -> None:
        """`relaxing` is as in kernels.explicit.parts."""
        thread = share.first + wp.tid()
        first = thread * lanes_per_thread()
        stop = wp.min(first + lanes_per_thread(), blocks.count)
        for element in range(first, stop):
            gather_edges(corners[element], position, scratch, element_slot(element, rows))
        linearise_lanes(thread, blocks.model, blocks.strain, scratch)
        for element in range(first, stop):
            out = element_slot(element, rows)
            if load(scratch, out, RATE) != 0.0:
                lanes.store_matrix(scratch, out, ROTATION, safe_rotation(lanes.load_matrix(scratch, out, DEFORMATION)))
            rates = relaxing[part[element]]
            lanes.store_triple(scratch, out, VISCOSITY, wp.vec3(viscous_time * rates[0], rates[1], rates[0]))

    # A loop of its own, since the compiler does not vectorise it as one with the rest.
    @wp.func(inline=False)
    def finish_lanes(thread: int, scratch: wp.array[float]) -> None:
        lane = int(0)
        while lane < lanes_per_thread():
            finish_pull(scratch, lane_slot(thread, lane, rows))
            lane += 1

    def along_direction(pulls: bool) -> wp.Kernel:
        gradient_change = adjoint.gradient_changer(pulls)

        @wp.func(inline=False)
        def change_lanes(thread: int, scratch: wp.array[float]) -> None:
            lane = int(0)
            while lane < lanes_per_thread():
                out = lane_slot(thread, lane, rows)
                at = out + wp.int64(to_model)
                f = lanes.load_matrix(scratch, out, DEFORMATION)
                r = lanes.load_matrix(scratch, out, ROTATION)
                df = deformation(scratch, at, scratch, out)
                gradient_change(f, r, df, rotation_change(f, r, df), scratch, out, at)
                lane += 1

        def change(
            share: Share,
            corners: wp.array[corners_type],
            direction: wp.array[wp.vec4],
            blocks: ElementBlocks,
            scratch: wp.array[float],
        ) -> None:
            thread = share.first + wp.tid()
            first = thread * lanes_per_thread()
            for element in range(first, wp.min(first + lanes_per_thread(), blocks.count)):
                gather_edges(corners[element], direction, scratch, element_slot(element, rows))
            change_lanes(thread, scratch)
            if wp.static(pulls):
                finish_lanes(thread, scratch)

        change.__qualname__ = "pull_back" if pulls else "multiply"
        return kernel(change)

    @kernel
    def scatter(
        share: Share,
        runs: wp.array[int],
        corners: wp.array[corners_type],
        scratch: wp.array[float],
        result: wp.array[wp.vec4],
    ) -> None:
        for element in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
            nodes = corners[element]
            total = wp.vec4()
            for edge in range(edges):
                change = padded(lanes.load_triple(scratch, element_slot(element, rows), 3 * edge), 0.0)
                accumulate(result, nodes[edge + 1], change)
                total -= change
            accumulate(result, nodes[0], total)

    @kernel
    def copy_model(blocks: ElementBlocks, scratch: wp.array[float]) -> None:
        element, row = wp.tid()
        value = load(blocks.model, element_slot(element, model_rows), row)
        lanes.store(scratch, element_slot(element, rows) + wp.int64(to_model), row, value)

    @kernel
    def recall(carryover: float, weight: wp.array[float], scratch: wp.array[float]) -> None:
        """The reverse of `material.remember_metric`: from the cotangent of this step's C* to that of C at its start.
        `weight` is 0 if that C* was only C.
        """
        for row in range(RELAXED_ROWS):
            lane = int(0)
            while lane < lanes_per_thread():
                out = lane_slot(wp.tid(), lane, rows)
                now = load(scratch, out, OF_RELAXED + row)
                whole = (1.0 + weight[0] * carryover) * now - carryover * load(scratch, out, OF_LATER + row)
                lanes.store(scratch, out, OF_RELAXED + row, whole)
                lanes.store(scratch, out, OF_LATER + row, now)
                lane += 1

    return linearise, along_direction(False), along_direction(True), scatter, copy_model, recall
