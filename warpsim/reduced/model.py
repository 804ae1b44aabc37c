"""A body as reduced domains, prepared on the host. Copies share it: it stands where their original does."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, offsets, ranks, totals
from warpsim.assets.rig import Rig
from warpsim.fem.materials import Materials
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.volume import Embedding, Volume
from warpsim.reduced.bases import ModalBasis
from warpsim.scene.selections import Keyframed


@dataclass(frozen=True)
class RootMotion:
    """What moves a root's frame: keyframes about a pivot, or with none its node of the rig, if it has one."""

    motion: Keyframed
    pivot: Floats


@dataclass
class DomainModel:
    """x = origin + scale turn (rows of its shape)."""

    shape: ModalBasis
    origin: Floats
    turn: Floats = field(default_factory=lambda: np.eye(3))
    scale: float = 1.0
    part: int = 0
    stiffening: float = 1.0
    relaxation: float = 0.0
    parent: int = -1
    interface: Floats = field(default_factory=lambda: np.zeros((0, 12)))  # see kernels.reduced.domains
    drive: RootMotion | None = None
    node: int = -1  # of the rig
    start: Floats | float = 0.0  # its modes' coordinates
    # in a substructure
    names: tuple[str, ...] = ()
    region: int | None = None
    hertz: float = 0.0  # of its lowest mode, with all that it carries rigid

    @property
    def mass(self) -> float:
        return self.shape.mass * self.scale**3

    @property
    def centre(self) -> Floats:
        return self.origin + self.scale * self.turn @ self.shape.means[0]

    @property
    def inertia(self) -> Floats:
        return self.scale**5 * self.turn @ self.shape.inertia() @ self.turn.T

    @property
    def omega_squared(self) -> Floats:
        return self.shape.stiffness * self.stiffening / self.scale**2


@dataclass(frozen=True)
class DomainSkin:
    """Points on domains, as kernels.reduced.domain_skin has them. The influences are in the order of their points."""

    point: Ints
    domain: Ints
    weight: Floats
    row: Ints
    basis: Floats  # (n, 4)

    def __len__(self) -> int:
        return int(self.point.max(initial=-1)) + 1

    @staticmethod
    def of(pieces: Sequence[tuple[Ints, int, Floats, Floats]]) -> "DomainSkin":
        """Each piece is points, a domain, their weights on it, and their (points, rows, 3 or 4) shapes, which may be
        shared.
        """
        shared = {id(rows): rows for *_, rows in pieces}
        first = dict(zip(shared, offsets([rows.shape[0] * rows.shape[1] for rows in shared.values()]), strict=False))
        point = np.concatenate([np.zeros(0, np.int64), *(piece[0] for piece in pieces)])
        order = np.argsort(point, kind="stable")
        domain = np.repeat([piece[1] for piece in pieces], [len(piece[0]) for piece in pieces]).astype(np.int64)
        weight = np.concatenate([[], *(piece[2] for piece in pieces)])
        row = np.concatenate(
            [point[:0], *(first[id(rows)] + rows.shape[1] * np.arange(len(rows)) for *_, rows in pieces)]
        )
        flat = [
            np.pad(rows.reshape(-1, rows.shape[2]), ((0, 0), (0, 4 - rows.shape[2]))).astype(np.float32)
            for rows in shared.values()
        ]
        basis = np.concatenate([np.zeros((0, 4), np.float32), *flat])
        return DomainSkin(point[order], domain[order], weight[order], row[order], basis)

    def at(self, points: Ints) -> "DomainSkin":
        """The skin of these points alone, which are numbered anew."""
        first, counts = np.searchsorted(self.point, points), np.bincount(self.point)[points]
        influences = np.repeat(first, counts) + ranks(counts)
        point = np.repeat(np.arange(len(points)), counts)
        return DomainSkin(point, self.domain[influences], self.weight[influences], self.row[influences], self.basis)

    def rows_of(self, influences: Ints, modes: int) -> Floats:
        return self.basis[self.row[influences, None] + np.arange(modes + 1), :3].astype(float)

    def strongest(self, point: int) -> int:
        """The influence."""
        influences = np.arange(*np.searchsorted(self.point, [point, point + 1]))
        return int(influences[self.weight[influences].argmax()])


@dataclass(frozen=True)
class AnchorPoint:
    domain: int
    rows: Floats


@dataclass(frozen=True)
class PinSpring:
    anchor: AnchorPoint
    motion: Keyframed
    pivot: Floats
    rest: Floats


