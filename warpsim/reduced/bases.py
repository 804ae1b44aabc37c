"""A domain's modes, and the integrals that stand for its mesh."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from warpsim.arrays import Flags, Floats, sum_by, trace_less
from warpsim.errors import InputError
from warpsim.fem.elasticity import Elasticity
from warpsim.fem.hexahedra import HOURGLASS
from warpsim.fem.operators import rigid_motions
from warpsim.linalg.factor import HostFactor

DENSE_UNKNOWNS = 300  # up to which a dense solve is the quicker
LEAST_NEW = 1e-4  # the share of a shape that those before it must not express


@dataclass(frozen=True)
class DomainMesh:
    """A domain's mesh, in its own frame."""

    nodes: Floats
    elasticity: Elasticity
    mass: Floats  # of each node
    held: Flags  # nodes that do not move in the frame; with none of the elements', the frame floats

    @property
    def moving(self) -> Flags:
        return np.isin(np.arange(len(self.nodes)), self.elasticity.corners) & ~self.held

    @property
    def floats(self) -> bool:
        return not self.held[self.elasticity.corners].any()

    @property
    def most_modes(self) -> int:
        return max(3 * int(self.moving.sum()) - 6 * self.floats, 0)


@dataclass(frozen=True, eq=False)
class ModalBasis:
    """Its modes have unit mass and are orthogonal in mass and stiffness. See kernels.reduced.domains for the rest."""

    rows: Floats  # (nodes, 1 + modes, 3): the rest place, then the move in each mode
    node_mass: Floats
    stiffness: Floats
    quartic: Floats | None = None

    @property
    def modes(self) -> int:
        return len(self.stiffness)

    @property
    def mass(self) -> float:
        return float(self.node_mass.sum())

    @property
    def means(self) -> Floats:
        return np.tensordot(self.node_mass, self.rows, 1) / self.mass

    def moments(self) -> Floats:
        """[b, a, i, j]: sum m u_ai u_bj."""
        centred = (self.rows - self.means).reshape(len(self.rows), -1)
        return (
            ((centred.T * self.node_mass) @ centred).reshape(self.modes + 1, 3, self.modes + 1, 3).transpose(2, 0, 1, 3)
        )

    def inertia(self) -> Floats:
        """The inertia tensor at rest, about the centre of mass."""
        arms = self.rows[:, 0] - self.means[0]
        return trace_less((arms.T * self.node_mass) @ arms)


