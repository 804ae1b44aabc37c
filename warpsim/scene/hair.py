"""The keys of a character's hair."""

from typing import Annotated

from pydantic import Field

from warpsim.runtime.limits import FINEST_RESOLUTION
from warpsim.scene.maps import Maps
from warpsim.scene.material import Material
from warpsim.scene.placed import MeshSource, default_name
from warpsim.scene.values import ZERO, Color, Count, NonNegative, Positive, Size, Table, Vector


class Hair(Table):
    """Guides that are rooted in a rig's skin. They are simulated by method `hair`, as a body of their own."""

    mesh: MeshSource
    """A USD file of curves, each of which starts at its root."""
    name: str = ""
    """Of the body; by default the file's name."""
    scale: Size = (1.0, 1.0, 1.0)
    """One factor or three. It is applied first, and these three put it on the rig as its file has that."""
    rotation: Vector = ZERO
    """XYZ Euler degrees."""
    position: Vector = ZERO
    """m."""
    color: Color | None = None
    """In place of the file's: sRGB from 0 to 1."""
    material: Material = Material()
    """Of a guide as a round rod. By default the longest is just stiff enough to stand upright."""
    thickness: Positive | None = None
    """Of a guide, m. By default the file's width, or else 2% of the longest."""
    resolution: Annotated[Count, Field(le=FINEST_RESOLUTION)] | None = None
    """Segments along the longest guide; by default 12."""
    sag_free: bool = True
    """The groom is the shape that it has under gravity. Without this it droops from the groom."""
    reach: Positive | None = None
    """The furthest that it may be from its skinned pose, m. By default any distance, or if painted its own size."""
    maps: Maps = Maps()
    """Its painted `stiffness`, `damping`, `pin` and `reach`."""
    run_in: Annotated[NonNegative, Field(le=60)] = 1.0
    """Seconds before frame 0, in which the rig goes from its bind pose to the clip's first. A loop also plays once."""

    @property
    def body_name(self) -> str:
        return self.name or default_name(self.mesh)
