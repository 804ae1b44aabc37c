"""The step's quadratic energy on the device (Capell et al., Eq. 16 and section 4.5)."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import offsets
from warpsim.assets.rig import affine
from warpsim.kernels.core.blocks import Blocks, Columns, RegionBlock
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice import blended as kernels
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.matrices import FleshMatrices
from warpsim.methods.lattice.skinned import SkinnedLattice
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.scene.resolved import PlacedBody


class Blended:
    """Each body has a region for each joint, and one more that stands still, for globally linear elasticity."""

    def __init__(
        self,
        bodies: list[PlacedBody],
        characters: list[Character],
        fleshes: list[FleshMatrices],
        lattice: SkinnedLattice,
        h: float,
    ) -> None:
        self._lattice = lattice
        first_region = offsets([len(character.anatomy.nodes) + 1 for character in characters])
        nodes, from_rest, columns = [], [], []
        for index, (body, prepared, flesh) in enumerate(zip(bodies, characters, fleshes, strict=True)):
            nodes += [*prepared.anatomy.nodes + lattice.player.first_node[index], -1]
            from_rest += [*np.linalg.pinv(prepared.rig.default_matrices()[prepared.anatomy.nodes])]
            from_rest.append(affine(body.settings.turn, np.array(body.settings.position)))
            pieces, kind = flesh.pieces, body.settings.lattice.elasticity
            key = (pieces.row + lattice.first[index]) * lattice.count + pieces.column + lattice.first[index]
            region = pieces.region + first_region[index]
            frame = np.full_like(region, first_region[index + 1] - 1) if kind == "linear" else region
            raw = np.full(len(key), body.settings.lattice.raw)
            columns.append((key, pieces.stiffness * (kind != "nonlinear"), pieces.spring, frame, region, raw))
        key, stiffness, spring, frame, region, raw = map(np.concatenate, zip(*columns, strict=True))
        pairs, listed = np.unique(
            (np.c_[frame, region] * lattice.count + key[:, None] % lattice.count)[raw], return_inverse=True
        )
        strays = np.full((len(key), 2), len(pairs))
        strays[raw] = listed.reshape(-1, 2)
        order = np.argsort(key, kind="stable")
        blocks, first_piece = np.unique(key[order], return_index=True)
        row, column = np.divmod(blocks, lattice.count)
        mass, drag = (
            sparse.csr_array(sparse.block_diag([getattr(t, name) for t in fleshes])) for name in ("mass", "drag")
        )
        self.first_region = first_region
        self.strays = np.split(
            strays, offsets([len(flesh.pieces.row) for flesh in fleshes])[1:-1]
        )  # of each body's pieces
        self.regions = assemble(
            kernels.Regions,
            node=upload(nodes, int),
            from_rest=upload(np.array(from_rest), wp.mat44d),
            transform=wp.zeros(len(nodes), wp.mat44d),
            rotation=wp.zeros(len(nodes), Columns),
            pairs=upload(np.column_stack(np.divmod(pairs, lattice.count)), wp.vec2i),
            stray=wp.zeros(len(pairs) + 1, wp.vec4),
        )
        fields = {"stiffness": stiffness, "spring": spring, "frame": frame}
        fields |= {"frame_stray": strays[:, 0], "own_stray": strays[:, 1]}
        self._blocks = assemble(
            Blocks,
            start=upload(np.searchsorted(row, np.arange(lattice.count + 1)), int),
            column=upload(column, int),
            inertia=upload(mass[row, column] / h**2, float),
            drag=upload(drag[row, column] / h, float),
            first_piece=upload(np.append(first_piece, len(key)), int),
            pieces=upload_records(RegionBlock, **{name: values[order] for name, values in fields.items()}),
            total=wp.zeros(len(blocks), Columns),
        )

    def pose(self) -> None:
        lattice, regions = self._lattice, self.regions
        launch(kernels.pose_regions, len(regions.node), [lattice.player.poses, regions])
        launch(kernels.find_strays, len(regions.pairs), [lattice.functions, regions])

    def assemble(self, characters: wp.array, iterate: Iterate) -> None:
        arguments = [characters, self.regions, self._blocks, self._lattice.functions, iterate]
        launch(kernels.assemble, self._lattice.count, arguments)

    def add_gradient(self, iterate: Iterate) -> None:
        launch(kernels.add_gradient, self._lattice.count, [self._blocks, self._lattice.functions, iterate])
