"""Cables, chambers and muscles on the device, and their readings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints, offsets, unit
from warpsim.kernels.core.launches import launch
from warpsim.kernels.forces import actuators as kernels
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.scene.actuation import Chamber, SoftActuator
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping

if TYPE_CHECKING:
    from warpsim.kernels.core.refactoring import BlockMatrix

TERM_SECONDS = 4e-8
SLACK = 0.5  # of a fibre's length at rest
_KERNELS = {False: (kernels.sum_fibres, kernels.add_fibres), True: (kernels.sum_walls, kernels.add_walls)}


@dataclass(frozen=True)
class ActuatorRows:
    rows: sparse.csr_array  # one for each fibre, or three for each triangle
    scale: Floats
    length: Floats  # of fibres, at rest
    vertex: Ints | None = None  # of each row, if the corners of triangles are not simply nodes

    def extent(self, nodes: Floats) -> float:
        """A cable's length, or a chamber's volume."""
        sums = self.rows @ (nodes - nodes.mean(axis=0))
        if len(self.length):
            return float(np.linalg.norm(sums, axis=1).sum())
        return float(np.linalg.det(sums.reshape(-1, 3, 3)).sum() / 6.0)

    def extent_gradient(self, nodes: Floats) -> Floats:
        sums = self.rows @ nodes
        if len(self.length):
            return np.array(self.rows.T @ unit(sums))
        a, b, c = sums.reshape(-1, 3, 3).transpose(1, 0, 2)
        return np.array(self.rows.T @ np.repeat(np.cross(b - a, c - a) / 6.0, 3, axis=0))


@dataclass(frozen=True)
class PlacedActuator:
    """One actuator of one of a method's bodies."""

    body: int
    owner: PlacedBody
    table: SoftActuator
    sums: ActuatorRows
    first_node: int  # of its body
    volume: float  # of a chamber as it is modelled, and else 0
    servo_stiffness: Callable[[], float]  # of the spring that holds a length or a volume

    def keys(self) -> list[tuple[float, ...]]:
        """Its curve, as kernels.forces.actuators reads it."""
        if isinstance(self.table, Chamber) and self.table.fill:
            return [(time, share * self.volume, self.servo_stiffness()) for time, share in self.table.fill]
        return list(self.table.value)


class Actuators:
    """Those of one method, which has so many `nodes`."""

    def __init__(self, listed: list[PlacedActuator], nodes: int, stepping: Stepping) -> None:
        curves = stepping.commands.curves([(placed.owner, placed.table, placed.keys()) for placed in listed])
        self.listed, self.clock = listed, (curves, stepping.time)
        self._numbers = {(placed.body, placed.table.name): number for number, placed in enumerate(listed)}
        kinds: dict[bool, dict[int, PlacedActuator]] = {}
        for number, placed in enumerate(listed):
            kinds.setdefault(isinstance(placed.table, Chamber), {})[number] = placed
        self.terms = {are_walls: _upload(of_kind, nodes) for are_walls, of_kind in kinds.items()}
        self._nodes, self._fibres, walls = nodes, kinds.get(False, {}), kinds.get(True, {})
        embedded = any(placed.sums.vertex is not None for placed in walls.values())
        self._embedded = _EmbeddedWalls(walls, self.terms[True], nodes) if embedded else None
        two_way = [placed.volume > 0.0 and not placed.owner.is_sheet for placed in listed]
        self.efforts = upload_records(kernels.Effort, rest_volume=[placed.volume for placed in listed], two_way=two_way)
        self._strokes = wp.zeros(len(listed), wp.float64)

    def predict(self) -> None:
        launch(kernels.read_commands, len(self.efforts), [*self.clock, self.efforts])

    def add_gradient(self, start: wp.array, delta: wp.array, gradient: wp.array) -> None:
        each = {are_walls: (terms, start, delta, gradient) for are_walls, terms in self.terms.items()}
        if self._embedded:
            each[True] = self._embedded.follow(start, delta)
        for are_walls, (terms, *moves, _) in each.items():
            launch(_KERNELS[are_walls][0], len(terms.scale), [terms, self.efforts, *moves, self._strokes])
        launch(kernels.follow_strokes, len(self.efforts), [self._strokes, self.efforts])
        for are_walls, (terms, *moves_and_gradient) in each.items():
            launch(_KERNELS[are_walls][1], len(terms.scale), [terms, self.efforts, *moves_and_gradient])
        if self._embedded:
            self._embedded.spread(gradient)

    def fibre_rows(self) -> sparse.csr_array:
        """Each fibre's weights on the nodes."""
        return _joined_rows(self._fibres, self._nodes) if self._fibres else sparse.csr_array((0, self._nodes))

    def add_fibre_hessian(self, position: wp.array, due: wp.array, part: wp.array, matrix: "BlockMatrix") -> None:
        """For the parts that are `due`. `part` is each node's."""
        if self._fibres:
            from warpsim.kernels.forces.fibre_tangents import add_fibres  # late, since defining kernels takes time

            launch(add_fibres, 1, [due, part, self.terms[False], self.efforts, position, matrix])

    def node_seconds(self) -> Floats:
        """About how long `add_gradient` takes on a CPU, with each actuator's time at one of its nodes."""
        seconds = np.zeros(self._nodes)
        for placed in self.listed:
            seconds[placed.first_node + placed.sums.rows.indices[:1]] += TERM_SECONDS * len(placed.sums.scale)
        return seconds

    def read(self, bodies: list[int], name: str, nodes: Floats) -> Floats:
        """(2, bodies): the length or volume, and the force. `nodes` are the positions of all."""
        self.predict()
        numbers = [self._numbers[body, name] for body in bodies]
        chosen, efforts = [self.listed[number] for number in numbers], self.efforts.numpy()[numbers]
        extents = np.array([a.sums.extent(nodes[a.first_node :][: a.sums.rows.shape[1]]) for a in chosen])
        strokes = np.where(efforts["rest_volume"] > 0.0, extents, -extents)
        spring = np.maximum(efforts["stiffness"] * (efforts["goal"] - strokes), efforts["least"])
        return np.array([extents, np.where(efforts["stiffness"] > 0.0, spring, efforts["force"])])

    def servo_stiffness(self, body: int, name: str) -> float:
        return self.listed[self._numbers[body, name]].servo_stiffness()


