"""The turned Hessian of the bodies that use it."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import once_each
from warpsim.methods.particles.body import Prepared
from warpsim.methods.particles.packing import PackedParticles
from warpsim.methods.particles.stiffness import step_matrix, turning_of
from warpsim.solver.stepping import Stepping
from warpsim.solver.turned import MOST_TURNED_NODES, TurnedHessian, TurnedMatrix


def turned_particles(packed: PackedParticles, stepping: Stepping, awake: wp.array) -> TurnedHessian | None:
    made = once_each(lambda prepared: _matrix(prepared, stepping), packed.prepared)
    matrices = {index: matrix for index, matrix in enumerate(made) if matrix is not None}
    if not matrices:
        return None
    particles = np.concatenate([np.arange(*packed.first[index : index + 2]) for index in matrices])
    nodes = np.c_[particles, len(packed.mass) + particles].ravel()
    return TurnedHessian(
        list(matrices.values()), nodes, np.repeat(packed.part[particles], 2), awake, stepping.solver.linear
    )


def _matrix(body: Prepared, stepping: Stepping) -> TurnedMatrix | None:
    """The rest Hessian, ordered by particle: its move, and then its turn. A sheet or a rope gets none, since it is
    stiff by tension, which it lacks at rest.
    """
    chosen, count = stepping.solver.hessian, len(body.graph.mass)
    if chosen == "scalar" or (chosen is None and not ((body.solid or body.rod) and 2 * count <= MOST_TURNED_NODES)):
        return None
    whole = step_matrix(body.graph, body.ties, body.relaxation / stepping.rate_h, stepping.h)
    wins, slender = turning_of(body.graph, whole, stepping.touching)
    slender = body.rod or (body.solid and (slender or body.tied))
    if not (chosen or wins or slender):
        return None
    order = np.arange(6 * count).reshape(2, count, 3).transpose(1, 0, 2).ravel()
    return TurnedMatrix(sparse.csr_array(whole[order][:, order]), slender)
