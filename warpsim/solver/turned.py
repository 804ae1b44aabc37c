"""The full rest Hessian, factored once and turned by a rotation for each node: R (M / h^2 + K)^-1 R^T."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver import turned as kernels
from warpsim.linalg.choice import block_solver
from warpsim.runtime.device import upload

# Iterations that the cheaper matrix may need. A body that may touch gains only while it does not.
WORTH_TURNING, WORTH_TURNING_IN_CONTACT, MOST_TRIED = 2, 12, 40
MOST_TURNED_NODES = 30_000  # its factor has nine times the entries
# A slender body gives so many times more than the cheaper matrix says. That would hide its bending from the stopping
# test, and it would sag in slow motion.
SLENDER = 30.0


@dataclass(frozen=True)
class TurnedMatrix:
    matrix: sparse.csr_array  # M / h^2 + K
    slender: bool  # or tied to something, with which it may be


class TurnedHessian:
    """The rest Hessian of some bodies of a method, turned with each node. Their nodes are `nodes`, in the parts `part`,
    and the method sets `turns`.

    In contact it serves only the parts that are `slender`. A contact's spring is sized for the scalar matrix, and
    against the true softness of a part it is slower to converge.
    """

    def __init__(
        self, matrices: list[TurnedMatrix], nodes: Ints, part: Ints, awake: wp.array, linear: str | None
    ) -> None:
        self._awake, self._served, self.part = awake, wp.zeros_like(awake), upload(part, int)
        slender = np.repeat(
            [matrix.slender for matrix in matrices], [matrix.matrix.shape[0] // 3 for matrix in matrices]
        )
        self.slender = upload(np.isin(np.arange(len(awake)), part[slender]), int)
        self._solver = block_solver([matrix.matrix for matrix in matrices], part, self._served, linear)
        self.nodes, self.turns = upload(nodes, int), wp.zeros(len(nodes), wp.mat33)
        self._force, self._move = wp.zeros(len(nodes), wp.vec4), wp.zeros(len(nodes), wp.vec4)

    def take(self, force: wp.array) -> None:
        launch(kernels.turn_back, len(self.nodes), [self.nodes, self.turns, force, self._force])

    def solve(self, move: wp.array, replaced: wp.array) -> None:
        """Put the answer to that force in place of the part `replaced` of `move`, which may be all of it."""
        launch(kernels.find_served, len(self._served), [self._awake, self.slender, self._served])
        self._solver.solve(self._force, self._move)
        arguments = [self.part, self._served, self.nodes, self.turns, self._move, replaced, move]
        launch(kernels.turn_out, len(self.nodes), arguments)


def smooth_load(nodes: Floats, mass: Floats) -> Floats:
    """The forces of an acceleration that is a random quadratic of the place."""
    arms = (nodes - nodes.mean(axis=0)) / (np.ptp(nodes, axis=0).max() or 1.0)
    fields = np.c_[np.ones(len(arms)), arms, arms**2, arms * np.roll(arms, 1, axis=1)]
    return mass[:, None] * fields @ np.random.default_rng(0).normal(size=(10, 3))


def plan_turning(
    whole: sparse.csr_array, cheaper: Callable[[Floats], Floats], load: Floats, touching: bool
) -> tuple[bool, bool]:
    """Whether the turned Hessian is the quicker, and whether the body is slender."""
    gains = np.cumsum(_conjugate_gains(whole, cheaper, load))
    needed = 1 + int(np.searchsorted(gains, 0.999 * gains[-1])) if len(gains) else 1
    slender = bool(len(gains) and gains[-1] > SLENDER * np.vdot(load, cheaper(load)))
    return slender or needed > (WORTH_TURNING_IN_CONTACT if touching else WORTH_TURNING), slender


def _conjugate_gains(matrix: sparse.csr_array, precondition: Callable[[Floats], Floats], load: Floats) -> list[float]:
    """The energy that each iteration of conjugate gradients finds. L-BFGS follows them."""
    residual, gains = load.copy(), list[float]()
    direction = solved = precondition(residual)
    size = np.vdot(residual, solved)
    while len(gains) < MOST_TRIED and size > 1e-12 * sum(gains):
        product = (matrix @ direction.ravel()).reshape(direction.shape)
        step = size / np.vdot(direction, product)
        gains.append(step * size)
        residual -= step * product
        solved, last = precondition(residual), size
        size = np.vdot(residual, solved)
        direction = solved + size / last * direction
    return gains