class _EmbeddedWalls:
    """Walls as triangles over their own vertices. Six triangles share each, so it is carried by the nodes only once."""

    def __init__(self, listed: dict[int, PlacedActuator], terms: kernels.Terms, nodes: int) -> None:
        each = [placed.sums.vertex for placed in listed.values() if placed.sums.vertex is not None]
        firsts = offsets([vertex.max() + 1 for vertex in each])
        corners = np.concatenate([vertex + first for vertex, first in zip(each, firsts, strict=False)])
        _, rows, corners = np.unique(corners, return_index=True, return_inverse=True)
        carried = _joined_rows(listed, nodes)[rows]
        self._carry, self._spread = DeviceMatrix(carried), DeviceMatrix(carried.T)
        self._corners = DeviceMatrix(sparse.csr_array(sparse.eye_array(len(rows)))[corners])
        shared = {name: getattr(terms, name) for name in ("actuator", "scale", "slack")}
        self._terms = assemble(kernels.Terms, rows=self._corners.rows, **shared)
        self._start, self._delta, self._gradient = (wp.zeros(len(rows), wp.vec4) for _ in range(3))

    def follow(self, start: wp.array, delta: wp.array) -> tuple[kernels.Terms, wp.array, wp.array, wp.array]:
        """The terms over the vertices, with the vertices' start, their moves, and a zero gradient."""
        self._carry.multiply(start, self._start)
        self._carry.multiply(delta, self._delta)
        self._gradient.zero_()
        return self._terms, self._start, self._delta, self._gradient

    def spread(self, gradient: wp.array) -> None:
        self._spread.multiply(self._gradient, gradient, keep=1.0)


def _joined_rows(listed: dict[int, PlacedActuator], nodes: int) -> sparse.csr_array:
    def renumbered(rows: sparse.csr_array, first: int) -> sparse.csr_array:
        return sparse.csr_array((rows.data, rows.indices + first, rows.indptr), (rows.shape[0], nodes))

    return sparse.csr_array(sparse.vstack([renumbered(each.sums.rows, each.first_node) for each in listed.values()]))


def _upload(listed: dict[int, PlacedActuator], nodes: int) -> kernels.Terms:
    each = [placed.sums for placed in listed.values()]
    return assemble(
        kernels.Terms,
        rows=DeviceMatrix(_joined_rows(listed, nodes)).rows,
        actuator=upload(np.repeat(list(listed), [len(sums.scale) for sums in each]), int),
        scale=upload(np.concatenate([sums.scale for sums in each]), float),
        slack=upload(SLACK * np.concatenate([sums.length for sums in each]), float),
    )
