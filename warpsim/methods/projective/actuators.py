"""Cables, chambers and muscles on the device, and their readings."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.errors import about
from warpsim.kernels.core.launches import launch
from warpsim.kernels.forces import actuators as kernels
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.projective.actuator_terms import ActuatorRows, actuator_rows, servo_stiffness
from warpsim.methods.projective.packing import PackedTets
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.scene.actuation import Chamber
from warpsim.solver.stepping import Stepping

SLACK = 0.5  # of a fibre's length at rest
_KERNELS = {False: (kernels.sum_fibres, kernels.add_fibres), True: (kernels.sum_walls, kernels.add_walls)}


class Actuators:
    def __init__(self, packed: PackedTets, stepping: Stepping) -> None:
        listed = [
            (index, actuator)
            for index, flesh in enumerate(packed.fleshes)
            for actuator in flesh.body.settings.soft_actuators
        ]
        self._packed, self._time = packed, stepping.time
        self._curves = stepping.commands.curves(
            [(packed.fleshes[index].body, table, table.value) for index, table in listed]
        )
        self._numbers = {(index, table.name): number for number, (index, table) in enumerate(listed)}
        self._sums: dict[object, ActuatorRows] = {}  # copies share them
        self._servos: dict[object, float] = {}
        kinds: dict[bool, list[tuple[int, int, ActuatorRows]]] = {}
        volumes = np.zeros(len(listed))
        for number, (index, table) in enumerate(listed):
            flesh = packed.fleshes[index]
            if (key := self._key(index, table.name)) not in self._sums:
                with about(f"{flesh.body.original.key}.{type(table).__name__.lower()}.{table.name}"):
                    self._sums[key] = actuator_rows(flesh, table)
            is_chamber = isinstance(table, Chamber)
            kinds.setdefault(is_chamber, []).append((number, packed.first_node[index], self._sums[key]))
            volumes[number] = self._sums[key].extent(flesh.volume.nodes) if is_chamber else 0.0
        self._terms = [(*_KERNELS[kind], _upload(of_kind, len(packed.nodes))) for kind, of_kind in kinds.items()]
        self._efforts = upload_records(kernels.Effort, rest_volume=volumes)
        self._strokes = wp.zeros(len(listed), wp.float64)

    def _key(self, body: int, name: str) -> object:
        return self._packed.fleshes[body].body.original, name

    def predict(self) -> None:
        launch(kernels.read_commands, len(self._efforts), [self._curves, self._time, self._efforts])

    def add_gradient(self, start: wp.array, delta: wp.array, gradient: wp.array) -> None:
        for summing, _, terms in self._terms:
            launch(summing, len(terms.scale), [terms, self._efforts, start, delta, self._strokes])
        launch(kernels.follow_strokes, len(self._efforts), [self._strokes, self._efforts])
        for _, adding, terms in self._terms:
            launch(adding, len(terms.scale), [terms, self._efforts, start, delta, gradient])

    def read(self, bodies: list[int], name: str, nodes: Floats) -> Floats:
        """(2, bodies): the length or volume, and the force. `nodes` are the positions of all."""
        self.predict()
        first = self._packed.first_node
        extents = np.array([self._sums[self._key(i, name)].extent(nodes[first[i] : first[i + 1]]) for i in bodies])
        efforts = self._efforts.numpy()[[self._numbers[body, name] for body in bodies]]
        strokes = np.where(efforts["rest_volume"] > 0.0, extents, -extents)
        spring = np.maximum(efforts["stiffness"] * (efforts["goal"] - strokes), efforts["least"])
        return np.array([extents, np.where(efforts["stiffness"] > 0.0, spring, efforts["force"])])

    def servo_stiffness(self, body: int, name: str) -> float:
        if (key := self._key(body, name)) not in self._servos:
            self._servos[key] = servo_stiffness(self._packed.fleshes[body], self._sums[key])
        return self._servos[key]


def _upload(listed: list[tuple[int, int, ActuatorRows]], nodes: int) -> kernels.Terms:
    rows = [
        sparse.csr_array((s.rows.data, s.rows.indices + first, s.rows.indptr), (s.rows.shape[0], nodes))
        for _, first, s in listed
    ]
    return assemble(
        kernels.Terms,
        rows=DeviceMatrix(sparse.csr_array(sparse.vstack(rows))).rows,
        actuator=upload(np.concatenate([np.full(len(sums.scale), number) for number, _, sums in listed]), int),
        scale=upload(np.concatenate([sums.scale for *_, sums in listed]), float),
        slack=upload(SLACK * np.concatenate([sums.length for *_, sums in listed]), float),
    )
