"""Solvers for one constant sparse symmetric positive definite matrix and three right-hand sides."""

from typing import Protocol

import warp as wp


class LinearSolver(Protocol):
    capturable: bool  # whether `solve` can be recorded in a graph

    def solve(self, right: wp.array, solution: wp.array) -> None:
        """Both are arrays of vec4, one per row."""
