"""The derivatives by a material, a fabric or a friction, from the cotangents of the numbers that the steps read.

Preparation makes those numbers from a material in many steps, among them an eigenvalue for the damping. It is smooth
and in float64, so its own derivative is taken as a central difference. No frame is stepped again for that.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import cast

import numpy as np
from pydantic import ValidationError

from warpsim.adjoint.linearised import Parameters
from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.methods.projective.linearised import LinearisedFlesh
from warpsim.world.rollout.inputs import Input, InputKind
from warpsim.world.rollout.makeup import Makeup, body_value, columns_of, is_by_element, with_input
from warpsim.world.rollout.replica import Replica
from warpsim.world.rollout.stresses import StressTerms

STEP = 3e-3  # of a value's scale. The tables are rounded to float32, so a shorter one would gain nothing.
LEAST_DAMPING = 1e-3  # the scale of a damping of 0


def _scale(field: str, value: Floats, component: tuple[int, ...]) -> float:
    """Over how large a change of a value the tables are still nearly straight."""
    number = abs(float(value[component]))
    if field == "poisson":
        return 0.5 - number
    return number or (LEAST_DAMPING if field == "damping" else STEP * float(np.abs(value).max()))


def _along(cotangents: Parameters, parameters: Callable[[float], Parameters], step: float) -> float:
    """The derivative of cotangents . parameters(change). At the edge of a value's range, or where the tables change
    their shape, it is taken to one side.
    """
    sides: dict[float, Parameters] = {}
    for change in (step, -step, 0.0):
        with suppress(ValidationError):
            if len(sides) < 2 and _fit(found := parameters(change), cotangents):
                sides[change] = found
    (high, above), (low, below) = sides.items()
    return sum(float(np.sum(cotangents[key] * np.subtract(above[key], below[key], dtype=float))) for key in above) / (
        high - low
    )


def _fit(parameters: Parameters, cotangents: Parameters) -> bool:
    return all(not values.ndim or values.shape == cotangents[key].shape for key, values in parameters.items())


class MaterialSlopes:
    """It reads a replica whose adjoint is back at the start. `servos` gives `FrameCommands.servo_cotangents`, and
    `stresses` are by body and world.
    """

    def __init__(
        self,
        replica: Replica,
        makeup: Makeup,
        servos: Callable[[str, int], Parameters],
        stresses: Mapping[tuple[str, int], StressTerms],
    ) -> None:
        self._replica, self._makeup, self._servos, self._stresses = replica, makeup, servos, stresses
        self._of_nodes = {key: getattr(replica.adjoint.cotangents, key).numpy() for key in ("log_mass", "log_spring")}

    def of(self, given: Input) -> Floats:
        slopes, bodies = np.zeros((self._replica.worlds, 1, *given.shape)), self._replica.resolved.bodies
        for world, value in enumerate(given.in_worlds(len(slopes))):
            for column in columns_of(given, bodies):
                slopes[world, 0] += self._of_body(given, value, world, column)
        return slopes

    def _of_body(self, given: Input, value: Floats, world: int, column: int) -> Floats:
        body, settings = self._replica.resolved.bodies[column], self._makeup.settings[world][column]
        rows, servos = self._replica.rows[body.name], self._servos(body.name, world)
        index, whole = rows.indices[world], np.asarray(body_value(given, value))
        cotangents = rows.method.parameter_cotangents(index)
        cotangents |= {key: values[rows.nodes[world]] for key, values in self._of_nodes.items()}
        cotangents |= {f"servo.{name}": cotangent for name, cotangent in servos.items()}
        stress, flesh = self._stresses.get((body.name, world)), cast(LinearisedFlesh, rows.method)

        def slope(component: tuple[int, ...]) -> float:
            def parameters(change: float) -> Parameters:
                nudged = np.array(whole)
                nudged[component] += change
                changed = with_input(settings, body.is_cloth, given.meaning, nudged)
                directly = stress.value(flesh.stress_field(index, changed)) if stress else 0.0
                return rows.method.parameters(index, changed, list(servos)) | {"directly": np.array(directly)}

            return _along(
                cotangents | {"directly": np.ones(())}, parameters, STEP * _scale(given.meaning.field, whole, component)
            )

        slopes = np.reshape([slope(component) for component in np.ndindex(whole.shape)], whole.shape)
        if not is_by_element(given):
            return slopes
        # Each modulus is its factor times their geometric mean.
        directly = stress.stiffness_slopes(flesh.stress_field(index)) if stress else 0.0
        of_logs = flesh.factor_cotangents(index, directly) * value / whole
        return np.array((of_logs + (slopes * whole - of_logs.sum()) / len(value)) / value)


def _parts_of(given: Input, replica: Replica) -> list[int]:
    return [index for index, part in enumerate(replica.parts) if given.meaning.thing in part.names]


def friction_of(replica: Replica, inputs: list[Input]) -> Floats:
    """That of each part."""
    friction = replica.usual_friction.copy()
    for given in (given for given in inputs if given.meaning.kind == InputKind.FRICTION):
        if given.values.min() <= 0.0:
            why = "at 0 the mean of two coefficients has no derivative"
            raise InputError(f"{given.key}: is {given.values.min():g}; give one above 0, since {why}")
        for index in _parts_of(given, replica):
            friction[index] = given.in_worlds(replica.worlds)[replica.parts[index].world]
    return friction


def friction_slopes(given: Input, replica: Replica) -> Floats:
    slopes, of_contacts = np.zeros((replica.worlds, 1)), replica.adjoint.of_contacts
    if of_contacts:
        parts = _parts_of(given, replica)
        np.add.at(slopes[:, 0], [replica.parts[index].world for index in parts], of_contacts.friction.numpy()[parts])
    return slopes