class Vibrations:
    """Displacements are (3 nodes, count). `carried` is B with B B^T the mass of whatever rides on the mesh."""

    def __init__(self, material: DomainMesh, carried: Floats | None = None) -> None:
        self.material, self._unknowns = material, np.flatnonzero(np.repeat(material.moving, 3))
        self.mass = np.repeat(material.mass, 3)
        self.stiffness = material.elasticity.stiffness(len(material.nodes))
        self._own = sparse.csr_array(self.stiffness[self._unknowns][:, self._unknowns])
        self._carried = np.zeros((len(self._unknowns), 0)) if carried is None else carried[self._unknowns]
        # So that a floating mesh can be factored
        self._shift = (
            1e-10 * float(np.median(self._own.diagonal() / self.mass[self._unknowns])) if len(self._unknowns) else 0.0
        )
        self._factor: HostFactor | None = None

    def _solve(self, forces: Floats) -> Floats:
        if self._factor is None:
            self._factor = HostFactor(
                sparse.csr_array(self._own + sparse.diags_array(self._shift * self.mass[self._unknowns]))
            )
        return self._factor.solve(forces)

    def _spread(self, on_free_nodes: Floats) -> Floats:
        whole = np.zeros((len(self.mass), on_free_nodes.shape[1]))
        whole[self._unknowns] = on_free_nodes
        return self.without_rigid_motion(whole)

    def without_rigid_motion(self, moves: Floats) -> Floats:
        if not self.material.floats:
            return moves
        rigid = rigid_motions(self.material.nodes).reshape(-1, 6)
        return moves - rigid @ np.linalg.solve((rigid.T * self.mass) @ rigid, (rigid.T * self.mass) @ moves)

    def lowest(self, count: int) -> tuple[Floats, Floats]:
        """omega^2, and the modes."""
        if count > self.material.most_modes:
            raise InputError(
                f"modes: {count} are more than its mesh has; use at most {self.material.most_modes}, or a finer mesh"
            )
        if not count:
            return np.zeros(0), np.zeros((len(self.mass), 0))
        skipped, size = 6 * self.material.floats, len(self._unknowns)
        mass, carried = self.mass[self._unknowns], self._carried
        if size <= max(DENSE_UNKNOWNS, 3 * (count + skipped)):
            values, vectors = scipy.linalg.eigh(
                self._own.toarray(), np.diag(mass) + carried @ carried.T, subset_by_index=[0, count + skipped - 1]
            )
        else:
            weigh = LinearOperator((size, size), lambda x: mass * x + carried @ (carried.T @ x), dtype=float)
            inverse = LinearOperator((size, size), self._solve, dtype=float)
            values, vectors = eigsh(
                self._own, count + skipped, weigh, -self._shift, v0=np.cos(np.arange(size)), OPinv=inverse, tol=1e-7
            )
        order = np.argsort(values)[skipped:]
        # Cells that meet in an edge alone are a hinge, whose zero may round below it.
        return values[order].clip(self._shift), self._spread(vectors[:, order])

    def with_squeezing(self, basis: Floats) -> Floats:
        """An orthonormal basis, and after it whatever it lacks of the static responses to the six uniform stresses.

        The lowest modes bend and twist. A body with only those cannot be squeezed, and would buckle or swell instead.
        """
        if not basis.shape[1]:
            return basis
        first, second = np.triu_indices(3)
        strains = np.eye(3)[first, :, None] * np.eye(3)[second, None, :]
        strained = np.einsum("sij,nj->nis", strains + strains.mT, self.material.nodes).reshape(-1, 6)
        responses = self._spread(self._solve((self.stiffness @ strained)[self._unknowns]))
        for response in responses.T[: self.material.most_modes - basis.shape[1]]:
            wider, new = self.orthonormal(np.c_[basis, response])
            basis = wider if new[-1] >= LEAST_NEW else basis
        return basis

    def derivatives(self, modes: Floats) -> Floats:
        """The modal derivatives (Barbic and James): for each pair of modes, the move that balances their second-order
        force.
        """
        material, (first, second) = self.material, np.triu_indices(modes.shape[1])
        elasticity, moves = material.elasticity, modes.reshape(len(material.nodes), 3, -1).mT
        gradients, bends = _gradients(elasticity, moves), _hourglass(elasticity, moves)

        def stress(strain: Floats) -> Floats:
            trace = np.einsum("tii->t", strain)
            pressure = elasticity.lam * trace + elasticity.swelling.T @ (elasticity.swelling @ trace)
            return elasticity.mu[:, None, None] * (strain + strain.mT) + pressure[:, None, None] * np.eye(3)

        def resistance(bend: Floats) -> Floats:
            assert elasticity.hourglass is not None
            return (elasticity.hourglass @ bend.reshape(-1, 12, 1)).reshape(bend.shape)

        forces = np.zeros((len(first), len(material.nodes), 3))
        for force, i, j in zip(forces, first, second, strict=True):
            a, b = gradients[i], gradients[j]
            at_corners = elasticity.gradients @ (a @ stress(b) + b @ stress(a) + stress(a.mT @ b)).mT
            if elasticity.hourglass is not None:  # its strain is Q F
                p, q = resistance(bends[i]), resistance(bends[j])
                at_corners += HOURGLASS @ (resistance(bends[i] @ b + bends[j] @ a) + p @ b.mT + q @ a.mT)
                at_corners += elasticity.gradients @ (p.mT @ bends[j] + q.mT @ bends[i])
            force[:] = sum_by(elasticity.corners.ravel(), at_corners.reshape(-1, 3), len(force))
        loads = forces.reshape(len(first), -1).T
        if material.floats:  # what would only accelerate it
            loads = self.mass[:, None] * self.without_rigid_motion(loads / self.mass[:, None])
        return self._spread(self._solve(-loads[self._unknowns]))

    def orthonormal(self, basis: Floats) -> tuple[Floats, Floats]:
        """A basis made orthonormal in the mass by Gram and Schmidt, and the share of each column that was new."""
        root = np.sqrt(self.mass)[:, None]
        q, r = np.linalg.qr(root * basis)
        return q / root, np.abs(r.diagonal()) / np.maximum(np.linalg.norm(root * basis, axis=0), 1e-300)

    def shape(self, basis: Floats, stiffness: Floats | None = None, nonlinear: bool = False) -> ModalBasis:
        """From an orthonormal basis, with its own `stiffness` if that is not the material's."""
        values, vectors = np.linalg.eigh(basis.T @ (self.stiffness @ basis) if stiffness is None else stiffness)
        nodes = self.material.nodes
        modes = (basis @ vectors).reshape(len(nodes), 3, len(values)).mT
        quartic = stvk_quartic(self.material.elasticity, modes) if nonlinear and len(values) else None
        return ModalBasis(np.concatenate([nodes[:, None], modes], axis=1), self.material.mass, values, quartic)


