"""One local/global iteration, as the minimiser's response to a force; L-BFGS accelerates it."""

from typing import Any

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints, offsets
from warpsim.device import assemble, strided_threads, upload
from warpsim.geometry.graphs import adjacency
from warpsim.kernels import rotation_fits
from warpsim.linalg import LinearSolver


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

    def __init__(self, particles: Any, pairs: Ints, tied: Floats, centres: LinearSolver) -> None:
        self._particles, self._centres, self._count = particles, centres, len(tied)
        colour = colour_graph(len(tied), pairs)
        turn = np.argsort(np.argsort(colour, kind="stable"))  # of each particle in a sweep
        own, other = turn[pairs.ravel()], turn[pairs[:, ::-1].ravel()]
        order, start = np.lexsort((other, own)), offsets(np.bincount(own, minlength=len(tied)))
        later = start[:-1] + np.bincount(own[other < own], minlength=len(tied))
        self._fits = assemble(
            rotation_fits.Fits,
            own=upload(np.c_[start[:-1], later, start[1:]][turn], wp.vec3i),
            links=wp.zeros(pairs.size, rotation_fits.Link),
            other=upload(pairs[:, ::-1].ravel()[order], int),
            ends=upload(np.argsort(order).reshape(-1, 2), wp.vec2i),
            tied=upload(tied, wp.mat33),
            hessian=wp.zeros(len(tied), wp.mat33),
        )
        self._levers = wp.zeros(len(pairs), rotation_fits.Levers)
        launches = [np.flatnonzero(colour == index) for index in range(colour.max() + 1)]
        if strided_threads(len(tied)) == 1:
            launches = [np.concatenate(launches)]
        self._forward = [upload(listed, int) for listed in launches]
        self._backward = [upload(listed[::-1], int) for listed in launches[::-1]]

    def linearise(self, turning: wp.array) -> None:
        wp.launch(rotation_fits.begin, self._count, [self._particles, turning, self._fits])
        wp.launch(rotation_fits.link, len(self._levers), [self._particles, self._fits, self._levers])
        wp.launch(rotation_fits.invert, self._count, [self._fits])

    def solve(self, forces: wp.array, moves: wp.array) -> None:
        """It spoils `forces`."""
        moves.zero_()
        self._sweep(True, forces, moves)
        wp.launch(rotation_fits.pull_centres, len(self._levers), [self._levers, moves, forces])
        self._centres.solve(forces[: self._count], moves[: self._count])
        self._sweep(False, forces, moves)

    def _sweep(self, forward: bool, forces: wp.array, moves: wp.array) -> None:
        for order in self._forward if forward else self._backward:
            threads = strided_threads(len(order))
            wp.launch(rotation_fits.fit, threads, [threads, order, forward, self._fits, forces, moves])
