"""The step's quadratic energy on the device."""

from typing import Any

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import offsets
from warpsim.assets.rig import affine
from warpsim.device import assemble, upload, upload_records
from warpsim.kernels import blended as kernels
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.drive import Drive
from warpsim.methods.lattice.tissue import Tissue
from warpsim.scene.placement import PlacedBody


class Blended:
    """Each body has a region for each joint, and one more that stands still, for globally linear elasticity."""

    def __init__(
        self, bodies: list[PlacedBody], characters: list[Character], tissues: list[Tissue], drive: Drive, h: float
    ) -> None:
        self._drive = drive
        first_region = offsets([len(own.anatomy.nodes) + 1 for own in characters])
        nodes, from_rest, columns = [], [], []
        for index, (body, own, tissue) in enumerate(zip(bodies, characters, tissues, strict=True)):
            nodes += [*own.anatomy.nodes + drive.player.first_node[index], -1]
            from_rest += [*np.linalg.pinv(own.rig.default_matrices()[own.anatomy.nodes])]
            from_rest.append(affine(body.settings.turn, np.array(body.settings.position)))
            pieces, kind = tissue.pieces, body.settings.lattice.elasticity
            key = (pieces.row + drive.first[index]) * drive.count + pieces.column + drive.first[index]
            region = pieces.region + first_region[index]
            frame = np.full_like(region, first_region[index + 1] - 1) if kind == "linear" else region
            raw = np.full(len(key), body.settings.lattice.raw)
            columns.append((key, pieces.stiffness * (kind != "nonlinear"), pieces.spring, frame, region, raw))
        key, stiffness, spring, frame, region, raw = map(np.concatenate, zip(*columns, strict=True))
        pairs, listed = np.unique(
            (np.c_[frame, region] * drive.count + key[:, None] % drive.count)[raw], return_inverse=True
        )
        strays = np.full((len(key), 2), len(pairs))
        strays[raw] = listed.reshape(-1, 2)
        order = np.argsort(key, kind="stable")
        blocks, first_piece = np.unique(key[order], return_index=True)
        row, column = np.divmod(blocks, drive.count)
        mass, drag = (
            sparse.csr_array(sparse.block_diag([getattr(t, name) for t in tissues])) for name in ("mass", "drag")
        )
        self._regions = assemble(
            kernels.Regions,
            node=upload(nodes, int),
            from_rest=upload(np.array(from_rest), wp.mat44d),
            transform=wp.zeros(len(nodes), wp.mat44d),
            rotation=wp.zeros(len(nodes), kernels.Columns),
            pairs=upload(np.column_stack(np.divmod(pairs, drive.count)), wp.vec2i),
            stray=wp.zeros(len(pairs) + 1, wp.vec4),
        )
        fields = {"stiffness": stiffness, "spring": spring, "frame": frame}
        fields |= {"frame_stray": strays[:, 0], "own_stray": strays[:, 1]}
        self._blocks = assemble(
            kernels.Blocks,
            start=upload(np.searchsorted(row, np.arange(drive.count + 1)), int),
            column=upload(column, int),
            inertia=upload(mass[row, column] / h**2, float),
            drag=upload(drag[row, column] / h, float),
            first_piece=upload(np.append(first_piece, len(key)), int),
            pieces=upload_records(kernels.Piece, **{name: values[order] for name, values in fields.items()}),
            total=wp.zeros(len(blocks), kernels.Columns),
        )

    def assemble(self, characters: wp.array, iterate: Any) -> None:
        drive, regions = self._drive, self._regions
        wp.launch(kernels.pose_regions, len(regions.node), [drive.player.poses, regions])
        wp.launch(kernels.find_strays, len(regions.pairs), [drive.functions, regions])
        wp.launch(kernels.assemble, drive.count, [characters, regions, self._blocks, drive.functions, iterate])

    def add_gradient(self, iterate: Any) -> None:
        wp.launch(kernels.add_gradient, self._drive.count, [self._blocks, self._drive.functions, iterate])
