"""What a body's step needs of its elements: their tables, and the two matrices that L-BFGS can start from."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, sum_by, totals
from warpsim.cache import cached
from warpsim.fem.elasticity import OWN_BULK, Elasticity, RubberPieces
from warpsim.fem.elements import ElementTable
from warpsim.fem.operators import laplacian
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import held_apart
from warpsim.methods.projective.body import TetBody
from warpsim.methods.projective.jerks import following_weights
from warpsim.solver.turned import MOST_TURNED_NODES, TurnedMatrix, plan_turning, smooth_load


@dataclass(frozen=True)
class Operators:
    """Copies share them."""

    table: ElementTable
    hardness: Floats  # about how hard each node resists a push
    following: sparse.csr_array  # see `following_weights`
    laplacian: sparse.csr_array  # L of Li et al., Eq. 5
    turned: TurnedMatrix | None  # if it is to be used in place of M / h^2 + L


def _moduli(body: TetBody, usual_h: float, rate_h: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Of each tetrahedron: the volume that its moduli are multiplied by; mu and lambda times that; its relaxation time
    over the step; and the lambda of its viscosity.
    """
    weight, rate = body.soft * body.weight * body.kept_stiffness(usual_h), body.relaxation / rate_h
    mu, lam = (weight * modulus for modulus in body.materials.lame())
    # Viscosity rate (mu |dE|^2 + lambda/2 tr(dE)^2), written for dC = 2 dE. At large strain tr(dE) is no change of
    # volume, so a large lambda would damp all motion.
    return weight, mu, lam, rate, np.minimum(lam, OWN_BULK * mu)


def element_table(body: TetBody, usual_h: float, rate_h: float) -> ElementTable:
    volume, enhanced = body.volume, body.body.settings.elements == "enhanced"
    weight, mu, lam, rate, viscous_lam = _moduli(body, usual_h, rate_h)
    elastic = body.materials.energy_coefficients(OWN_BULK if enhanced and not volume.cells else np.inf, True)
    coefficients = np.c_[weight[:, None] * elastic, rate * mu / 4.0, rate * viscous_lam / 4.0]
    element = volume.cells.of_tet if volume.cells else np.arange(len(mu))
    elasticity = Elasticity.of(volume.nodes, volume.tets, volume.cells, mu, lam, enhanced)
    kept, nodes = elasticity.mu > 0, np.arange(len(volume.nodes))
    rates = (totals(element, rate) / np.bincount(element))[kept]
    table = ElementTable.of(elasticity.on_nodes(nodes), sum_by(element, coefficients, len(kept))[kept], rates)
    if yield_strain := body.body.settings.yield_strain:
        # The distortion of a bar at that strain. A body that is stepped softer than it is keeps its yield stress.
        limits = np.sqrt(2.0 / 3.0) * (1.0 + body.materials.poisson) * yield_strain / body.kept_stiffness(usual_h)
        table = table.yielding_at((totals(element, limits) / np.bincount(element))[kept])
    if (rubber_mu := mu * body.materials.is_rubber).any():
        table = replace(table, rubber=RubberPieces.of(volume, elasticity, rubber_mu, lam, body.materials.rubber))
    return table


@cached
def prepare_operators(
    body: TetBody, usual_h: float, h: float, rate_h: float, hessian: str | None, touching: bool
) -> Operators:
    volume, enhanced = body.volume, body.body.settings.elements == "enhanced"
    table, nodes = element_table(body, usual_h, rate_h), volume.nodes
    _, mu, lam, rate, viscous_lam = _moduli(body, usual_h, rate_h)
    mu, lam = mu * (1.0 + rate), lam + rate * viscous_lam
    elasticity = Elasticity.of(volume.nodes, volume.tets, volume.cells, mu, lam, enhanced)
    scalar = elasticity.laplacian(len(nodes))
    hardness = laplacian(volume.nodes, volume.tets, 2.0 * mu + lam / 3.0).diagonal()
    inertia = body.mass / h**2
    following = following_weights(body, scalar, inertia)
    inverted = (
        np.prod(body.body.settings.squash) <= 0
    )  # its nodes have no turns to begin with, and would find twisted ones
    if (
        hessian == "scalar"
        or not body.is_flesh.any()
        or (hessian is None and (len(nodes) > MOST_TURNED_NODES or inverted))
    ):
        return Operators(table, hardness, following, scalar, None)
    stiffness = elasticity.stiffness(len(nodes))
    whole = held_apart(stiffness, np.repeat(inertia, 3), np.repeat(body.is_flesh, 3))
    load = smooth_load(volume.nodes, body.mass * body.is_flesh)
    wins, slender = plan_turning(whole, HostFactor(held_apart(scalar, inertia, body.is_flesh)).solve, load, touching)
    slender |= body.body.tied and not body.skeleton
    return Operators(
        table, hardness, following, scalar, TurnedMatrix(whole, slender) if hessian or wins or slender else None
    )


def gradient_stencils(nodes: Floats, tets: Ints) -> tuple[Ints, Ints, Floats]:
    """Each node's count of neighbours, those, and their weights in its least-squares deformation gradient."""
    links = sparse.coo_array(laplacian(nodes, tets, np.ones(len(tets))))
    kept = (links.row != links.col) & (np.abs(links.data) > 1e-6 * links.diagonal()[links.row])
    node, other = links.row[kept], links.col[kept]
    arms = nodes[other] - nodes[node]
    duals = arms / np.square(arms).sum(axis=1, keepdims=True)
    spread = sum_by(node, (arms[:, :, None] * duals[:, None]).reshape(-1, 9), len(nodes)).reshape(-1, 3, 3)
    return np.bincount(node, minlength=len(nodes)), other, np.einsum("lij,lj->li", np.linalg.pinv(spread)[node], duals)
