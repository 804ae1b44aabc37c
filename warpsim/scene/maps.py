"""The keys by which painted weights vary a setting over a body."""

from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from warpsim.scene.values import Table


def _name_or_weights(value: object) -> str | tuple[float, ...]:
    if isinstance(value, str) and value.strip():
        return value
    try:
        weights = np.array(value, float)
    except (TypeError, ValueError):
        weights = np.zeros(())
    if weights.ndim != 1 or not len(weights) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("should be the name of a painted map, or a list with a weight from 0 up for each vertex")
    return tuple(weights.tolist())


Painted = Annotated[str | tuple[float, ...], PlainValidator(_name_or_weights, json_schema_input_type=str | list[float])]


class Maps(Table):
    """Each is an attribute of the file, `red`, `green`, `blue`, `alpha`, a joint, or a weight for each vertex."""

    stiffness: Painted | None = None
    """A factor on Young's modulus, or on a fabric's stretch and shear; under 0.01 counts as 0.01."""
    bend: Painted | None = None
    """A factor on a fabric's `bend`; under 0.01 counts as 0.01."""
    damping: Painted | None = None
    """A factor on the material's damping."""
    amount: Painted | None = None
    """A factor on how much of a rig's flesh motion is shown; 0 leaves the plain skinning."""
    softness: Painted | None = None
    """A factor on how far a rig's flesh gives; under 0.01 counts as 0.01."""
    pin: Painted | None = None
    """Where it is 0.5 or more, the body is held still, or a garment is held to its skinned pose."""
    reach: Painted | None = None
    """A factor on how far a garment, hair or a rig's flesh may be from its skinned pose; 0 holds it there."""

    @property
    def given(self) -> dict[str, str | tuple[float, ...]]:
        return {key: source for key, source in self if source is not None}
