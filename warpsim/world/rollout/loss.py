"""The derivatives of a loss by a rollout's readings, as cotangents of each frame's nodes and forces."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.control.inputs import Inputs, Values, checked, shape_of
from warpsim.errors import InputError, check_type
from warpsim.kernels.adjoint import frames as kernels
from warpsim.kernels.core.launches import launch
from warpsim.world.rollout.loads import KeptLoads, Load
from warpsim.world.rollout.readings import KeptFrames, Pair
from warpsim.world.rollout.replica import BodyRows
from warpsim.world.rollout.stresses import KeptStresses, StressTerms

AT_ONCE = 2**21  # numbers that are brought to the device together, so that a long rollout's are never all copied
# The shape of each kind of reading in one frame of one world: for each vertex of a body, or else in all.
OF_VERTICES = {"positions": (3,), "velocities": (3,), "stresses": (), "stress_tensors": (3, 3), "strains": (3, 3)}
IN_ALL = {"contact_forces": (3,), "extents": (), "reactions": (2, 3), "actuator_forces": ()}
MOTION = "positions", "velocities"


class LossCotangents:
    """They are divided by the largest of them, `scale`, so that float32 can hold those of any loss."""

    def __init__(
        self,
        kept: KeptFrames,
        loads: KeptLoads,
        read_load: Callable[[Load], Floats],
        is_batch: bool,
        given: Mapping[str, Mapping | None],
    ) -> None:
        self._loads, self._read_load = loads, read_load
        self._kept, self._lead = kept, (kept.replica.worlds, kept.frames) if is_batch else (kept.frames,)
        for what, by_name in given.items():
            check_type(what, by_name, Mapping | None, "a dict, by the names that the readings were asked for")
        found = [
            (what, key, *self._checked(what, key, values))
            for what, each in given.items()
            for key, values in (each or {}).items()
        ]
        if not found:
            raise InputError(f"gradient: has no derivative of the loss; give that by one of: {', '.join(given)}")
        self.scale = max(largest for *_, largest in found) or 1.0
        self._of_positions, self._of_velocities = (wp.zeros(kept.positions.shape, wp.vec3) for _ in range(2))
        self._forces: list[tuple[tuple[int, int | slice], Floats]] = []
        self._of_loads: dict[Load, Floats] = {}
        self.stress_terms: dict[tuple[str, int], StressTerms] = {}  # by body and world
        for what, key, values, _ in found:
            if what in MOTION:
                self._add_vertices(key, what == "positions", values)
            else:
                self._add_reading(what, key, np.asarray(values) / self.scale)

    def _add_reading(self, what: str, key: Pair, cotangents: Floats) -> None:
        if what in OF_VERTICES:
            self._add_stresses(what, str(key), cotangents)
        elif what == "extents":
            self._add_extent(str(key), cotangents)
        elif what != "contact_forces":
            self._of_loads[what, str(key)] = cotangents
        elif things := self._kept.things(key):
            self._forces.append((things, cotangents / self._kept.replica.substeps))

    def _shape(self, what: str, key: Pair) -> tuple[int, ...]:
        """It refuses a key that names nothing."""
        if what in OF_VERTICES:
            return len(self._kept.rows(str(key)).visible.heights), *OF_VERTICES[what]
        if what == "extents":
            self._kept.actuator(str(key))
        elif what == "contact_forces":
            self._kept.things(key)
        else:
            self._read_load((what, str(key)))
        return IN_ALL[what]

    def _checked(self, what: str, key: Pair, values: Values) -> tuple[wp.array | Floats, float]:
        """With axes for worlds and frames, and its largest magnitude. Those of motion that are on the device stay."""
        kept, shape = self._kept, self._shape(what, key)
        subject, wanted = f"gradient: {what}[{key!r}]", (*self._lead, *shape)
        whole = kept.replica.worlds, kept.frames, *shape
        if not (what in MOTION and isinstance(values, wp.array)):
            found = checked(subject, values, wanted)
            return found.reshape(whole), float(max(found.max(), -found.min()))
        as_it_is = (values.dtype, values.device, values.is_contiguous) == (wp.float64, kept.positions.device, True)
        if as_it_is and shape_of(values) == wanted and math.isfinite(largest := _largest(values.flatten())):
            return values.reshape(whole), largest
        staged = Inputs().stage(subject, values, wanted)
        return staged.numbers.reshape(whole), max(staged.greatest, -staged.least)

    def _add_vertices(self, body: str, of_positions: bool, values: wp.array | Floats) -> None:
        def add(first_frame: int, vectors: wp.array) -> None:
            arguments = [of_positions, first_frame, self._kept.rows(body).visible, self._kept.positions]
            result = self._of_positions if of_positions else self._of_velocities
            launch(kernels.pull_shown, vectors.shape, [*arguments, 1.0 / self.scale, vectors, result])

        if isinstance(values, wp.array):
            return add(0, values.view(wp.vec3d))
        frames = max(AT_ONCE // values[:, 0].size, 1)
        for first in range(0, self._kept.frames, frames):
            if (some := values[:, first : first + frames]).any():
                add(first, wp.array(np.ascontiguousarray(some), wp.vec3d))

    def _add_extent(self, name: str, cotangents: Floats) -> None:
        rows, sums = self._kept.actuator(name)
        positions = self._kept.positions.numpy()[:, rows.nodes]
        slopes = np.array([[sums.extent_gradient(nodes) for nodes in frame] for frame in positions])
        self._add_nodes(rows, cotangents[..., None, None] * slopes.swapaxes(0, 1))

    def _add_stresses(self, what: str, body: str, cotangents: Floats) -> None:
        stresses = KeptStresses(self._kept, body)
        if what == "stresses":
            cotangents = stresses.from_von_mises(cotangents)
        self._add_nodes(stresses.rows, stresses.node_slopes(cotangents, of_strain=what == "strains"))
        for world, found in stresses.terms(cotangents).items() if what != "strains" else ():
            self.stress_terms.setdefault((body, world), StressTerms([])).terms.extend(found.terms)

    def _add_nodes(self, rows: BodyRows, cotangents: Floats) -> None:
        """(worlds, frames, nodes, 3), of the positions."""
        of_positions = self._of_positions.numpy()
        of_positions[:, rows.nodes] += cotangents.swapaxes(0, 1)
        self._of_positions.assign(of_positions)

    def add(self, frame: int) -> None:
        """Before that frame is reversed."""
        adjoint = self._kept.replica.adjoint
        arguments = [frame, self._of_positions, self._of_velocities, adjoint.cotangents]
        launch(kernels.add_frame, self._of_positions.shape[1], arguments)
        for load, cotangents in self._of_loads.items():
            if cotangents[:, frame].any():
                self._loads.pull_back(load, frame, cotangents[:, frame])
        if self._forces and adjoint.of_contacts:
            felt = np.zeros((*adjoint.of_felt.shape, 3), np.float32)
            for (on, source), values in self._forces:
                felt[:, on, source] += values[:, frame, None] if isinstance(source, slice) else values[:, frame]
            adjoint.of_felt.assign(felt)


def _largest(numbers: wp.array) -> float:
    """It is infinite if any is not finite."""
    largest = wp.zeros(1, wp.float64)
    threads = -(-len(numbers) // kernels.RUN)
    launch(kernels.find_largest, threads, [numbers, largest])
    return float(largest.numpy()[0])
