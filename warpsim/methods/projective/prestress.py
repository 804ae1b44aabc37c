"""The stress with which sag-free flesh holds itself up."""

from dataclasses import dataclass

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.cache import cached
from warpsim.fem.elasticity import Elasticity
from warpsim.fem.sag import linear_sag, note_large_strain, support_stiffness
from warpsim.kernels.core.launches import launch
from warpsim.kernels.fem import prestress as kernels
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.projective.body import TetBody
from warpsim.methods.projective.packing import PackedTets
from warpsim.runtime.device import upload
from warpsim.solver.stepping import Stepping


@dataclass(frozen=True)
class FleshSag:
    """Copies share it: each is stressed as its original is, where that stands."""

    moves: Floats  # of the nodes, by which it would sag
    densities: sparse.csr_array  # as in kernels.fem.prestress
    energy: float  # that the stress stores
    strain: float  # the greatest, of all but its lightest elements


@cached
def flesh_sag(flesh: TetBody, mass: Floats, gravity: Floats, h: float) -> FleshSag:
    volume, body = flesh.volume, flesh.body.original
    mu, lam = (flesh.soft * flesh.weight * flesh.kept_stiffness(h) * modulus for modulus in flesh.materials.lame())
    elasticity = Elasticity.of(volume.nodes, volume.tets, volume.cells, mu, lam, body.settings.elements == "enhanced")
    supports = support_stiffness(body, volume.visible, flesh.component, ~flesh.is_flesh, gravity)
    stiffness = elasticity.stiffness(len(mass))
    moves = linear_sag(stiffness, supports, np.outer(mass, gravity), flesh.is_flesh)
    geometric = elasticity.geometric_stiffness(moves)
    densities = sparse.csr_array(sparse.diags_array(geometric.diagonal()) - geometric)
    slope = (moves[elasticity.corners].mT @ elasticity.gradients)[elasticity.mu > 0.1 * elasticity.mu.mean()]
    strain = 0.5 * np.linalg.norm(slope + slope.mT, axis=(1, 2)).max(initial=0.0)
    return FleshSag(moves, densities, 0.5 * float(moves.ravel() @ stiffness @ moves.ravel()), float(strain))


class Prestress:
    """It must be made again if the masses change, as they do for small steps."""

    def __init__(self, packed: PackedTets, stepping: Stepping) -> None:
        made = {}
        for flesh, first in zip(packed.fleshes, packed.first_node, strict=False):
            if flesh.body.settings.sag_free and (body := flesh.body.original) not in made:
                placed = flesh.placed_as(body)
                made[body] = flesh_sag(
                    placed, packed.mass[first:][: len(flesh.mass)], stepping.gravity, stepping.usual_h
                )
        self.sags = [made.get(flesh.body.original) for flesh in packed.fleshes]
        self._made, self.energy = made, sum(sag.energy for sag in self.sags if sag)
        each = zip(self.sags, np.diff(packed.first_node), strict=True)
        matrix = sparse.block_diag([sag.densities if sag else sparse.csr_array((count, count)) for sag, count in each])
        self.densities = DeviceMatrix(sparse.csr_array(matrix))
        start, other = (array.numpy() for array in (self.densities.rows.start, self.densities.rows.column))
        spans = np.repeat(packed.nodes, np.diff(start), axis=0) - packed.nodes[other]
        self._rest_squares = upload(np.square(spans).sum(axis=1), float)

    def note_large_strains(self) -> None:
        for body, sag in self._made.items():
            note_large_strain(body, sag.strain)

    def add_gradient(self, position: wp.array, gradient: wp.array, with_energy: bool = True) -> None:
        arguments = [self.densities.rows, self._rest_squares, position, float(with_energy), gradient]
        launch(kernels.add_gradient, len(gradient), arguments)
