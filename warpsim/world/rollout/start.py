"""Inputs of the start state. Each changes the nodes' positions or velocities by a linear map of its value."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from warpsim.arrays import Floats, skew, trace_less
from warpsim.errors import InputError
from warpsim.world.rollout.inputs import Input
from warpsim.world.rollout.replica import BodyRows, Replica


@dataclass(frozen=True)
class NodeChange:
    """In one world: change = operator (value - present). The operator acts on all axes alike, or on flat vectors."""

    operator: LinearOperator
    present: Floats
    is_flat: bool = False

    def of(self, value: Floats) -> Floats:
        difference = value - self.present
        return np.reshape(self.operator @ (difference if self.is_flat else difference.reshape(-1, 3)), (-1, 3))

    def slopes(self, cotangents: Floats) -> Floats:
        return np.reshape(self.operator.H @ (cotangents.ravel() if self.is_flat else cotangents), self.present.shape)


class StartState:
    """It reads the replica as it is now, before any change."""

    def __init__(self, replica: Replica, inputs: list[Input]) -> None:
        self._replica, self._inputs = replica, inputs
        if any(given.meaning.field not in ("velocity", "angular_velocity") for given in inputs):
            replica.model.roster.update()
        self._changes = {given.key: self._changes_of(given) for given in inputs}
        self.strains = any(given.meaning.field == "positions" for given in inputs)

    def _changes_of(self, given: Input) -> list[NodeChange]:
        name, field, model = given.meaning.thing, given.meaning.field, self._replica.model
        rows, member = self._replica.rows[name], model.roster.member(name)
        if not rows.free.any() or (field == "position" and not rows.free.all()):
            raise InputError(f"{given.key}: pins hold body '{name}'; name a pin, and move that instead")
        if field in ("positions", "velocities"):
            shown = member.method.points if field == "positions" else member.method.velocities()
            return [NodeChange(rows.method.fit(rows.indices[0]), np.array(now)) for now in member.among(shown.numpy())]
        if field == "position":
            uniform = aslinearoperator(np.ones((len(rows.free), 1)))
            return [NodeChange(uniform, pose[:3, 3]) for pose in model.sensors.pose(name, None)]
        return [_rigid_change(rows, world, field) for world in range(self._replica.worlds)]

    def apply(self) -> None:
        replica, everywhere = self._replica, np.ones(self._replica.worlds, bool)
        for given in self._inputs:
            rows, moves = replica.rows[given.meaning.thing], _moves(given)
            each = zip(self._changes[given.key], given.in_worlds(replica.worlds), strict=True)
            change = np.array([of_world.of(value) for of_world, value in each])[:, rows.free].reshape(-1, 3)
            strains = given.meaning.field == "positions"
            rows.method.displace(rows.local[:, rows.free].ravel(), change * moves, change * (not moves), strains)
            if moves and replica.stepper.contact:
                replica.stepper.contact.forget(everywhere)
        if self._inputs:
            replica.stepper.jolt(everywhere)

    def slopes(self) -> dict[str, Floats]:
        """Once the adjoint is back at the start."""
        found = {}
        of_move, of_gain = self._replica.adjoint.start_cotangents() if self._inputs else (np.zeros(0), np.zeros(0))
        for given in self._inputs:
            rows = self._replica.rows[given.meaning.thing]
            cotangents = (of_move if _moves(given) else of_gain)[rows.nodes] * rows.free[:, None]
            each = zip(self._changes[given.key], cotangents, strict=True)
            found[given.key] = np.array([of_world.slopes(values) for of_world, values in each])[:, None]
        return found


def _moves(given: Input) -> bool:
    return given.meaning.field in ("position", "positions")


def _rigid_change(rows: BodyRows, world: int, field: str) -> NodeChange:
    """The velocity of the centre of mass of the free nodes, or their spin about that."""
    layout, nodes = rows.method.layout, rows.local[world]
    mass, velocity = layout.mass[nodes] * rows.free, layout.nodes.velocity.numpy()[nodes]
    if field == "velocity":
        return NodeChange(aslinearoperator(np.ones((len(nodes), 1))), np.average(velocity, axis=0, weights=mass))
    arms = layout.nodes.position.numpy()[nodes]
    arms -= np.average(arms, axis=0, weights=mass)
    spin = np.linalg.pinv(trace_less((mass * arms.T) @ arms)) @ (mass @ np.cross(arms, velocity))
    return NodeChange(aslinearoperator(-skew(arms).reshape(-1, 3)), spin, is_flat=True)
