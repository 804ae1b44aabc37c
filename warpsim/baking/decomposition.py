"""Skinning decomposition: rigid joints and sparse weights fitted in turn (Le and Deng 2012), on a sample of the motion.

A joint is given, or free. A free one moves rigidly after its `base`, a given joint, if it has one. New joints are split
from those that carry the most error, so they begin where the old ones were and can only lower it.
"""

import heapq
import warnings

import numpy as np
from scipy import sparse
from scipy.cluster.vq import kmeans2, vq
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, distinct_rows, spread_out
from warpsim.baking.weights import Weights, improved

FRAMES, VERTICES = 96, 3000  # in the sample
BATCH = 256  # frames at once
NEIGHBOURS, SMOOTHING = 7, 0.03  # weights are drawn to their neighbours' by this share of the mean error
STEADYING = 1e-4  # of a joint's moments, that hold it where it was if its vertices lie in a line
SWEEPS = 6


def _columns(points: Floats) -> Floats:
    """(vertices, 3 frames) from (frames, vertices, 3); likewise for (frames, joints * 4, 3)."""
    return np.ascontiguousarray(points.transpose(1, 0, 2), float).reshape(points.shape[1], -1)


def _principal(rows: Floats, count: int) -> Floats:
    rows = rows - rows.mean(axis=0)
    return rows @ np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :count]


def _turns(covariances: Floats) -> Floats:
    u, _, vt = np.linalg.svd(covariances)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return np.array(u @ vt)


