"""All bodies as one mesh, and the constant matrix of its global step."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from warpsim.arrays import Flags, Floats, offsets
from warpsim.fem.operators import laplacian
from warpsim.geometry.volume import Embedding
from warpsim.methods.projective.flesh import Flesh
from warpsim.scene.articulation import WORLD

BONE_SHARE = 0.3


class Packed:
    def __init__(self, fleshes: list[Flesh], h: float) -> None:
        """`h` is the integrator's effective step."""
        self.fleshes = fleshes
        self.first_node = offsets([len(flesh.mass) for flesh in fleshes])
        self.first_tet = offsets([len(flesh.weight) for flesh in fleshes])
        first_island = offsets([flesh.island.max() + 1 for flesh in fleshes])
        first_pin = offsets([len(flesh.pivots) for flesh in fleshes])

        self.nodes = self.join(lambda flesh: flesh.volume.nodes)
        self.tets = np.concatenate([f.volume.tets + self.first_node[i] for i, f in enumerate(fleshes)])
        self.island = np.concatenate([f.island + first_island[i] for i, f in enumerate(fleshes)])
        self.pin = np.concatenate([np.where(f.pin < 0, -1, f.pin + first_pin[i]) for i, f in enumerate(fleshes)])
        self.free = self.pin < 0
        self.articulated = [index for index, flesh in enumerate(fleshes) if flesh.skeleton]
        self.first_bone = offsets([len(flesh.skeleton.bones) if flesh.skeleton else 0 for flesh in fleshes])
        owners = [flesh.skeleton.owner if flesh.skeleton else np.full(len(flesh.mass), -1) for flesh in fleshes]
        self.bone = np.concatenate([np.where(own < 0, -1, own + self.first_bone[i]) for i, own in enumerate(owners)])
        self.is_flesh = self.free & (self.bone < 0)
        self.soft = np.concatenate([flesh.soft for flesh in fleshes])
        self.mass = self.join(lambda flesh: flesh.mass)
        self.inertia = self.mass / h**2
        self.visible = self._embedding(lambda flesh: flesh.volume.visible)
        self.touching = self._embedding(lambda flesh: flesh.volume.touching)

        # Viscosity beta/h (mu |dE|^2 + lambda/2 tr(dE)^2), written for dC = 2 dE.
        weight = self.soft * self.join(lambda flesh: flesh.weight)
        mu, lam = weight * self.join(lambda flesh: np.transpose(flesh.materials.lame())).T
        rate = self.join(lambda flesh: flesh.relaxation) / h
        elastic = weight[:, None] * self.join(lambda flesh: flesh.materials.energy_coefficients())
        self.coefficients = np.column_stack([elastic, rate * mu / 4.0, rate * lam / 4.0])
        # One scalar stands for the whole elasticity tensor: between shear (mu) and compression (2 mu + lambda).
        self.laplacian = laplacian(self.nodes, self.tets, (2.0 * mu + lam / 3.0) * (1.0 + rate))

    def join(self, of_flesh: Callable[[Flesh], Floats]) -> Floats:
        return np.concatenate([of_flesh(flesh) for flesh in self.fleshes])

    def _embedding(self, of_flesh: Callable[[Flesh], Embedding]) -> Embedding:
        nodes = [of_flesh(flesh).nodes + self.first_node[index] for index, flesh in enumerate(self.fleshes)]
        return Embedding(np.concatenate(nodes), self.join(lambda flesh: of_flesh(flesh).weights))

    def global_matrix(self) -> sparse.csr_array:
        """A = M / h^2 + L, with each node of a pin or a bone cut loose from its neighbours."""
        keep = sparse.diags_array(self.is_flesh.astype(float))
        matrix = sparse.coo_array(keep @ self.laplacian @ keep + sparse.diags_array(self.inertia))
        # Right angles in a lattice leave entries that are zero but for rounding; they would only fill the factor.
        diagonal = matrix.diagonal()
        kept = np.abs(matrix.data) > 1e-9 * np.minimum(diagonal[matrix.row], diagonal[matrix.col])
        return sparse.csr_array((matrix.data[kept], (matrix.row[kept], matrix.col[kept])), shape=matrix.shape)

    def anchored(self) -> Flags:
        """The parts that have a joint to the world."""
        anchored = np.zeros(self.island[-1] + 1, bool)
        for flesh, first in zip(self.fleshes, self.first_node, strict=False):
            joints = flesh.skeleton.joints if flesh.skeleton else []
            anchored[self.island[first]] = any(WORLD in (joint.bones or ()) for joint in joints)
        return anchored

    def stiffness(self) -> Floats:
        """About how hard each node resists a push, beside its own inertia. That of a bone has the bone behind it."""
        bones = np.append(np.bincount(self.bone + 1, self.inertia)[1:], 0.0)
        return self.laplacian.diagonal() + BONE_SHARE * bones[self.bone]
