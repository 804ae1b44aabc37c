"""A rollout as a program sees it, and what a world keeps in order to make them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.cache import nothing_stored
from warpsim.control.inputs import Values
from warpsim.fem.stress import von_mises
from warpsim.runtime.captures import while_none_records
from warpsim.runtime.hardware import memory_explained

if TYPE_CHECKING:  # else imported late, so that only a rollout pays for their kernels
    from warpsim.world.rollout.readings import Pair
    from warpsim.world.rollout.run import TapedRun


@contextmanager
def rolling_out(device: wp.Device) -> Iterator[None]:
    """Materials that an optimiser tries are not worth a place in the cache."""
    with while_none_records(), memory_explained(), wp.ScopedDevice(device), nothing_stored():
        yield


class Rollout:
    """What `World.rollout` returns. A reading has an axis of frames, after that of the worlds if there are several.
    Its first row is the end of the first frame.
    """

    def __init__(self, run: "TapedRun", device: wp.Device, is_batch: bool) -> None:
        self._run, self._device, self._is_batch = run, device, is_batch

    def _shown(self, body: str, of_positions: bool, as_warp: bool) -> Any:
        with rolling_out(self._device):
            numbers = self._run.kept.shown(body, of_positions).view(wp.float64)
        shaped = numbers if self._is_batch else numbers.reshape(numbers.shape[1:])
        return shaped if as_warp else np.asarray(shaped.numpy())

    def _answer(self, values: Floats) -> Floats:
        return values if self._is_batch else values[0]

    def positions(self, body: str, *, as_warp: bool = False) -> Any:
        """(frames, n, 3): a body's vertices, m."""
        return self._shown(body, True, as_warp)

    def velocities(self, body: str, *, as_warp: bool = False) -> Any:
        """(frames, n, 3), m/s."""
        return self._shown(body, False, as_warp)

    def contact_force(self, name: str, other: str | None = None) -> Floats:
        """(frames, 3), as `World.contact_force` gives it, N."""
        return self._answer(self._run.kept.contact_force((name, other)))

    def extent(self, name: str) -> Floats:
        """(frames,): a cable's length, m, or a chamber's volume, m^3."""
        return self._answer(self._run.kept.extent(name))

    def reaction(self, name: str) -> Floats:
        """(frames, 2, 3), as `World.reaction` gives it: the force, N, and the torque, N m."""
        with rolling_out(self._device):
            return self._answer(self._run.load(("reactions", str(name))))

    def actuator_force(self, name: str) -> Floats:
        """(frames,): a cable's tension, N, or a chamber's pressure, Pa."""
        with rolling_out(self._device):
            return self._answer(self._run.load(("actuator_forces", str(name))))

    def stress(self, body: str, *, tensor: bool = False) -> Floats:
        """(frames, n): von Mises's stress at each vertex, Pa; or with `tensor` Cauchy's, (frames, n, 3, 3)."""
        with rolling_out(self._device):
            tensors = self._run.stresses(body).tensors(of_strain=False)
        return self._answer(tensors if tensor else von_mises(tensors))

    def strain(self, body: str) -> Floats:
        """(frames, n, 3, 3): the logarithmic strain at each vertex."""
        with rolling_out(self._device):
            return self._answer(self._run.stresses(body).tensors(of_strain=True))

    def gradient(
        self,
        *,
        positions: Mapping[str, Values] | None = None,
        velocities: Mapping[str, Values] | None = None,
        contact_forces: "Mapping[Pair, Values] | None" = None,
        extents: Mapping[str, Values] | None = None,
        reactions: Mapping[str, Values] | None = None,
        actuator_forces: Mapping[str, Values] | None = None,
        stresses: Mapping[str, Values] | None = None,
        stress_tensors: Mapping[str, Values] | None = None,
        strains: Mapping[str, Values] | None = None,
    ) -> dict[str, Floats]:
        """The derivative of a loss by each input, in that input's shape.

        The arguments are its derivatives by the readings that it uses, by their names and in their shapes. The key of a
        contact force is its `name`, or `(name, other)`. It may be called again for another loss.
        """
        given = {
            "positions": positions,
            "velocities": velocities,
            "contact_forces": contact_forces,
            "extents": extents,
            "reactions": reactions,
            "actuator_forces": actuator_forces,
            "stresses": stresses,
            "stress_tensors": stress_tensors,
            "strains": strains,
        }
        with rolling_out(self._device):
            return self._run.gradient(self._is_batch, given)