class Decomposition:
    """Of `points`, (frames, vertices, 3). `given` is (frames, joints, 3, 4), or None if all joints are free."""

    def __init__(self, rest: Floats, points: Floats, weights: sparse.csr_array, given: Floats | None) -> None:
        self._random, self._points, self._given = np.random.default_rng(0), points, given
        self._all_rest, self._own = np.c_[rest, np.ones(len(rest))], Weights.strongest(weights)
        glimpse = points[:, :: 1 + len(rest) // 50].astype(float)
        glimpse = (glimpse - glimpse.mean(axis=1, keepdims=True)).reshape(len(points), -1)
        self._frames = (
            spread_out(glimpse, np.arange(len(points)), FRAMES) if len(points) > FRAMES else np.arange(len(points))
        )
        seen = points[self._frames]
        self._origins = seen.mean(axis=1, keepdims=True, dtype=float)
        self._all_seen = _columns(seen - self._origins)
        self._distinct, self._same = distinct_rows(
            np.c_[rest, self._own.shares, self._all_seen[:, :: 1 + len(seen) // 3]]
        )
        self._sample = np.sort(self._random.permutation(self._distinct)[:VERTICES])
        self._rest, self._seen = self._all_rest[self._sample], self._all_seen[self._sample]
        self._weights = self._own[self._sample]
        self._all_places = np.c_[rest, _principal(self._all_seen, 6) / np.sqrt(len(seen))]  # apart if ever apart
        self._tree = KDTree(self._all_places[self._sample])
        self._neighbours = self._averaging(self._sample)

        self.owner: Ints = np.arange(weights.shape[1])  # the first joint that each descends from
        self._free: Flags = np.full(len(self.owner), given is None)
        self._bases = None if given is None else self._centred(given[self._frames], self._origins)
        self._motions = (
            self._first_motions() if self._bases is None else _columns(self._bases.mT.reshape(len(seen), -1, 3))
        )
        self._fit_motions(self._motions, self._seen, self._bases, SWEEPS)

    @staticmethod
    def _centred(matrices: Floats, origins: Floats) -> Floats:
        return np.concatenate([matrices[..., :3], (matrices[..., 3] - origins)[..., None]], axis=-1)

    def _averaging(self, vertices: Ints) -> sparse.csr_array:
        """From the sample to these."""
        count = min(NEIGHBOURS, len(self._sample))
        near = np.reshape(self._tree.query(self._all_places[vertices], count)[1], -1)
        return sparse.csr_array(
            (np.full(len(near), 1 / count), near, count * np.arange(len(vertices) + 1)),
            (len(vertices), len(self._sample)),
        )

    def _first_motions(self) -> Floats:
        """Each joint follows the vertices that are most its own. One with none in the sample follows them all."""
        motions = []
        for mass in np.square(self._own.matrix(len(self.owner))[self._distinct].toarray()).T + 1e-9:
            moments = (mass[:, None] * self._all_rest[self._distinct]).T
            motions.append(
                self._rigid_fit(moments @ self._all_rest[self._distinct], moments @ self._all_seen[self._distinct])
            )
        return np.concatenate(motions)

    @staticmethod
    def _rigid_fit(moments: Floats, products: Floats) -> Floats:
        """Kabsch's, from sum (p, 1) (p, 1)^T and sum (p, 1) x^T."""
        centre, products = moments[:3, 3] / moments[3, 3], products.reshape(4, -1, 3)
        turns = _turns((products[:3] - centre[:, None, None] * products[3]).transpose(1, 0, 2))
        return np.concatenate([turns.transpose(1, 0, 2), [products[3] / moments[3, 3] - centre @ turns]]).reshape(4, -1)

    def _fit_motions(self, motions: Floats, seen: Floats, bases: Floats | None, sweeps: int) -> None:
        """In place, by Gauss-Seidel over the free joints."""
        design = self._weights.design(self._rest, len(self.owner))
        gram, products = (design.T @ design).toarray(), design.T @ seen
        owners = np.unique(self.owner[self._free])
        inverses = {owner: np.linalg.pinv(bases[:, owner, :, :3]).mT for owner in owners if bases is not None}
        for joint in np.tile(np.flatnonzero(self._free), sweeps):
            columns = slice(4 * joint, 4 * joint + 4)
            mass, centre = max(gram[columns, columns][3, 3], 1e-9), gram[columns, columns][:, 3]
            steady = (
                np.diag([1.0, 1.0, 1.0, 0.0])
                * STEADYING
                * (np.trace(gram[columns, columns]) - centre @ centre / mass + 1e-6 * mass)
            )
            moments = gram[columns, columns] + steady + np.diag([0, 0, 0, mass - gram[columns, columns][3, 3]])
            wanted = products[columns] - gram[columns] @ motions + moments @ motions[columns]
            if bases is None:
                motions[columns] = self._rigid_fit(moments, wanted)
                continue
            base = bases[:, self.owner[joint]]
            pulled = (wanted.reshape(4, -1, 3) - moments[:, 3, None, None] * base[:, :, 3]).transpose(1, 0, 2)
            local = self._rigid_fit(moments, _columns(pulled @ inverses[self.owner[joint]])).reshape(4, -1, 3)
            moved = local.transpose(1, 0, 2) @ base[:, :, :3].mT
            moved[:, 3] += base[:, :, 3]
            motions[columns] = _columns(moved)

    def misfit(self) -> Floats:
        """(vertices, frames, 3) of the sample."""
        skinned = self._weights.design(self._rest, len(self.owner)) @ self._motions
        return (self._seen - skinned).reshape(len(self._rest), -1, 3)

    def _improved(self, weights: Weights, vertices: Ints, averaging: sparse.csr_array) -> Weights:
        dense = self._weights.matrix(len(self.owner)).toarray()
        shares, places = dense / dense.sum(axis=0).clip(1e-12), self._all_places[self._sample]
        centres = shares.T @ places
        spreads = (shares.T @ np.square(places).sum(axis=1) - np.square(centres).sum(axis=1)).clip(0) + 1e-4
        places = self._all_places[vertices]
        remote = (
            np.square(places).sum(axis=1)[:, None] - 2 * places @ centres.T + np.square(centres).sum(axis=1)
        ) / np.sqrt(spreads)
        pull = SMOOTHING * np.square(self.misfit()).sum() / len(self._rest) + 1e-11 * len(self._frames)
        remote[:, ~dense.any(axis=0)] = 1e30
        return improved(
            weights, self._all_rest[vertices], self._all_seen[vertices], self._motions, remote, averaging @ dense, pull
        )

    def refine(self, rounds: int, sweeps: int) -> None:
        for _ in range(rounds):
            self._fit_motions(self._motions, self._seen, self._bases, sweeps)
            self._weights = self._improved(self._weights, self._sample, self._neighbours)

    def split(self, count: int) -> None:
        """Add up to so many joints."""
        misfit = self.misfit().reshape(len(self._rest), -1)
        errors, dense = np.square(misfit).sum(axis=1), self._weights.matrix(len(self.owner)).toarray()
        totals, parts = errors @ dense, np.zeros(len(self.owner), int)
        queue = sorted((-total, joint) for joint, total in enumerate(totals.tolist()) if total > 0)
        while queue and parts.sum() < count:
            joint = heapq.heappop(queue)[1]
            if parts[joint] + self._free[joint] < np.count_nonzero(dense[:, joint]):
                parts[joint] += 1
                heapq.heappush(queue, (-totals[joint] / (1 + parts[joint]) ** 1.5, joint))
        joints = self._weights.joints.copy()
        for joint in np.flatnonzero(parts).tolist():
            carried = np.flatnonzero(dense[:, joint])
            cluster = self._clusters(
                self._rest[carried, :3],
                misfit[carried],
                errors[carried] * dense[carried, joint],
                parts[joint] + self._free[joint],
            )
            for chosen in np.unique(cluster)[int(self._free[joint]) :]:
                members = carried[cluster == chosen]
                joints[members] = np.where(joints[members] == joint, len(self.owner), joints[members])
                self.owner, self._free = np.r_[self.owner, self.owner[joint]], np.r_[self._free, True]
                self._motions = np.r_[self._motions, self._motions[4 * joint : 4 * joint + 4]]
        self._weights = Weights(joints, self._weights.shares)

    def _clusters(self, places: Floats, misfit: Floats, errors: Floats, count: int) -> Ints:
        """Of vertices that are near each other and are missed alike, finest where the error is."""
        features = np.hstack(
            [
                (feature - feature.mean(axis=0)) / (feature.std(axis=0).max() + 1e-30)
                for feature in (places, _principal(misfit, 4))
            ]
        )
        chances = errors + 0.1 * errors.mean() + 1e-300
        drawn = features[self._random.choice(len(features), 400, p=chances / chances.sum())]
        with warnings.catch_warnings(action="ignore"):  # of an empty cluster, which is dropped
            seeds = drawn[spread_out(drawn, np.arange(len(drawn)), count)]
            return np.array(vq(features, kmeans2(drawn, seeds, minit="matrix")[0])[0])

    def all_weights(self) -> Weights:
        """A vertex outside the sample starts with the weights of the nearest one in it."""
        found = []
        for vertices in np.array_split(self._distinct, 1 + len(self._distinct) // 10_000):
            weights, averaging = (
                self._weights[np.array(self._tree.query(self._all_places[vertices])[1])],
                self._averaging(vertices),
            )
            for _ in range(1 + 2 * (len(self._distinct) > len(self._sample))):
                weights = self._improved(weights, vertices, averaging)
            found.append(weights)
        return Weights(
            np.concatenate([batch.joints for batch in found]), np.concatenate([batch.shares for batch in found])
        )[self._same]

    def all_motions(self) -> Floats:
        """(frames, joints, 4, 4). A frame starts from the blend of sampled frames that is most like it."""
        count, sampled = (
            len(self.owner),
            self._seen.reshape(len(self._rest), -1, 3).transpose(1, 0, 2).reshape(len(self._frames), -1),
        )
        gram, found = sampled @ sampled.T, np.tile(np.eye(4), (len(self._points), count, 1, 1))
        blending = np.linalg.solve(
            gram + 1e-6 * np.trace(gram) / len(gram) * np.eye(len(gram)) + 1e-30 * np.eye(len(gram)), sampled
        )
        known = self._motions.reshape(4 * count, -1, 3).transpose(1, 0, 2).reshape(len(gram), -1)
        for start in range(0, len(self._points), BATCH):
            batch = slice(start, start + BATCH)
            origins = self._points[batch].mean(axis=1, keepdims=True, dtype=float)
            seen = self._points[batch, self._sample] - origins
            motions = (seen.reshape(len(seen), -1) @ blending.T @ known).reshape(len(seen), -1, 3)
            bases = None if self._given is None else self._centred(self._given[batch], origins)
            if bases is not None:
                motions[:, : 4 * bases.shape[1]] = bases.mT.reshape(len(seen), -1, 3)
            motions = _columns(motions)
            self._fit_motions(motions, _columns(seen), bases, SWEEPS)
            found[batch, :, :3] = self._centred(motions.reshape(count, 4, -1, 3).transpose(2, 0, 3, 1), -origins)
        return found
