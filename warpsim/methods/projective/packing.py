"""All bodies as one mesh, and the constant matrix of its global step (Li et al., Eq. 5)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from warpsim.arrays import Flags, Floats, offsets
from warpsim.geometry.volume import Embedding
from warpsim.linalg.matrix import held_apart
from warpsim.methods.projective.body import TetBody
from warpsim.methods.projective.operators import prepare_operators
from warpsim.scene.articulation import WORLD
from warpsim.solver.stepping import Stepping

BONE_SHARE = 0.3  # of its bone's inertia, for a push off the centre


class PackedTets:
    def __init__(self, fleshes: list[TetBody], stepping: Stepping) -> None:
        self.fleshes = fleshes
        self.first_node = offsets([len(flesh.mass) for flesh in fleshes])
        first_component = offsets([flesh.component.max() + 1 for flesh in fleshes])
        first_pin = offsets([len(flesh.pivots) for flesh in fleshes])

        self.nodes = self.join(lambda flesh: flesh.volume.nodes)
        self.tets = np.concatenate([f.volume.tets + self.first_node[i] for i, f in enumerate(fleshes)])
        self.component = np.concatenate([f.component + first_component[i] for i, f in enumerate(fleshes)])
        self.pin = np.concatenate([np.where(f.pin < 0, -1, f.pin + first_pin[i]) for i, f in enumerate(fleshes)])
        self.free = self.pin < 0
        self.articulated = [index for index, flesh in enumerate(fleshes) if flesh.skeleton]
        self.first_bone = offsets([len(flesh.skeleton.bones) if flesh.skeleton else 0 for flesh in fleshes])
        owners = [flesh.skeleton.owner if flesh.skeleton else np.full(len(flesh.mass), -1) for flesh in fleshes]
        self.bone = np.concatenate(
            [np.where(owner < 0, -1, owner + self.first_bone[i]) for i, owner in enumerate(owners)]
        )
        self.is_flesh = self.free & (self.bone < 0)
        self.mass = self.join(lambda flesh: flesh.mass)
        self.inertia = self.mass / stepping.h**2
        self.visible = self._embedding(lambda flesh: flesh.volume.visible)
        self.touching = self._embedding(lambda flesh: flesh.volume.touching)

        shared = {flesh.body.original: flesh for flesh in reversed(fleshes)}
        keys = stepping.usual_h, stepping.h, stepping.rate_h, stepping.solver.hessian, stepping.touching
        made = {original: (prepare_operators(flesh, *keys), flesh) for original, flesh in shared.items()}
        self.operators = [made[flesh.body.original][0] for flesh in fleshes]
        self.rest_shapes = [made[flesh.body.original][1].volume for flesh in fleshes]  # in which those were made
        self.laplacian = sparse.csr_array(sparse.block_diag([tables.laplacian for tables in self.operators]))
        self.turned = [index for index, tables in enumerate(self.operators) if tables.turned is not None]
        all_slender = all(tables.turned and tables.turned.slender for tables in self.operators)
        can_touch = (stepping.touching or self.component[-1] > 0) and not all_slender
        self.uses_scalar = bool(can_touch or self.articulated or len(self.turned) < len(fleshes))

    def join(self, of_flesh: Callable[[TetBody], Floats]) -> Floats:
        return np.concatenate([of_flesh(flesh) for flesh in self.fleshes])

    def _embedding(self, of_flesh: Callable[[TetBody], Embedding]) -> Embedding:
        each = [of_flesh(flesh) for flesh in self.fleshes]
        width = max(embedding.nodes.shape[1] for embedding in each)
        each = [embedding.widened(width) for embedding in each]
        nodes = [embedding.nodes + first for embedding, first in zip(each, self.first_node, strict=False)]
        return Embedding(np.concatenate(nodes), np.concatenate([embedding.weights for embedding in each]))

    def global_matrix(self) -> sparse.csr_array:
        """M / h^2 + L. It is only the diagonal if nothing has a use for it."""
        return held_apart(self.laplacian, self.inertia, self.is_flesh & self.uses_scalar)

    def anchored(self) -> Flags:
        """The parts that have a joint to the world."""
        anchored = np.zeros(self.component[-1] + 1, bool)
        for flesh, first in zip(self.fleshes, self.first_node, strict=False):
            joints = flesh.skeleton.joints if flesh.skeleton else []
            anchored[self.component[first]] = any(WORLD in (joint.bones or ()) for joint in joints)
        return anchored

    def stiffness(self) -> Floats:
        """Roughly how hard each node resists a push, beside its own inertia. A node of a bone has the bone's inertia
        behind it.
        """
        bones = np.append(np.bincount(self.bone + 1, self.inertia)[1:], 0.0)
        return np.concatenate([tables.hardness for tables in self.operators]) + BONE_SHARE * bones[self.bone]
