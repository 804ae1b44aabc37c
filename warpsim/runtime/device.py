"""Moving host arrays to the current device, and replaying launches on it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.kernels.options import check_contiguous
from warpsim.runtime.captures import while_none_steps

Struct = TypeVar("Struct")


def repeatable(launches: Callable[[], None], as_graph: bool) -> Callable[[], None]:
    """The same launches on the device that is current now: replayed as a graph, or else from Python."""
    if not as_graph:
        return partial(_launch_on, wp.get_device(), launches)
    with while_none_steps(), wp.ScopedCapture(force_module_load=False) as capture:
        launches()
    return partial(wp.capture_launch, capture.graph)


def _launch_on(device: wp.Device, launches: Callable[[], None]) -> None:
    with wp.ScopedDevice(device):
        launches()


def reader(array: wp.array) -> Callable[[], np.ndarray]:
    """`array.numpy`, for what is read after every frame: on the CPU one view serves for good."""
    view = array.numpy()
    return (lambda: view) if wp.get_device(array.device).is_cpu else array.numpy


def writer(array: wp.array) -> Callable[[np.ndarray], None]:
    """`array.assign`, for what is written before every frame."""
    return partial(np.copyto, array.numpy()) if wp.get_device(array.device).is_cpu else array.assign


def upload(values: ArrayLike, dtype: type) -> wp.array:
    """A new array on the current device. Values beyond float32 become infinite, which the step then reports."""
    with np.errstate(over="ignore"):
        return wp.array(np.ascontiguousarray(values), dtype=dtype)


def view(array: wp.array, bounds: np.ndarray) -> wp.array:
    """Its rows from the first bound to the second."""
    return array[int(bounds[0]) : int(bounds[1])] if bounds[1] > bounds[0] else wp.zeros(0, array.dtype)


def assign_saved(array: wp.array, saved: np.ndarray) -> None:
    """A struct's fields are matched by their order, since the release that saved them may have named them otherwise."""
    struct: Any = array.dtype
    array.assign(saved.astype(struct.numpy_dtype()) if saved.dtype.names else saved)


def put_rows(array: wp.array, rows: np.ndarray | slice | tuple[slice, ...], values: ArrayLike) -> None:
    host = array.numpy()
    host[rows] = values
    array.assign(host)


def upload_records(struct: Any, **columns: ArrayLike) -> wp.array:
    """An array of a Warp struct from one host array per field."""
    records = np.zeros(len(np.asarray(next(iter(columns.values())))), struct.numpy_dtype())
    for field, column in columns.items():
        records[field] = column
    return wp.array(records, dtype=struct)


def assemble(struct: type[Struct], **fields: object) -> Struct:
    """An instance of a Warp struct with every field given."""
    check_contiguous(fields.values())
    instance = struct()
    for field in vars(struct)["vars"]:
        setattr(instance, field, fields.pop(field))
    assert not fields, f"unknown fields {list(fields)}"
    return instance


def stored(instance: Any) -> wp.array:
    """A struct as an array of one, for a kernel whose parameters would else pass the 4,096 bytes that every GPU takes.
    Later changes of its fields are not seen, and the caller must keep it alive.
    """
    return wp.array([instance], dtype=instance._cls)


def zeros(shape: int | tuple[int, ...], dtype: Any, *names: str) -> dict[str, wp.array]:
    """A zeroed array for each name, to hand to `assemble`."""
    return {name: wp.zeros(shape, dtype) for name in names}


def upload_rows(struct: Any, rows: Sequence[tuple[object, ...]]) -> wp.array:
    """An array of a Warp struct, from a tuple of all fields for each."""
    return wp.array(np.array(rows, struct.numpy_dtype()), dtype=struct) if rows else wp.zeros(0, struct)
