"""Shapes that the user brings, as moves of a body's nodes."""

from pathlib import Path

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.assets import check_file, load_asset
from warpsim.errors import InputError, about
from warpsim.fem.operators import laplacian
from warpsim.geometry.volume import Volume
from warpsim.linalg.factor import HostFactor
from warpsim.scene.resolved import PlacedBody

SMOOTHING = 1e-4  # how much a smooth inside counts, against fitting the vertices


def example_moves(body: PlacedBody, volume: Volume) -> tuple[Floats, Floats]:
    """(shapes, nodes, 3) in world space, and each one's frequency in Hz, or 0."""
    moves, frequencies = [], []
    for index, example in enumerate(body.settings.modal.shape):
        with about(f"modal.shape[{index}]"):
            moves.append(_read(example.file, body.asset.points) * body.settings.scale @ body.settings.turn.T)
        frequencies += [example.frequency or 0.0] * len(moves[-1])
    if not moves:
        return np.zeros((0, len(volume.nodes), 3)), np.zeros(0)
    carried, smooth = volume.visible.matrix(len(volume.nodes)), laplacian(volume.nodes, volume.tets, volume.fill)
    fit = carried.T @ carried
    weight = SMOOTHING if body.asset.tets is None else 1e-10
    matrix = (
        fit
        + weight * fit.diagonal().mean() / smooth.diagonal().mean() * smooth
        + 1e-12 * sparse.eye_array(len(volume.nodes))
    )
    factor = HostFactor(sparse.csr_array(matrix))
    return np.array([factor.solve(carried.T @ move) for move in np.concatenate(moves)]), np.array(frequencies)


def _read(path: Path, rest: Floats) -> Floats:
    if path.suffix.lower() != ".npy":
        points = load_asset(path).points
        if len(points) != len(rest):
            raise InputError(
                f"{path}: has {len(points)} vertices, and the body {len(rest)}; "
                "sculpt a copy of its mesh without adding or removing any"
            )
        return (points - rest)[None]
    with about(path):
        check_file(path)
        try:
            moves = np.load(path, allow_pickle=False, mmap_mode="r").astype(float)
        except (ValueError, OSError, EOFError) as error:
            raise InputError(f"is not an array of numbers ({error}); save it with numpy.save") from None
        if moves.shape[-2:] != rest.shape or moves.ndim > 3 or not np.isfinite(moves).all():
            raise InputError(
                f"holds an array of shape {moves.shape}; "
                f"give finite moves for the body's vertices, as (shapes, {len(rest)}, 3)"
            )
    return np.array(moves).reshape(-1, *rest.shape)
