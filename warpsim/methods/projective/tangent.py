"""The tangent Hessian of flesh: which parts get one, and its terms."""

from typing import TYPE_CHECKING

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Ints, offsets, totals
from warpsim.fem.elements import Elements
from warpsim.fem.tangents import ElementTangents, coupled_nodes, evaluating_seconds, summing_seconds
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.refactoring import BlockMatrix
from warpsim.kernels.fem import tangents as kernels
from warpsim.linalg.multifrontal import BlockFactor
from warpsim.linalg.refactored import factor_bytes, plan_factor
from warpsim.methods.projective.packing import PackedTets
from warpsim.methods.projective.turned import TurnedFlesh
from warpsim.runtime.device import upload
from warpsim.solver.tangent import TangentTerms

if TYPE_CHECKING:  # else imported late, since defining their kernels takes time
    from warpsim.forces.actuators import Actuators
    from warpsim.methods.projective.prestress import Prestress

MOST_BYTES = 512 * 2**20  # of all factors together
NODE_SECONDS, ITERATION_SECONDS = 4e-8, 2e-5  # of the minimiser's own work


def tangent_terms(
    packed: PackedTets,
    bodies: list[int],
    elements: list[Elements],
    turned: TurnedFlesh,
    actuators: "Actuators | None",
    prestress: "Prestress | None",
) -> TangentTerms | None:
    """For the parts of these bodies, unless their factors would be too large.

    A chamber's pressure is left out, and so is a servo's spring. Each changes few modes much, and L-BFGS finds those.
    """
    part, count = packed.component, packed.component[-1] + 1
    groups = [coupled_nodes(kind, len(part)) for kind in elements] + ([actuators.fibre_rows()] if actuators else [])
    if not (plans := _plans(packed, bodies, sparse.csr_array(sparse.vstack(groups)))):
        return None
    kinds, of_node = [ElementTangents(kind, packed.nodes, part) for kind in elements], upload(part, int)

    def add_hessian(position: wp.array, due: wp.array, matrix: BlockMatrix) -> None:
        for kind in kinds:
            kind.add(position, due, matrix)
        if prestress:
            launch(kernels.add_prestress, 1, [due, of_node, prestress.densities.rows, matrix])
        if actuators:
            actuators.add_fibre_hessian(position, due, of_node, matrix)

    evaluating = ITERATION_SECONDS + NODE_SECONDS * np.bincount(part)
    evaluating += sum(evaluating_seconds(kind, count) for kind in elements)
    evaluating += totals(part, actuators.node_seconds()) if actuators else 0.0
    summing = np.sum([summing_seconds(kind, count) for kind in elements], axis=0)
    return TangentTerms(plans, part, packed.free, evaluating, summing, add_hessian, turned.fit_turns_at)


def _plans(packed: PackedTets, bodies: list[int], groups: sparse.csr_array) -> dict[int, BlockFactor]:
    """By part. Each row of `groups` couples the nodes at which it has entries. Copies share their plans."""
    first, columns = offsets(np.bincount(packed.component)), sparse.csc_array(groups)
    shared: dict[tuple[object, int], BlockFactor] = {}
    plans, size = dict[int, BlockFactor](), 0
    for body in bodies:
        parts: Ints = np.unique(packed.component[slice(*packed.first_node[body : body + 2])])
        for rank, part in enumerate(parts.tolist()):
            if (key := (packed.fleshes[body].body.original, rank)) not in shared:
                nodes = slice(first[part], first[part + 1])
                coupled = abs(columns[:, nodes]) @ sparse.diags_array(packed.free[nodes].astype(float))
                shared[key] = plan_factor(
                    sparse.csr_array(coupled.T @ coupled + sparse.eye_array(coupled.shape[1]) > 0)
                )
            plans[part], size = shared[key], size + factor_bytes(shared[key])
            if size > MOST_BYTES:
                return {}
    return plans