@dataclass(frozen=True)
class AnchoredActuator:
    anchors: tuple[AnchorPoint, ...]
    force: Floats
    frequency: float
    phase: float


@dataclass(frozen=True)
class Sharing:
    """Domains that are cut from one mesh."""

    domains: list[DomainModel]
    nodes: list[Ints]  # of the mesh, in each domain's shape
    weights: sparse.csc_array  # nodes by domains

    def skin(self, points: Floats, embedding: Embedding) -> DomainSkin:
        """A point keeps its exact rest place on every domain, and takes its nodes' weights and modes."""
        count = self.weights.shape[0]
        inside = embedding.weights.clip(0.0)
        carried = Embedding(embedding.nodes, inside / inside.sum(axis=1, keepdims=True)).matrix(count)
        weights, by_node, pieces = sparse.csc_array(carried @ self.weights), sparse.csc_array(carried), []
        for index, (domain, nodes) in enumerate(zip(self.domains, self.nodes, strict=True)):
            entries = slice(*weights.indptr[index : index + 2])
            point, weight = weights.indices[entries], weights.data[entries]
            point, weight = point[weight > 1e-6], weight[weight > 1e-6]
            shares = sparse.csr_array(by_node[:, nodes] * self.weights[:, [index]].toarray()[nodes, 0])[point]
            rows = (shares @ domain.shape.rows.reshape(len(nodes), -1) / weight[:, None]).reshape(
                -1, *domain.shape.rows.shape[1:]
            )
            rows[:, 0] = points[point] - domain.origin
            pieces.append((point, index, weight, rows))
        skin = DomainSkin.of(pieces)
        return replace(skin, weight=skin.weight / totals(skin.point, skin.weight)[skin.point])


@dataclass(frozen=True)
class SolidMesh:
    """The one mesh that a body's domains are cut from."""

    volume: Volume
    materials: Materials
    enhanced: bool
    sharing: Sharing
    is_linear: bool  # whether the domains' modes are
    stiffening: float  # a factor on the materials that those modes have, beside each domain's own


@dataclass
class ReducedModel:
    """One body as domains of modes. They are in the order of their parts, and parents come first."""

    domains: list[DomainModel]
    visible: DomainSkin
    proxy: Proxy
    touching: DomainSkin
    spacing: float
    volume: float
    elements: int
    young: float
    frequencies_hz: tuple[float, ...]
    structure: tuple[DomainSkin, Ints] | None = None  # the nodes and tetrahedra, if it has one mesh
    solid: SolidMesh | None = None  # and what gives their stress
    joints: list[tuple[AnchorPoint, AnchorPoint]] = field(default_factory=list)
    springs: list[PinSpring] = field(default_factory=list)
    actuators: list[AnchoredActuator] = field(default_factory=list)
    spheres: list[tuple[int, DomainSkin]] = field(default_factory=list)  # by part, of those with a BD-tree
    rig: Rig | None = None  # whose clip drives some domains
    lumping: int = 0
    drag: float = 0.0
    corrected: bool = True
    sag_free: bool = False

    @property
    def parts(self) -> int:
        return self.domains[-1].part + 1

    def proxy_part(self) -> Ints:
        part = np.zeros(len(self.proxy.points), np.int64)
        part[self.touching.point] = np.array([domain.part for domain in self.domains])[self.touching.domain]
        return part

    def anchor_of(self, vertex: int) -> AnchorPoint:
        """A visible vertex, on the domain that carries the most of it."""
        influence = self.visible.strongest(vertex)
        domain = int(self.visible.domain[influence])
        return AnchorPoint(domain, self.visible.rows_of(np.array([influence]), self.domains[domain].shape.modes)[0])

    def mobility(self, skin: DomainSkin, h: float) -> Floats:
        """Roughly each influence's move per force in a step, from the modes alone."""
        counts = np.array([domain.shape.modes for domain in self.domains])
        softness = np.concatenate(
            [1.0 / (d.scale**3 * (1.0 / h**2 + d.omega_squared * (1.0 + d.relaxation / h))) for d in self.domains]
        )
        modes_of_influence = counts[skin.domain]
        influence, mode = np.repeat(np.arange(len(modes_of_influence)), modes_of_influence), ranks(modes_of_influence)
        sizes = np.square(skin.basis[skin.row[influence] + 1 + mode, :3]).sum(axis=1) / 3.0
        return totals(
            influence, sizes * softness[offsets(counts)[skin.domain[influence]] + mode], len(modes_of_influence)
        )
