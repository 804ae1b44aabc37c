"""Solvers for one constant sparse symmetric positive definite matrix."""

from typing import Protocol

import warp as wp


class LinearSolver(Protocol):
    def solve(self, right: wp.array, solution: wp.array) -> None:
        """Both are arrays of vec4, one per node."""
