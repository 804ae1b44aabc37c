"""Choosing part of a body, and moving things by keyframes."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from warpsim.arrays import Flags, Floats, euler_matrix
from warpsim.scene.maps import Painted
from warpsim.scene.values import ZERO, AnyCase, Corners, Direction, Indices, NonNegative, Positive, Table, Vector


class Ball(Table):
    """A sphere that selects part of a body."""

    center: Vector
    """m."""
    radius: Positive
    """m."""


class Selection(Table):
    box: Corners | None = None
    """Two opposite corners, in world space at frame 0."""
    sphere: Ball | None = None
    """`{ center, radius }`, in world space at frame 0."""

    def contains(self, points: Floats) -> Flags:
        """The bounds count as inside, whatever rounding did to a point on them."""
        slack = 1e-7 * np.ptp(points, axis=0).max() + 1e-12 * np.abs(points).max()
        inside = np.zeros(len(points), bool)
        if self.box:
            inside |= ((points + slack >= self.box[0]) & (points - slack <= self.box[1])).all(axis=1)
        if self.sphere:
            inside |= np.linalg.norm(points - self.sphere.center, axis=1) <= self.sphere.radius + slack
        return inside


class PaintedSelection(Selection):
    map: Painted | None = None
    """Where a painted map, given as in `maps`, is 0.5 or more."""


class Keyframe(Table):
    """A rigid motion, and when it is reached."""

    time: NonNegative
    """s."""
    translation: Vector = ZERO
    """From the place at frame 0, m."""
    rotation: Vector = ZERO
    """XYZ Euler degrees about the pivot; 720 is two turns."""


class Keyframed(Table):
    keyframes: tuple[Keyframe, ...] = ()
    """The motion starts from rest at time 0, and the last keyframe holds."""
    pivot: Vector | None = None
    """The centre of rotation; by default the middle of what moves."""
    easing: Annotated[Literal["linear", "smooth"], AnyCase] = "linear"
    """`smooth` comes to rest at every keyframe."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(b.time <= a.time for a, b in pairwise(self.keyframes)):
            raise ValueError("has keyframes out of order; list them by rising 'time'")
        if any(key.time == 0 and any(key.translation + key.rotation) for key in self.keyframes):
            raise ValueError("has a keyframe that moves at time 0, which is the start state; give it a later 'time'")
        return self

    def transform(self, time: float, pivot: Floats) -> tuple[Floats, Floats]:
        """The turn and the shift of x -> turn x + shift at `time`."""
        keys = [Keyframe(time=0.0), *(key for key in self.keyframes if key.time > 0)]
        index, share = divmod(float(np.interp(time, [key.time for key in keys], np.arange(len(keys)))), 1.0)
        share = share * share * (3.0 - 2.0 * share) if self.easing == "smooth" else share
        before, after = (np.array([key.rotation, key.translation]) for key in [*keys, keys[-1]][int(index) :][:2])
        angles, translation = before + share * (after - before)
        turn = euler_matrix(angles)
        return turn, pivot + translation - turn @ pivot


class Pin(Keyframed, PaintedSelection):
    """Part of a body that is held still, or moved by keyframes. Where pins overlap, the later one wins."""

    name: str = ""
    """By which a program moves it, or reads its reaction."""
    vertices: Indices = ()
    """Indices of the mesh's own vertices, from 0."""
    point: Vector | None = None
    """One point of the material, on the surface or inside it, in world space at frame 0."""
    directions: tuple[Direction, ...] = ()
    """For `particles`: directions of the material there that are held too, and turn with the keyframes."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.box or self.sphere or self.map or self.vertices or self.point):
            raise ValueError("selects nothing; give it a 'box', a 'sphere', a 'map', 'vertices' or a 'point'")
        return self
