"""How a body would sag under its weight, by linear elasticity. A sag-free body starts with the stress of that sag,
which then holds it up in its modelled shape (the global stage of Hsu, Truong, Yuksel and Wu 2022).
"""

import numpy as np
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, totals, unit
from warpsim.errors import notice
from warpsim.geometry.volume import Embedding
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import held_apart
from warpsim.scene.resolved import PlacedBody

BASE = 0.005  # of its size: the lowest layer of a part that nothing holds, on which it is taken to stand
SUPPORT = 100.0  # the stiffness of a support over that of a node
FREE_SHIFT = 1e-13  # of the diagonal, which makes the matrix definite where the supports leave a rigid motion free
MOST_STRAIN = 0.3


def support_stiffness(
    body: PlacedBody, visible: Embedding, part: Ints, held: Flags, gravity: Floats
) -> sparse.csr_array:
    """Unit springs on the nodes' coordinates: at the vertices that attachments hold, and under the base of each part
    that has neither those nor `held` nodes.
    """
    tied, vertex_part = visible[np.array(body.tied_vertices, np.int64)], part[visible.nodes[:, 0]]
    is_hung = totals(part, held) + np.bincount(part[tied.nodes[:, 0]], minlength=part.max() + 1) > 0
    down = unit(gravity)
    depth, deepest = body.points @ down, np.full(len(is_hung), -np.inf)
    np.maximum.at(deepest, vertex_part, depth)
    base = visible[~is_hung[vertex_part] & (depth >= deepest[vertex_part] - BASE * body.size)]
    rows = [sparse.kron(tied.matrix(len(part)), np.eye(3)), sparse.kron(base.matrix(len(part)), down[None])]
    springs = sparse.csr_array(sparse.vstack(rows))
    return sparse.csr_array(springs.T @ springs)


def linear_sag(stiffness: sparse.csr_array, supports: sparse.csr_array, load: Floats, free: Flags) -> Floats:
    """The moves of the unknowns, in threes. `supports` may be of only the first of them."""
    diagonal, first = stiffness.diagonal(), supports.tocoo()
    springs = sparse.csr_array((first.data * SUPPORT * diagonal.mean(), (first.row, first.col)), shape=stiffness.shape)
    shift = FREE_SHIFT * np.where(diagonal > 0.0, diagonal, diagonal.mean())
    matrix = held_apart(sparse.csr_array(stiffness + springs), shift, np.repeat(free, 3))
    return HostFactor(matrix).solve((load * free[:, None]).ravel()).reshape(-1, 3)


def note_large_strain(body: PlacedBody, strain: float) -> None:
    if strain > MOST_STRAIN:
        why = f"its weight strains it by {strain:.0%}, so it may buckle out of its modelled shape"
        notice(f"{body.key}.sag_free: {why}; make it stiffer")
