"""The step of a control lattice that a skeleton drives.

The material point X is at sum phi(X) (s + u). The coefficients s are the lattice skinned by its joints; u is the state.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.integration import Scheme
from warpsim.kernels.lanes import FOUR, padded, xyz
from warpsim.kernels.objective import Iterate
from warpsim.kernels.posing import Poses
from warpsim.kernels.sparse import Rows, row_times

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Character:
    gravity: wp.vec3  # zero if layered
    raw: int
    looping: int
    sharpest_kick: float  # m/s in one step; more is a cut in the clip, and no motion


@wp.struct
class Functions:
    """Per basis function, but for the influences."""

    character: wp.array[int]
    rest: wp.array[wp.vec4d]  # X and 1 at a lattice vertex; zero for a finer function
    start: wp.array[int]  # its influences
    node: wp.array[int]
    arm: wp.array[wp.vec4d]  # a weighted point in the node's space
    skinned: wp.array2d[wp.vec4d]  # s, with the fourth component of `rest`, at [steps ago, function]
    # the state
    offset: wp.array[wp.vec4]
    last_offset: wp.array[wp.vec4]
    velocity: wp.array[wp.vec4]
    last_velocity: wp.array[wp.vec4]
    # within a step
    coasting: wp.array[wp.vec4]  # the offset that inertia alone would give
    residual: wp.array[wp.vec4]  # the gradient at the first guess


@wp.func
def head(v: wp.vec4d) -> wp.vec3d:
    return wp.vec3d(v[0], v[1], v[2])


@wp.func_native("""
    wp::vec4d total(0.0, 0.0, 0.0, functions.rest.data[a][3]);
    for (int k = functions.start.data[a], stop = functions.start.data[a + 1]; k < stop; ++k) {
        const double *m = (const double*)(world.data + first + functions.node.data[k]), *p = functions.arm.data[k].c;
        for (int i = 0; i < 3; ++i, m += 4) total[i] += m[0] * p[0] + m[1] * p[1] + m[2] * p[2] + m[3] * p[3];
    }
    return total;
""")
def sum_influences(functions: Functions, a: int, world: wp.array2d[wp.mat44d], first: int) -> wp.vec4d:
    """The nodes are counted from `first`."""


@wp.kernel
def skin_lattice(poses: Poses, functions: Functions) -> None:
    ago, a = wp.tid()
    functions.skinned[ago, a] = sum_influences(functions, a, poses.world, ago * poses.world.shape[1])


@wp.kernel
def predict(
    scheme: Scheme, time: wp.array[wp.float64], characters: wp.array[Character], functions: Functions, iterate: Iterate
) -> None:
    a = wp.tid()
    character = characters[functions.character[a]]
    blend = float(scheme.blend)
    h = float(scheme.h)
    dt = h / (1.0 - blend)
    bend = functions.skinned[0, a] - wp.float64(2.0) * functions.skinned[1, a] + functions.skinned[2, a]
    kick = wp.vec3(head(bend)) / dt
    kick *= wp.min(1.0, character.sharpest_kick / wp.max(wp.length(kick), 1.0e-30))
    if character.looping == 0 and float(time[0]) < 1.5 * dt:  # a clip starts in motion, and not with a jolt
        kick = wp.vec3()
    drift = blend * (functions.offset[a] - functions.last_offset[a])
    coast = drift + h * (functions.velocity[a] + blend * (functions.velocity[a] - functions.last_velocity[a]))
    acceleration = float(functions.rest[a][3]) * character.gravity - kick / dt
    functions.coasting[a] = functions.offset[a] + coast + padded(h * h * acceleration, 0.0)
    iterate.start[a] = functions.offset[a] + drift
    iterate.delta[a] = coast


@wp.kernel
def mask(free: wp.array[float], values: wp.array[wp.vec4]) -> None:
    values[wp.tid()] = free[wp.tid()] * values[wp.tid()]


@wp.kernel
def finish(scheme: Scheme, iterate: Iterate, functions: Functions) -> None:
    a = wp.tid()
    offset = functions.offset[a] + iterate.delta[a]
    functions.last_velocity[a] = functions.velocity[a]
    functions.velocity[a] = (offset - iterate.start[a]) / float(scheme.h)
    functions.last_offset[a] = functions.offset[a]
    functions.offset[a] = offset


@wp.func_native(FOUR + """
    const four_doubles* skinned = (const four_doubles*)functions.skinned.data + ago * functions.skinned.shape[1];
    four_doubles total = {0.0, 0.0, 0.0, 0.0};
    for (int k = rows.start.data[row], stop = rows.start.data[row + 1]; k < stop; ++k)
        total = total + skinned[rows.column.data[k]] * (double)rows.value.data[k];
    return wp::vec3d(total[0], total[1], total[2]) * (1.0 / total[3]);
""")  # fmt: skip
def lattice_point(rows: Rows, row: int, functions: Functions, ago: int) -> wp.vec3d:
    """sum phi s over sum phi, since the float32 weights do not sum to exactly 1."""


@wp.kernel
def carry_raw(rows: Rows, raw: wp.array[int], functions: Functions, ago: int, points: wp.array[wp.vec3d]) -> None:
    """Put the lattice's own skinning in place of the artist's."""
    if raw[wp.tid()] != 0:
        points[wp.tid()] = lattice_point(rows, wp.tid(), functions, ago)


@wp.kernel
def add_offsets(rows: Rows, values: wp.array[wp.vec4], points: wp.array[wp.vec3d]) -> None:
    points[wp.tid()] = points[wp.tid()] + wp.vec3d(xyz(row_times(rows, wp.tid(), values)))


@wp.kernel
def add_grab(
    rows: Rows, stiffness: wp.array[float], target: wp.array[wp.vec3d], start: wp.array[wp.vec3d], iterate: Iterate
) -> None:
    """One thread. `start` is where the held point is if delta is zero."""
    lag = wp.vec3(start[0] - target[0]) + xyz(row_times(rows, 0, iterate.delta))
    for k in range(rows.start[0], rows.start[1]):
        energy = wp.where(k == 0, 0.5 * wp.length_sq(lag), 0.0)
        wp.atomic_add(iterate.gradient, rows.column[k], stiffness[0] * padded(rows.value[k] * lag, energy))
