"""The published iteration, as a step's first guess: polar fits by Gauss-Seidel, then the global solve
(Choi and Lee, Eq. 5 and 8)."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.arrays import Flags
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.particles import polar_fits as kernels
from warpsim.kernels.particles.bonds import Particles
from warpsim.methods.particles.local_global import LocalGlobal
from warpsim.runtime.device import upload

ROUNDS = 10


class PolarRounds:
    def __init__(self, chosen: Flags, graph: LocalGlobal, particles: Particles, iterate: Iterate) -> None:
        """`chosen` marks the particles that take them."""
        self._graph, self._particles, self._iterate, self._count = graph, particles, iterate, len(chosen)
        self._chosen, self._sides = upload(np.flatnonzero(chosen), int), upload(graph.sides, int)
        self._colours = [upload(colour[chosen[colour]], int) for colour in graph.colours]
        self._tied, self._moves = wp.zeros(len(chosen), wp.mat33), wp.zeros(len(chosen), wp.vec4)

    def take(self, add_gradient: Callable[[], None]) -> None:
        particles, iterate = self._particles, self._iterate

        def evaluate() -> None:
            launch(kernels.place, self._count, [iterate])
            add_gradient()

        for _ in range(ROUNDS):
            evaluate()
            self._tied.zero_()
            launch(kernels.add_ties, len(particles.ties), [particles, iterate.position, self._tied])
            for order in self._colours:
                launch(kernels.fit, len(order), [order, self._sides, self._graph.fits, self._tied, particles, iterate])
            evaluate()
            self._graph.centres.solve(iterate.gradient[: self._count], self._moves)
            launch(kernels.move_centres, len(self._chosen), [self._chosen, self._moves, iterate])
