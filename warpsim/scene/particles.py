"""The keys of a body made of oriented particles."""

from collections.abc import Sized
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from warpsim.assets.curves import curve_asset
from warpsim.errors import InputError
from warpsim.scene.values import AnyCase, Count, Points, Positive, Table

MOST_PARTICLES = 20_000


class Particulate(Table):
    particles: Annotated[Count, Field(le=MOST_PARTICLES)] | None = None
    """How many. By default 100 for a solid, 400 for a sheet and 40 for a curve."""
    curve: Points = ()
    """A rope or a rod through these points, in place of a `mesh`."""
    sheet: bool | None = None
    """Whether the surface is the material itself, as cloth is. By default if it is one piece with long open borders."""
    thickness: Positive | None = None
    """Of cloth, a sheet or a curve, m. By default 0.2% or less, 0.5% and 2% of its size, or a curve file's width."""
    bonds: Annotated[Literal["material", "ellipsoids"], AnyCase] = "material"
    """What sets the stiffness between two particles: the material where they meet, or their ellipsoids' integrals."""
    fits: Annotated[Literal["newton", "polar"], AnyCase] = "newton"
    """`polar` begins each step with the published ten rounds of polar fits and global solves, for comparison."""
    yield_strain: Positive | None = None
    """The strain past which it stays deformed, or cloth stays creased; by default it always springs back."""

    @model_validator(mode="before")
    @classmethod
    def _curve_as_mesh(cls, keys: object) -> object:
        curve = keys.get("curve") if isinstance(keys, dict) else None
        if not (isinstance(keys, dict) and isinstance(curve, Sized) and len(curve)):
            return keys
        if isinstance(keys.get("mesh"), str):
            raise ValueError("has both 'mesh' and 'curve'; keep one")
        try:
            mesh = curve_asset([np.asarray(curve, float)], "curve")
            return {**keys, "mesh": mesh, "name": keys.get("name") or "curve"}
        except InputError:
            raise
        except (TypeError, ValueError):
            raise ValueError(
                "has a 'curve' that is no list of points; write [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0]]"
            ) from None
