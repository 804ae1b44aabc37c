"""The models of all bodies in one set of device arrays."""

import numpy as np
import warp as wp
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Ints, offsets
from warpsim.kernels.reduced import domain_skin, domain_trees
from warpsim.kernels.reduced import domains as kernels
from warpsim.reduced.bases import ModalBasis
from warpsim.reduced.model import AnchorPoint, DomainModel, DomainSkin, ReducedModel
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.scene.resolved import PlacedBody


class Store:
    """Hands out places in one flat array."""

    def __init__(self) -> None:
        self._filled: list[tuple[int, Floats]] = []
        self._size = 0

    def reserve(self, count: int) -> int:
        self._size += count
        return self._size - count

    def add(self, values: ArrayLike) -> int:
        flat = np.ravel(values)
        self._filled.append((self._size, flat))
        return self.reserve(len(flat))

    def upload(self) -> wp.array:
        whole = np.zeros(self._size)
        for start, values in self._filled:
            whole[start : start + len(values)] = values
        return upload(whole, wp.float64)


class PackedDomains:
    def __init__(self, bodies: list[PlacedBody], models: list[ReducedModel]) -> None:
        self.bodies, self.models, self.store = bodies, models, Store()
        self.first, self.first_part = offsets([len(m.domains) for m in models]), offsets([m.parts for m in models])
        self.domains = [domain for model in models for domain in model.domains]
        self.count, self.body = len(self.domains), np.repeat(np.arange(len(models)), np.diff(self.first))
        self.part = self.column("part") + self.first_part[self.body]
        self.parent = np.where(self.column("parent") < 0, -1, self.column("parent") + self.first[self.body])
        self.modes = np.array([domain.shape.modes for domain in self.domains])
        self.first_mode = offsets(self.modes + 1)
        self.first_node = 2 * self.count + offsets(-(-self.modes // 3))
        self.mass = self.column("mass")
        self.driven = np.array([domain.drive is not None for domain in self.domains])
        self.origin = np.array(
            [bodies[b].from_original(d.origin) for b, d in zip(self.body, self.domains, strict=True)]
        )
        self.centre = np.array(
            [bodies[b].from_original(d.centre) for b, d in zip(self.body, self.domains, strict=True)]
        )
        self.turn = np.array([body.turn_from_original for body in bodies])[self.body] @ self.column("turn")
        self.sag_free = np.array([model.sag_free for model in models])[self.body]
        self.depth = np.zeros(self.count, np.int64)
        for index in np.flatnonzero(self.parent >= 0):
            self.depth[index] = self.depth[self.parent[index]] + 1
        self._basis: list[Floats] = []
        self._first_row: dict[int, int] = {}
        self._rows = 0

    def column(self, name: str) -> np.ndarray:
        return np.array([getattr(domain, name) for domain in self.domains])

    def _row_of(self, rows: Floats) -> int:
        if id(rows) not in self._first_row:
            self._first_row[id(rows)] = self._rows
            self._basis.append(rows)
            self._rows += len(rows)
        return self._first_row[id(rows)]

    def influences(self, skins: list[tuple[int, DomainSkin]]) -> dict[str, wp.array]:
        """The fields of kernels.reduced.domain_skin.Influences but for `basis`, for these bodies end to end."""
        none = [np.zeros(0, np.int64)]
        counts = np.concatenate(none + [np.bincount(skin.point) for _, skin in skins])
        influences = upload_records(
            domain_skin.Influence,
            domain=np.concatenate(none + [skin.domain + self.first[body] for body, skin in skins]),
            row=np.concatenate(none + [skin.row + self._row_of(skin.basis) for _, skin in skins]),
            weight=np.concatenate([[], *(skin.weight for _, skin in skins)]),
        )
        return {"start": upload(offsets(counts), int), "influences": influences}

    def row_in_basis(self, skin: DomainSkin, influence: int) -> int:
        return self._row_of(skin.basis) + int(skin.row[influence])

    def anchor(self, body: int, anchor: AnchorPoint) -> tuple[int, int, int]:
        """As kernels.reduced.domain_anchors.Anchor."""
        jacobian = self.store.reserve(3 * (len(anchor.rows) + 5))
        return int(self.first[body]) + anchor.domain, self._row_of(anchor.rows), jacobian

    def upload_basis(self) -> wp.array:
        """The rows of all skins and anchors, so call it once they are all made."""
        return upload(
            np.concatenate([np.pad(rows, ((0, 0), (0, 4 - rows.shape[1]))).astype(np.float32) for rows in self._basis]),
            wp.vec4,
        )

    def domain_records(self) -> wp.array:
        store, interfaces = self.store, dict[int, int]()
        shapes: dict[ModalBasis, dict[str, int]] = {}
        rows = []
        for domain, parent, sag_free in zip(self.domains, self.parent, self.sag_free, strict=True):
            shape, size = domain.shape, domain.shape.modes + 6
            if shape not in shapes:
                tables = {"means": shape.means, "moments": shape.moments(), "stiffness": shape.stiffness}
                shapes[shape] = {name: store.add(values) for name, values in tables.items()}
                shapes[shape]["quartic"] = -1 if shape.quartic is None else store.add(shape.quartic)
            if id(domain) not in interfaces:
                interfaces[id(domain)] = store.add(domain.interface)
            sizes = {
                "jacobian": 6 * (self.modes[parent] + 6) * (parent >= 0),
                "matrix": size**2,
                "own_matrix": shape.modes * size,
            }
            sizes |= {"vector": size, "mean_twists": 6 * shape.modes, "scratch": _scratch(domain)}
            room = {name: store.reserve(int(n)) for name, n in sizes.items()}
            room["preload"] = store.reserve(shape.modes) if sag_free else -1
            rows.append(shapes[shape] | {"interface": interfaces[id(domain)]} | room)
        return upload_records(
            kernels.DomainLayout,
            part=self.part,
            parent=self.parent,
            linked=np.bincount(self.part)[self.part] > 1,
            modes=self.modes,
            solved=self.modes + 6 * ((self.parent < 0) & ~self.driven),
            first_mode=self.first_mode[:-1],
            first_node=self.first_node[:-1],
            mass=self.mass,
            drag=np.array([model.drag for model in self.models])[self.body],
            rest_turn=Rotation.from_matrix(self.turn[self.parent].mT @ self.turn).as_quat(),
            **{name: self.column(name) for name in ("scale", "stiffening", "relaxation")},
            **{name: [row[name] for row in rows] for name in rows[0]},
        )

    def family(self) -> domain_trees.Family:
        children, mass = np.flatnonzero(self.parent >= 0), self.mass.copy()
        for child in children[::-1]:
            mass[self.parent[child]] += mass[child]
        lumping = np.array([model.lumping for model in self.models])[self.body]
        return assemble(
            domain_trees.Family,
            start=upload(offsets(np.bincount(self.parent[children], minlength=self.count)), int),
            child=upload(children[np.argsort(self.parent[children], kind="stable")], int),
            subtree=upload_records(domain_trees.Subtree, lumping=lumping, mass=mass),
        )

    def levels(self) -> list[Ints]:
        return [np.flatnonzero(self.depth == depth) for depth in range(self.depth.max() + 1)]


def _scratch(domain: DomainModel) -> int:
    rows = domain.shape.modes + 1
    return max(18 * rows, rows * (rows + 1) // 2 * (domain.shape.quartic is not None))