def _gradients(elasticity: Elasticity, modes: Floats) -> Floats:
    """(modes, elements, 3, 3), from (nodes, modes, 3)."""
    return modes[elasticity.corners].transpose(2, 0, 3, 1) @ elasticity.gradients


def _hourglass(elasticity: Elasticity, modes: Floats) -> Floats:
    """(modes, elements, 4, 3); tetrahedra have none."""
    if elasticity.hourglass is None:
        return np.zeros((modes.shape[1], 0, 4, 3))
    return HOURGLASS.T @ modes[elasticity.corners].transpose(2, 0, 1, 3)


def stvk_quartic(elasticity: Elasticity, modes: Floats) -> Floats:
    """The coefficients of Saint Venant-Kirchhoff's energy, for core.modes.sum_quartic. Each strain is a quadratic form
    in (1, q), and the energy is its square.
    """
    count, elements = modes.shape[1] + 1, np.arange(len(elasticity.mu))
    gradients, bends = _gradients(elasticity, modes), _hourglass(elasticity, modes)
    gradients = np.concatenate([np.broadcast_to(np.eye(3), gradients[:1].shape), gradients])
    bends = np.concatenate([0.0 * bends[:1], bends])
    first, second = (index[:, None] for index in np.tril_indices(count))
    products, swelling = np.zeros((len(first), len(first))), np.zeros((elasticity.swelling.shape[0], len(first)))
    for batch in np.array_split(elements, 1 + len(elements) // 2000):
        strains = gradients[first, batch].mT @ gradients[second, batch]
        strains = 0.25 * (strains + strains.mT)
        strains[0] = 0.0
        flat = (strains * np.sqrt(elasticity.mu[batch])[:, None, None]).reshape(len(first), -1)
        traces = np.einsum("ptii->pt", strains)
        products += flat @ flat.T + (traces * 0.5 * elasticity.lam[batch]) @ traces.T
        swelling += elasticity.swelling[:, batch] @ traces.T
        if elasticity.hourglass is not None:
            bent = 0.5 * (
                bends[first, batch] @ gradients[second, batch] + bends[second, batch] @ gradients[first, batch]
            )
            bent = bent.reshape(len(first), -1, 12).transpose(1, 2, 0)
            products += (
                0.5 * bent.reshape(-1, len(first)).T @ (elasticity.hourglass[batch] @ bent).reshape(-1, len(first))
            )
    products += 0.5 * swelling.T @ swelling
    first, second = first[:, 0], second[:, 0]
    pair = np.zeros((count, count), np.int64)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    crossed = products[pair[first[:, None], first], pair[second[:, None], second]]
    crossed += products[pair[first[:, None], second], pair[second[:, None], first]]
    return crossed * np.where(first == second, 2.0, 4.0)[:, None]
