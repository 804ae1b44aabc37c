"""Contact forces, by the bodies and colliders that they act between."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, sum_by
from warpsim.contact.surface import ContactPart
from warpsim.contact.timing import Timing
from warpsim.kernels.contact import sensing
from warpsim.kernels.contact.contacts import Contacts
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.runtime.device import assemble, reader, upload


class ForceSensors:
    """`parts` ends with the shapes, and begins with the `yielding` ones. All that share a name are one thing."""

    def __init__(self, parts: list[ContactPart], yielding: int, timing: Timing) -> None:
        self._numbers = {name: number for number, name in enumerate(dict.fromkeys(own.names[0] for own in parts))}
        self._things = np.array([self._numbers[own.names[0]] for own in parts])
        self._own, self._worlds, self._timing = (
            self._things[:yielding, None],
            np.array([own.world for own in parts[:yielding]]),
            timing,
        )
        self.felt = felt = assemble(
            sensing.Felt,
            things=upload(self._things, int),
            substeps=timing.substeps,
            steps=wp.zeros(yielding, int),
            others=wp.full((yielding, sensing.SLOTS), sensing.EMPTY, int),
            forces=wp.zeros((yielding, sensing.SLOTS), wp.vec3),
        )
        self._readers = [reader(getattr(felt, name)) for name in ("steps", "others", "forces")]

    def begin_step(self, asleep: wp.array) -> None:
        launch(sensing.begin, len(asleep), [self._timing.time, self._timing.dt, asleep, self.felt])

    def add_step(self, contacts: Contacts, proxies: Proxies, asleep: wp.array) -> None:
        threads = strided_threads(len(contacts.contact))
        self.begin_step(asleep)
        launch(sensing.add_contacts, threads, [threads, contacts, proxies, self.felt])

    def force(self, name: str, other: str | None) -> Floats:
        """(worlds, 3)."""
        (steps, others, forces), on = (read() for read in self._readers), self._numbers.get(name, -2)
        pushed, pushing = self._own == on, others == on
        if other is not None:
            source = self._numbers.get(other, -2)
            pushed, pushing = pushed & (others == source), pushing & (self._own == source)
        sums = np.einsum("ps,psd->pd", 1.0 * pushed - pushing, forces) / np.maximum(steps, 1)[:, None]
        return sum_by(self._worlds, sums, 0)

    def state(self) -> dict[str, wp.array]:
        return {f"felt_{name}": getattr(self.felt, name) for name in ("steps", "others", "forces")}


def shared_out(points: Ints, weights: Floats, forces: Floats) -> tuple[Ints, Floats]:
    """Forces on weighted sums of points, as a list of points and of the force on each."""
    return points.ravel(), (weights[..., None] * forces[:, None]).reshape(-1, 3)
