"""Checking the numbers that a program gives, and bringing them to the device."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import reader, writer

Values = ArrayLike | wp.array
Shape = tuple[int, ...]
KEPT_BUFFERS = 32  # one for each name and size of input


def _check_shape(what: str, shape: Shape, allowed: tuple[Shape, ...]) -> None:
    if shape not in allowed:
        raise InputError(f"{what}: has shape {shape}; give it {' or '.join(map(str, dict.fromkeys(allowed)))}")


def _not_finite(what: str) -> InputError:
    return InputError(f"{what}: has a NaN or an infinity; give finite numbers")


def checked(what: str, values: Values, *shapes: Shape) -> Floats:
    """The values as finite numbers on the host, if they have one of these shapes."""
    try:
        found = np.asarray(values.numpy() if isinstance(values, wp.array) else values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what}: is no array of numbers; give one of shape {shapes[0]}") from None
    _check_shape(what, found.shape, shapes)
    if not np.isfinite(found).all():
        raise _not_finite(what)
    return found


def shape_of(values: Values) -> Shape:
    """The shape as NumPy would give it, in which a vector adds an axis. It is empty for what is no array."""
    if isinstance(values, wp.array):
        return (*values.shape, *getattr(values.dtype, "_shape_", ()))
    try:
        return np.shape(values)
    except ValueError:
        return ()


def scalar_type(values: wp.array) -> type:
    return getattr(values.dtype, "_wp_scalar_type_", values.dtype)


@dataclass(frozen=True)
class Staged:
    numbers: wp.array  # float64 and flat; the next input with the same name overwrites them
    least: float
    greatest: float


def _new_buffer(_name: str, size: int) -> tuple[wp.array, Callable[[np.ndarray], None]]:
    numbers = wp.zeros(size, wp.float64)
    return numbers, writer(numbers)


class Inputs:
    """A Warp array stays on the device. Only its least and its greatest number are read back, to check it."""

    def __init__(self) -> None:
        self._extent = wp.zeros(2, wp.float64)
        self._read_extent, self._write_extent = reader(self._extent), writer(self._extent)
        self._buffer = lru_cache(KEPT_BUFFERS)(_new_buffer)

    def stage(self, what: str, values: Values, *shapes: Shape) -> Staged:
        """`values` have one of these shapes, and are repeated to fill the last, which ends as each other one does."""
        numbers, write = self._buffer(what, math.prod(shapes[-1]))
        if isinstance(values, wp.array) and self._stage_on_device(what, values, shapes, numbers):
            least, greatest = self._read_extent().tolist()
            if not math.isfinite(greatest - least):
                raise _not_finite(what)
            return Staged(numbers, least, greatest)
        found = checked(what, values, *shapes)
        write(np.broadcast_to(found, shapes[-1]).ravel())
        return Staged(numbers, float(found.min()), float(found.max()))

    def _stage_on_device(self, what: str, values: wp.array, shapes: tuple[Shape, ...], numbers: wp.array) -> bool:
        """Returns False, having done nothing, if the numbers are of an unusual type."""
        from warpsim.kernels.control import inputs  # late, since defining kernels takes time

        if scalar_type(values) not in inputs.SCALARS:
            return False
        _check_shape(what, shape_of(values), shapes)
        flat = values.contiguous().to(numbers.device).view(scalar_type(values)).flatten()
        self._write_extent(np.array([np.inf, -np.inf]))
        launch(inputs.stage, len(numbers), [flat, numbers, self._extent])
        return True
