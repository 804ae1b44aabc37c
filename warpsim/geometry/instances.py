"""The pieces of a mesh that are alike but for place, turn and size."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints, offsets
from warpsim.assets.model import Mesh
from warpsim.geometry.graphs import components, ring_links

SAME_SHAPE = 2e-3  # of a piece's size


@dataclass(frozen=True)
class Instances:
    prototype: Mesh  # round its own middle
    vertices: Ints  # (instances, the prototype's)

    def fit(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The places, turns and scales that take the prototype nearest to each."""
        placed, rest = points[self.vertices], self.prototype.points
        u, values, vt = np.linalg.svd(placed.mT @ rest)
        signs = np.c_[np.ones((len(u), 2)), np.linalg.det(u @ vt)]
        return placed.mean(axis=1), u * signs[:, None] @ vt, (values * signs).sum(axis=1) / np.square(rest).sum()

    def misfit(self, points: Floats) -> Floats:
        """Of each, the furthest that a vertex is from that fit."""
        places, turns, scales = self.fit(points)
        fitted = places[:, None] + scales[:, None, None] * self.prototype.points @ turns.mT
        return np.linalg.norm(fitted - points[self.vertices], axis=2).max(axis=1)


def find_instances(mesh: Mesh) -> list[Instances]:
    """Every piece is in one of them. Those that differ in UVs, colours or looks are of different kinds."""
    piece = components(len(mesh.points), ring_links(mesh.triangles()))
    of_face = piece[mesh.corners[offsets(mesh.counts)[:-1]]]
    by_piece = [
        np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=piece.max() + 1))[:-1])
        for labels in (piece, of_face)
    ]
    alike: dict[bytes, list[tuple[Ints, Ints]]] = {}
    first = offsets(mesh.counts)
    for vertices, faces in zip(*by_piece, strict=True):
        if len(faces):
            corners = np.repeat(first[faces] - offsets(mesh.counts[faces])[:-1], mesh.counts[faces])
            corners += np.arange(len(corners))
            painted = filter(
                None, [mesh.colors, *mesh.uv_sets.values(), *(primvar.data for primvar in mesh.primvars.values())]
            )
            keys = [mesh.counts[faces], np.searchsorted(vertices, mesh.corners[corners])]
            keys += [attribute.values[attribute.index[corners]] for attribute in painted]
            keys += [] if mesh.face_looks is None else [mesh.face_looks[faces]]
            alike.setdefault(b"".join(key.tobytes() for key in keys), []).append((vertices, faces))
    found = []
    for pieces in alike.values():
        while pieces:
            prototype = mesh.piece(*pieces[0])
            prototype = prototype.transformed(np.eye(3), -prototype.points.mean(axis=0))
            vertices = np.array([group for group, _ in pieces])
            same = Instances(prototype, vertices).misfit(mesh.points) <= SAME_SHAPE * np.ptp(
                mesh.points[vertices], axis=1
            ).max(axis=1)
            same[0] = True
            found.append(Instances(prototype, vertices[same]))
            pieces = [piece for piece, taken in zip(pieces, same, strict=True) if not taken]
    return found
