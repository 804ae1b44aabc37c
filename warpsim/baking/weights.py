"""The best four weights of each vertex, for joints whose motion is known."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, outer

INFLUENCES, CANDIDATES = 4, 6
ROUNDING = 1e-13  # of the sums that nearly cancel in an error
NEAREST = 12  # joints that a vertex may take up; a far one might fit the clip, and would tear in any other pose


@dataclass(frozen=True)
class Weights:
    joints: Ints  # (vertices, INFLUENCES)
    shares: Floats

    @staticmethod
    def strongest(weights: sparse.csr_array) -> "Weights":
        joints, shares = np.zeros((weights.shape[0], INFLUENCES), np.int64), np.zeros((weights.shape[0], INFLUENCES))
        row = np.repeat(np.arange(len(joints)), np.diff(weights.indptr))
        order = np.lexsort((-weights.data, row))
        rank = np.arange(len(row)) - weights.indptr[row]
        kept = rank < INFLUENCES
        joints[row[kept], rank[kept]], shares[row[kept], rank[kept]] = (
            weights.indices[order][kept],
            weights.data[order][kept],
        )
        return Weights(joints, shares / shares.sum(axis=1, keepdims=True))

    def __getitem__(self, which: np.ndarray | slice) -> "Weights":
        return Weights(self.joints[which], self.shares[which])

    def matrix(self, count: int) -> sparse.csr_array:
        rows = np.repeat(np.arange(len(self.joints)), INFLUENCES)
        matrix = sparse.csr_array((self.shares.ravel(), (rows, self.joints.ravel())), (len(self.joints), count))
        matrix.eliminate_zeros()
        return matrix

    def design(self, rest: Floats, count: int) -> sparse.csr_array:
        """It takes the joints' motions, (4 joints, 3 frames), to the vertices'. `rest` has a fourth column of ones."""
        values, columns = self.shares[:, :, None] * rest[:, None], 4 * self.joints[:, :, None] + np.arange(4)
        first = 4 * INFLUENCES * np.arange(len(rest) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), first), (len(rest), 4 * count))


def improved(
    weights: Weights, rest: Floats, seen: Floats, motions: Floats, remote: Floats, usual: Floats, pull: float
) -> Weights:
    """Minimise |skinned - seen|^2 + pull |weights - usual|^2, among a vertex's joints and the two that promise most.

    `remote` and `usual` are (vertices, joints).
    """
    count, rows = remote.shape[1], np.arange(len(rest))[:, None]
    gram, now, squares = motions @ motions.T, weights.matrix(count).toarray(), outer(rest).reshape(-1, 16)
    blocks = gram.reshape(count, 4, count, 4).transpose(0, 2, 1, 3).reshape(count, count, 16)
    # Dot products, over all frames, of where each joint alone would take a vertex
    with_seen, with_skinned = (
        np.einsum("vjk,vk->vj", products.reshape(-1, count, 4), rest)
        for products in (seen @ motions.T, weights.design(rest, count) @ gram)
    )
    seen_skinned, skinned_skinned = ((now * term).sum(axis=1, keepdims=True) for term in (with_seen, with_skinned))
    along = with_seen - with_skinned - seen_skinned + skinned_skinned
    apart = squares @ np.einsum("jjk->kj", blocks) - 2.0 * with_skinned + skinned_skinned
    near = remote <= np.partition(remote, min(NEAREST, count) - 1, axis=1)[:, min(NEAREST, count) - 1, None]
    gain = np.where(
        now > 0, np.inf, np.where(near, np.square(along.clip(0)) / (apart.clip(0) + pull) + pull * usual, -1.0)
    )
    chosen = np.argsort(-gain, axis=1)[:, :CANDIDATES]

    # With weights that sum to 1 the whole objective is w . form w.
    linear = with_seen[rows, chosen] + pull * usual[rows, chosen]
    constant = np.square(seen).sum(axis=1) + pull * np.square(usual).sum(axis=1)
    form = np.einsum("vabk,vk->vab", blocks[chosen[:, :, None], chosen[:, None]], squares) + constant[:, None, None]
    ridge = pull + ROUNDING * np.abs(form).max(axis=(1, 2), keepdims=True)
    form += ridge * np.eye(chosen.shape[1]) - linear[:, :, None] - linear[:, None]
    found, before = _on_simplex(form, gain[rows, chosen] >= 0), now[rows, chosen]
    better = np.einsum("va,vab,vb->v", found, form, found) < np.einsum("va,vab,vb->v", before, form, before)
    shares, wide = np.where(better[:, None], found, before), [(0, 0), (0, max(INFLUENCES - count, 0))]
    order = np.argsort(-shares, axis=1)[:, :INFLUENCES]
    return Weights(np.pad(chosen[rows, order], wide), np.pad(shares[rows, order], wide))


def _on_simplex(form: Floats, active: np.ndarray) -> Floats:
    """Drop the least weight until none is negative, and four are left at most."""
    shares, pending = np.zeros(active.shape), np.arange(len(form))
    while len(pending):
        in_use = active[pending]
        masked = np.where(in_use[:, :, None] & in_use[:, None], form[pending], np.eye(in_use.shape[1]))
        solved = np.linalg.solve(masked, 1.0 * in_use[..., None])[..., 0]
        shares[pending] = solved = solved / solved.sum(axis=1, keepdims=True)
        again = (solved.min(axis=1) < 0) | (in_use.sum(axis=1) > INFLUENCES)
        pending = pending[again]
        active[pending, np.where(in_use, solved, np.inf)[again].argmin(axis=1)] = False
    return shares
