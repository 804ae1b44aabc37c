"""Cables, chambers and muscles, as sums over a body's nodes."""

from dataclasses import dataclass

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints, distinct_rows, totals, unit
from warpsim.assets.curves import subdivided
from warpsim.device import assemble, upload
from warpsim.errors import InputError, about
from warpsim.fem.elasticity import Elasticity
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.volume import OUTSIDE, embed_nearest
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.forces import actuators as kernels
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.projective.body import TetBody
from warpsim.methods.projective.packing import PackedTets
from warpsim.scene.actuation import Cable, Chamber, Muscle, SoftActuator
from warpsim.solver.stepping import Stepping

SLACK = 0.5  # of a fibre's length at rest


@dataclass(frozen=True)
class _Sums:
    rows: sparse.csr_array
    scale: Floats
    length: Floats  # of fibres, at rest


class Actuators:
    def __init__(self, packed: PackedTets, stepping: Stepping) -> None:
        listed = [
            (index, own) for index, flesh in enumerate(packed.fleshes) for own in flesh.body.settings.soft_actuators
        ]
        self._curves = stepping.commands.curves([(packed.fleshes[index].body, own, own.value) for index, own in listed])
        self._time, self._values = stepping.time, wp.zeros(len(listed), float)
        made: dict[object, _Sums] = {}
        kinds: dict[wp.Kernel, list[tuple[int, int, _Sums]]] = {}
        for number, (index, table) in enumerate(listed):
            flesh = packed.fleshes[index]
            if (key := (flesh.body.original, table)) not in made:
                with about(f"{flesh.body.original.key}.{type(table).__name__.lower()}.{table.name}"):
                    made[key] = _prepare(flesh, table)
            kernel = kernels.add_walls if isinstance(table, Chamber) else kernels.add_fibres
            kinds.setdefault(kernel, []).append((number, packed.first_node[index], made[key]))
        self._terms = {kernel: _upload(own, len(packed.nodes)) for kernel, own in kinds.items()}

    def predict(self) -> None:
        launch(kernels.read_values, len(self._values), [self._curves, self._time, self._values])

    def add_gradient(self, iterate: Iterate, gradient: wp.array) -> None:
        for kernel, terms in self._terms.items():
            launch(kernel, len(terms.scale), [terms, self._values, iterate.start, iterate.delta, gradient])


def _upload(listed: list[tuple[int, int, _Sums]], nodes: int) -> kernels.Terms:
    rows = [
        sparse.csr_array((s.rows.data, s.rows.indices + first, s.rows.indptr), (s.rows.shape[0], nodes))
        for _, first, s in listed
    ]
    return assemble(
        kernels.Terms,
        rows=DeviceMatrix(sparse.csr_array(sparse.vstack(rows))).rows,
        actuator=upload(np.concatenate([np.full(len(own.scale), number) for number, _, own in listed]), int),
        scale=upload(np.concatenate([own.scale for *_, own in listed]), float),
        slack=upload(SLACK * np.concatenate([own.length for *_, own in listed]), float),
    )


def _prepare(flesh: TetBody, table: SoftActuator) -> _Sums:
    if isinstance(table, Cable):
        return _cable(flesh, table)
    if isinstance(table, Chamber):
        return _chamber(flesh, table)
    assert isinstance(table, Muscle)
    return _muscle(flesh, table)


def _cable(flesh: TetBody, cable: Cable) -> _Sums:
    volume, given = flesh.volume, flesh.body.from_original(np.array(cable.points))
    if (outside := embed_nearest(given, volume.nodes, volume.tets).weights.min(axis=1) < -OUTSIDE).any():
        raise InputError(f"points[{outside.argmax()}] is outside the body; move it into the flesh")
    carried = embed_nearest(subdivided(given, volume.spacing), volume.nodes, volume.tets)
    carried = carried[carried.weights.min(axis=1) >= -OUTSIDE]  # it runs straight through a gap
    if np.ptp(flesh.component[carried.nodes]):
        raise InputError("runs through parts that are not joined; keep it within one, or raise 'glue'")
    rows = carried.matrix(len(volume.nodes))
    spans = sparse.csr_array(rows[1:] - rows[:-1])
    spans = spans[np.flatnonzero(np.diff(spans.indptr))]
    return _Sums(spans, np.ones(spans.shape[0]), np.linalg.norm(spans @ volume.nodes, axis=1))


def _chamber(flesh: TetBody, chamber: Chamber) -> _Sums:
    points, triangles = flesh.body.original.points - chamber.point, flesh.body.asset.triangles
    welded = distinct_rows(points)[1][triangles]
    shell = components(len(points), ring_links(welded))[welded[:, 0]]
    volumes = np.linalg.det(points[triangles])
    around = np.flatnonzero(np.abs(totals(shell, _solid_angles(points, triangles)) / (4.0 * np.pi)) > 0.9)
    if len(around) % 2 or not len(around):
        raise InputError("its point is in no closed cavity; move it into one, inside a separate inner surface")
    volumes = totals(shell, volumes)
    cavity = around[np.abs(volumes[around]).argmin()]
    rows = flesh.volume.visible[triangles[shell == cavity].ravel()].matrix(len(flesh.mass))
    return _Sums(rows, np.full(rows.shape[0] // 3, np.sign(volumes[cavity])), np.zeros(0))


def _solid_angles(points: Floats, triangles: Ints) -> Floats:
    """From the origin, after Van Oosterom and Strackee."""
    corners = unit(points[triangles])
    return 2.0 * np.arctan2(np.linalg.det(corners), 1.0 + (corners * np.roll(corners, 1, axis=1)).sum(axis=(1, 2)))


def _muscle(flesh: TetBody, muscle: Muscle) -> _Sums:
    volume, body = flesh.volume, flesh.body
    chosen = muscle.contains(body.to_original(volume.nodes[volume.tets].mean(axis=1)))
    if muscle.id is not None:
        chosen |= body.asset.in_region(volume.regions, muscle.id)
    chosen |= muscle.id is None and not muscle.box and not muscle.sphere
    if not (chosen & flesh.soft).any():
        raise InputError("selects no flesh; move it onto the body")
    elements = Elasticity.of(volume.nodes, volume.tets, volume.cells, flesh.weight, 0.0 * flesh.weight, False)
    pull = muscle.contraction * flesh.materials.young * flesh.weight * (chosen & flesh.soft)
    pull = totals(volume.cells.of_tet, pull) if volume.cells else pull
    weights = elements.gradients[pull > 0] @ (body.turn_from_original @ unit(np.array(muscle.direction)))
    first = weights.shape[1] * np.arange(len(weights) + 1)
    rows = sparse.csr_array(
        (weights.ravel(), elements.corners[pull > 0].ravel(), first), (len(weights), len(flesh.mass))
    )
    return _Sums(rows, pull[pull > 0], np.ones(len(weights)))
