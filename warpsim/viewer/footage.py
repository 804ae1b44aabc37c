"""What pictures and the window need of a motion, whether it is being simulated or read from a file."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.model import Mesh
from warpsim.protocol import Structure

LAYERS = ("mesh", "structure", "strain", "pins", "contacts", "stress")


@dataclass(frozen=True)
class Still:
    """One frame. The last three are filled only if details were asked for."""

    frame: int
    points: list[Floats]  # of each of the footage's meshes
    structures: dict[str, Structure] = field(default_factory=dict)
    contacts: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    stresses: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Actor:
    mesh: Mesh
    body: str | None = None  # None for a collider
    first_vertex: int = 0  # of the mesh within its body


class Footage(Protocol):
    fps: float
    actors: list[Actor]
    floor: float | None  # the height of a level plane, which is drawn as the ground
    planned: range  # the frames of a whole run

    @property
    def frame(self) -> int: ...

    @property
    def kept(self) -> range:
        """The frames that can be shown without simulating."""

    def go_to(self, frame: int) -> None: ...

    def still(self, details: bool = False) -> Still: ...

    def scenery(self, bounds: Floats) -> list[Mesh]:
        """What never moves, other than the floor. `bounds` are the two corners of the box round the action."""
