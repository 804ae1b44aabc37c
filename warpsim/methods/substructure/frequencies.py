"""The vibration of a tree of domains at rest."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from warpsim.arrays import Floats, offsets, skew
from warpsim.fem.operators import rigid_motions
from warpsim.methods.substructure.limb import spatial_inertia
from warpsim.reduced.model import DomainModel

REPORTED = 6  # lowest frequencies


class RestTree:
    """`twists` is, for each child, its frame's (6, parent's modes) in world axes; `subtrees` are moments of mass."""

    def __init__(self, domains: list[DomainModel], twists: list[Floats], subtrees: Floats) -> None:
        self._domains, self._twists, self._subtrees = domains, twists, subtrees
        self._first = offsets([domain.shape.modes for domain in domains])

    def own_frequencies(self) -> Floats:
        """Hz of each domain alone, with all that it carries rigid; infinite for a rigid one."""
        masses = [domain.scale**5 * np.eye(domain.shape.modes) for domain in self._domains]
        for domain, twists, subtree in zip(self._domains[1:], self._twists[1:], self._subtrees[1:], strict=True):
            masses[domain.parent] += twists.T @ spatial_inertia(subtree, domain.origin) @ twists
        softest = []
        for domain, mass in zip(self._domains, masses, strict=True):
            root = np.sqrt(domain.omega_squared * domain.scale**5)
            softest.append(np.linalg.eigvalsh(mass / root / root[:, None]).max(initial=1e-300))
        return 1.0 / (2.0 * np.pi * np.sqrt(softest))

    def frequencies(self) -> Floats:
        """The lowest of the whole, Hz."""
        domains, count = self._domains, int(self._first[-1])
        if not count:
            return np.zeros(0)
        # Each domain's twist, from all modes and then the root's twist; and its mass matrix over its twist and modes.
        rows, blocks, couplings = [sparse.csr_array(sparse.eye_array(6, count + 6, k=count))], [], {}
        for domain, twists in zip(domains[1:], self._twists[1:], strict=True):
            carry = np.block(
                [[np.eye(3), -skew(domain.origin - domains[domain.parent].origin)], [np.zeros((3, 3)), np.eye(3)]]
            )
            parent_modes = np.arange(*self._first[domain.parent : domain.parent + 2])
            direct = sparse.csr_array(
                (twists.ravel(), np.tile(parent_modes, 6), len(parent_modes) * np.arange(7)), shape=(6, count + 6)
            )
            rows.append(sparse.csr_array(carry) @ rows[domain.parent] + direct)
        for domain in domains:
            shape = domain.shape
            if shape not in couplings:
                motions = np.concatenate([rigid_motions(shape.rows[:, 0]).mT, shape.rows[:, 1:]], axis=1)
                couplings[shape] = np.einsum("n,nad,nbd->ab", shape.node_mass, motions, motions, optimize=True)
            to_own = np.eye(6 + shape.modes)
            to_own[:3, :3], to_own[3:6, 3:6] = domain.turn.T / domain.scale, domain.turn.T
            blocks.append(domain.scale**5 * to_own.T @ couplings[shape] @ to_own)
        modes = sparse.csr_array(sparse.eye_array(count, count + 6))
        own_modes = [modes[first:stop] for first, stop in zip(self._first, self._first[1:], strict=False)]
        spread = sparse.csr_array(sparse.vstack([part for pair in zip(rows, own_modes, strict=True) for part in pair]))
        mass = sparse.csr_array(sparse.block_diag(blocks))
        root = np.sqrt(np.concatenate([domain.omega_squared * domain.scale**5 for domain in domains]))
        rigid = spread.T @ (mass @ spread[:, count:].toarray())
        recoil = np.linalg.solve(rigid[count:], rigid[:count].T) * (domains[0].drive is None)

        def weigh(vector: Floats) -> Floats:
            moves = np.ravel(vector) / root
            return np.asarray((spread.T @ (mass @ (spread @ np.r_[moves, -recoil @ moves])))[:count] / root)

        if count <= 8 * REPORTED:
            values = np.linalg.eigvalsh([weigh(unit) for unit in np.eye(count)])[-REPORTED:]
        else:
            operator = LinearOperator((count, count), weigh, dtype=float)
            values = eigsh(operator, REPORTED, v0=np.cos(np.arange(count)), tol=1e-5, return_eigenvectors=False)
        return np.sort(1.0 / (2.0 * np.pi * np.sqrt(values)))
