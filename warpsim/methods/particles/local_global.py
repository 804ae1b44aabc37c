"""One local/global iteration, as the minimiser's response to a force; L-BFGS accelerates it
(Choi and Lee, Eq. 5, 8)."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints, offsets
from warpsim.geometry.graphs import adjacency
from warpsim.kernels.core.blocks import Fits, Link
from warpsim.kernels.core.launches import disjoint_runs, is_serial, launch
from warpsim.kernels.particles import rotation_fits
from warpsim.kernels.particles.bonds import Particles
from warpsim.linalg import LinearSolver
from warpsim.runtime.device import assemble, upload
from warpsim.runtime.threads import launch_shared

BOND = 3e-9  # s, in a simple pass


def colour_graph(count: int, pairs: Ints) -> Ints:
    """No two neighbours share a colour. In each round, those that outrank their uncoloured neighbours take it."""
    colour, rank = np.full(count, -1), np.random.default_rng(0).permutation(count)
    graph = sparse.csr_array(adjacency(count, pairs))
    while (colour < 0).any():
        new, open_ = colour.max() + 1, colour < 0
        while open_.any():
            a, b = pairs[open_[pairs].all(axis=1)].T
            winners = open_.copy()
            winners[np.where(rank[a] < rank[b], a, b)] = False
            colour[winners] = new
            open_ &= ~winners & (graph @ winners == 0)
    return colour


class LocalGlobal:
    """A sweep of rotation fits, the global solve for the centres, and the sweep backward, which makes it symmetric."""

    def __init__(self, particles: Particles, pairs: Ints, part: Ints, tied: Floats, centres: LinearSolver) -> None:
        self._particles, self.centres, self._count = particles, centres, len(tied)
        colour = colour_graph(len(tied), pairs)
        sweep = np.lexsort((colour, part))
        turn = np.argsort(sweep)  # of each particle in a sweep
        colour_here, other = turn[pairs.ravel()], turn[pairs[:, ::-1].ravel()]
        order, start = np.lexsort((other, colour_here)), offsets(np.bincount(colour_here, minlength=len(tied)))
        later = start[:-1] + np.bincount(colour_here[other < colour_here], minlength=len(tied))
        self.fits = assemble(
            Fits,
            ranges=upload(np.c_[start[:-1], later, start[1:]][turn], wp.vec3i),
            links=wp.zeros(pairs.size, Link),
            other=upload(pairs[:, ::-1].ravel()[order], int),
            ends=upload(np.argsort(order).reshape(-1, 2), wp.vec2i),
            tied=upload(tied, wp.mat33),
            hessian=wp.zeros(len(tied), wp.mat33),
        )
        self._levers = wp.zeros(len(pairs), rotation_fits.Levers)
        runs = disjoint_runs(pairs)
        self.bond_runs = upload(runs, int), np.diff(runs)
        self.sides = order  # 2 bond + end, of each link
        self.colours = colours = [np.flatnonzero(colour == index) for index in range(colour.max() + 1)]
        forward = [(colour, np.ones(len(colour), np.int64)) for colour in colours]
        backward = forward[::-1]
        if is_serial():
            forward, backward = ([(order, np.bincount(part))] for order in (sweep, np.lexsort((-colour, part))))
        self._forward, self._backward = (
            [(upload(offsets(lengths), int), upload(order, int), lengths) for order, lengths in passes]
            for passes in (forward, backward)
        )

    def linearise(self, turning: wp.array) -> None:
        launch(rotation_fits.begin, self._count, [self._particles, turning, self.fits])
        launch(rotation_fits.link, len(self._levers), [self._particles, self.fits, self._levers])
        launch(rotation_fits.invert, self._count, [self.fits])

    def solve(self, forces: wp.array, moves: wp.array) -> None:
        """It spoils `forces`."""
        moves.zero_()
        self._sweep(True, forces, moves)
        runs, lengths = self.bond_runs
        launch_shared(rotation_fits.pull_centres, len(lengths), [runs, self._levers, moves, forces], BOND * lengths)
        self.centres.solve(forces[: self._count], moves[: self._count])
        self._sweep(False, forces, moves)

    def _sweep(self, forward: bool, forces: wp.array, moves: wp.array) -> None:
        for runs, order, lengths in self._forward if forward else self._backward:
            arguments = [runs, order, forward, self.fits, forces, moves]
            launch_shared(rotation_fits.fit, len(lengths), arguments, 8 * BOND * lengths)
