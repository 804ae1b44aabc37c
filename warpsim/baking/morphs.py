"""Morph targets for what joints leave: the principal components of the error, taken back to the bind pose."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints

FRAMES, FRAMES_PER_TARGET = 128, 4  # that the targets are found from
AT_ONCE = 400_000  # vertices times frames
RIDGE = 1e-4  # of the maps' mean square


@dataclass(frozen=True)
class Playing:
    """A skin with its motion, beside the points that it should give."""

    rest: Floats
    weights: sparse.csr_array
    motions: Floats  # (frames, joints, 4, 4)
    morphs: sparse.csr_array
    morph_weights: Floats
    points: Floats

    def only(self, vertices: slice) -> "Playing":
        morphs, points = self.morphs[3 * vertices.start : 3 * vertices.stop], self.points[:, vertices]
        return replace(self, rest=self.rest[vertices], weights=self.weights[vertices], morphs=morphs, points=points)

    def misfits(self, frames: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
        """In batches: frames, the vertices' maps as (3, 3, vertices, frames), and errors as (3, vertices, frames)."""
        weights = self.weights.astype(np.float32)
        for batch in np.array_split(frames, min(1 + len(frames) * len(self.rest) // AT_ONCE, len(frames))):
            origins, motions = self.points[batch, 0], self.motions[batch, :, :3].copy()
            motions[..., 3] -= origins[:, None]
            maps = np.array(
                [
                    [weights @ column for column in row]
                    for row in np.ascontiguousarray(motions.transpose(2, 3, 1, 0), np.float32)
                ]
            )
            shaped = self.rest[:, :, None] + (self.morphs @ self.morph_weights[batch].T).reshape(-1, 3, len(batch))
            skinned = carried(maps[:, :3], shaped.transpose(1, 0, 2).astype(np.float32)) + maps[:, 3]
            yield batch, maps[:, :3], (self.points[batch] - origins[:, None]).transpose(2, 1, 0) - skinned


def carried(maps: Floats, vectors: Floats) -> Floats:
    return maps[:, 0] * vectors[0] + maps[:, 1] * vectors[1] + maps[:, 2] * vectors[2]


def _pulled_back(maps: Floats, errors: Floats) -> Floats:
    """(frames, 3 vertices): (M^T M + ridge)^-1 M^T error. Joints that turn apart leave a map M nearly flat."""
    normal = np.array([carried(maps.swapaxes(0, 1), maps[:, column]) for column in range(3)])
    scale = np.trace(normal).mean() / 3.0 + 1e-30
    normal = normal / scale + RIDGE * np.eye(3, dtype=np.float32)[..., None, None]
    adjugate = np.array([np.cross(normal[row - 2], normal[row - 1], axis=0) for row in range(3)])
    pulled = carried(adjugate, carried(maps.swapaxes(0, 1), errors)) / (scale * (adjugate[0] * normal[0]).sum(axis=0))
    return pulled.transpose(2, 1, 0).reshape(errors.shape[2], -1)


def frame_errors(playing: Playing) -> tuple[Floats, float]:
    """The furthest vertex of each frame, and the RMS of all."""
    worst, total = [], 0.0
    for _, _, errors in playing.misfits(np.arange(len(playing.points))):
        squares = np.square(errors).sum(axis=0)
        worst.append(np.sqrt(squares.max(axis=0)))
        total += squares.mean(axis=0).sum(dtype=float)
    return np.concatenate(worst), float(np.sqrt(total / len(playing.points)))


def fit_morphs(playing: Playing, worst: Floats, most: int, furthest: float, rms: float) -> tuple[Floats, Floats]:
    """The fewest that reach both errors, as (targets, 3 vertices) and (frames, targets).

    Some players hold weights between 0 and 1. So do these, at the price of a last target that is always 1.
    """
    drawn = max(FRAMES, FRAMES_PER_TARGET * most)
    frames = np.union1d(np.argsort(-worst)[: drawn // 4], np.random.default_rng(0).permutation(len(worst))[:drawn])
    errors = np.concatenate([_pulled_back(maps, misfit) for _, maps, misfit in playing.misfits(frames)])
    mean, emphasis = errors.mean(axis=0), np.ones(errors.shape[1], np.float32)
    errors -= mean
    for stressed in (False, True):  # the second time with more care where the first was furthest off
        weighted = errors * emphasis
        shares = np.linalg.eigh((weighted @ weighted.T).astype(float))[1][:, ::-1][:, : most - 1].astype(np.float32)
        shapes, left = shares.T @ errors, errors.copy()
        for count in range(len(shapes) + 1):
            squares = np.square(left).reshape(len(left), -1, 3).sum(axis=2)
            enough = squares.max() < (0.8 * furthest) ** 2 and squares.mean() < rms**2
            if enough or count == len(shapes):
                break
            left -= np.outer(shares[:, count], shapes[count])
        if stressed or squares.max() < furthest**2:
            break
        emphasis = np.repeat(np.sqrt(1.0 + squares.max(axis=0) / furthest**2), 3)
    shapes = shapes[:count]
    fitting = np.linalg.pinv(shapes * emphasis, rcond=1e-5) * emphasis[:, None]
    batches = playing.misfits(np.arange(len(worst)))
    weights = np.concatenate([(_pulled_back(maps, misfit) - mean) @ fitting for _, maps, misfit in batches])
    least, span = weights.min(axis=0), np.ptp(weights, axis=0) + 1e-30
    return np.vstack([span[:, None] * shapes, mean + least @ shapes]), np.c_[
        (weights - least) / span, np.ones(len(worst))
    ]
