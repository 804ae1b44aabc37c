"""Contact forces, by the bodies and colliders that they act between."""

import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.contact.surface import ContactPart
from warpsim.contact.timing import Timing
from warpsim.kernels.contact import sensing
from warpsim.kernels.contact.contacts import Contacts
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.runtime.device import assemble, upload


class ForceSensors:
    """`parts` ends with the shapes, and begins with the `yielding` ones. All that share a name are one thing."""

    def __init__(self, parts: list[ContactPart], yielding: int, timing: Timing) -> None:
        self.numbers = {name: number for number, name in enumerate(dict.fromkeys(part.names[0] for part in parts))}
        self.parts = parts
        self._worlds, self._timing = upload([part.world for part in parts[:yielding]], int), timing
        self.felt = assemble(
            sensing.Felt,
            things=upload([self.numbers[part.names[0]] for part in parts], int),
            substeps=timing.substeps,
            steps=wp.zeros(yielding, int),
            others=wp.full((yielding, sensing.SLOTS), sensing.EMPTY, int),
            forces=wp.zeros((yielding, sensing.SLOTS), wp.vec3),
        )

    def begin_step(self, asleep: wp.array) -> None:
        launch(sensing.begin, len(asleep), [self._timing.time, self._timing.dt, asleep, self.felt])

    def add_step(self, contacts: Contacts, proxies: Proxies, asleep: wp.array) -> None:
        threads = strided_threads(len(contacts.contact))
        self.begin_step(asleep)
        launch(sensing.add_contacts, threads, [threads, contacts, proxies, self.felt])

    def add_force(self, name: str, other: str | None, total: wp.array) -> None:
        """Add the mean force of the last frame to `total`, which has a vec3d for each world."""
        source = sensing.ANYTHING if other is None else self.numbers.get(other, sensing.NOTHING)
        arguments = [self.numbers.get(name, sensing.NOTHING), source, self._worlds, self.felt, total]
        launch(sensing.add_mean_force, len(self._worlds), arguments)

    def state(self) -> dict[str, wp.array]:
        return {f"felt_{name}": getattr(self.felt, name) for name in ("steps", "others", "forces")}


def shared_out(points: Ints, weights: Floats, forces: Floats) -> tuple[Ints, Floats]:
    """Forces on weighted sums of points, as a list of points and of the force on each."""
    return points.ravel(), (weights[..., None] * forces[:, None]).reshape(-1, 3)
