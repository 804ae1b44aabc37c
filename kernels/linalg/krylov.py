"""The scalars of conjugate gradients, and the test that stops each of several independent systems."""

import warp as wp


@wp.struct
class Progress:
    """Per system, but for the last two. z is the preconditioned residual."""

    curvature: wp.array[wp.float64]  # p . A p
    size: wp.array[wp.float64]  # r . z, or 0 once solved
    next_size: wp.array[wp.float64]
    goal: wp.array[wp.float64]
    carry: wp.array[float]  # beta
    steps: wp.array[int]
    unfinished: wp.array[int]


@wp.kernel
def judge(tolerance: float, limit: int, progress: Progress) -> None:
    system = wp.tid()
    size = progress.next_size[system]
    if progress.steps[0] == 0:
        progress.goal[system] = size * wp.float64(tolerance * tolerance)
        progress.carry[system] = 0.0
    elif progress.size[system] > wp.float64(0.0):
        progress.carry[system] = float(size / progress.size[system])
    if size > progress.goal[system] and progress.steps[0] < limit:
        wp.atomic_max(progress.unfinished, 0, 1)
    else:
        size = wp.float64(0.0)
    progress.size[system] = size
    progress.next_size[system] = wp.float64(0.0)
    progress.curvature[system] = wp.float64(0.0)
