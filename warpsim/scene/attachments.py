"""The keys of a tie between two things."""

from typing import Self

from pydantic import model_validator

from warpsim.scene.selections import PaintedSelection
from warpsim.scene.values import Indices, Positive


class Attachment(PaintedSelection):
    """Ties what it selects of the first body to the second, as they are at rest."""

    name: str = ""
    """By which a program reads its reaction."""
    bodies: tuple[str, str]
    """A body, then another body or a collider."""
    vertices: Indices = ()
    """Indices of the first body's own vertices, from 0."""
    bone: str | None = None
    """A bone or a rig's joint of the second body. By default what is nearest; for cloth, a rig's nearest joint."""
    strength: Positive | None = None
    """The force at which it rips, for good, N. By default it never does."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.box or self.sphere or self.map or self.vertices):
            raise ValueError("selects nothing; give it a 'box', a 'sphere', a 'map' or 'vertices'")
        if self.bodies[0] == self.bodies[1]:
            raise ValueError(f"ties '{self.bodies[0]}' to itself; name two things")
        return self
