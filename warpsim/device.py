"""Starting Warp, choosing a device, and moving host arrays to it."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.errors import InputError


@contextmanager
def native_errors_captured() -> Iterator[list[str]]:
    """Collect what native code writes to standard error; the list is filled on leaving."""
    lines: list[str] = []
    sys.stderr.flush()
    original = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(original, 2)
            os.close(original)
            sink.seek(0)
            lines += sink.read().decode(errors="replace").splitlines()


def find_device(name: str | None = None) -> wp.Device:
    """The named device, or the first GPU if there is one, or the CPU. Warp starts without its banner."""
    if wp.config.log_level == wp.LOG_INFO:
        wp.config.log_level = wp.LOG_WARNING
    with native_errors_captured() as lines:
        wp.init()
    for line in lines:
        if "CUDA driver" not in line:  # having no GPU is no fault
            print(line, file=sys.stderr)

    if name is None:
        return wp.get_preferred_device()
    present = [str(device) for device in wp.get_devices()] + ["cuda"] * wp.is_cuda_available()
    if name.lower() in present:
        return wp.get_device(name.lower())
    if name.lower().startswith("cuda") and not wp.is_cuda_available():
        raise InputError(f"device '{name}': no NVIDIA GPU with a CUDA driver was found; use --device cpu")
    raise InputError(f"device '{name}' does not exist; use one of: {', '.join(present)}")


def repeatable(launches: Callable[[], None], as_graph: bool) -> Callable[[], None]:
    """The same launches on the device that is current now: replayed as a graph, or else from Python."""
    if not as_graph:
        return partial(_launch_on, wp.get_device(), launches)
    with wp.ScopedCapture(force_module_load=False) as capture:
        launches()
    return partial(wp.capture_launch, capture.graph)


def _launch_on(device: wp.Device, launches: Callable[[], None]) -> None:
    with wp.ScopedDevice(device):
        launches()


def reader(array: wp.array) -> Callable[[], np.ndarray]:
    """`array.numpy`, for what is read after every frame: on the CPU one view serves for good."""
    view = array.numpy()
    return (lambda: view) if wp.get_device(array.device).is_cpu else array.numpy


def upload(values: ArrayLike, dtype: Any) -> wp.array:
    """A new array on the current device. Values beyond float32 become infinite, which the step then reports."""
    with np.errstate(over="ignore"):
        return wp.array(np.ascontiguousarray(values), dtype=dtype)


def upload_records(struct: Any, **columns: ArrayLike) -> wp.array:
    """An array of a Warp struct from one host array per field."""
    records = np.zeros(len(np.asarray(next(iter(columns.values())))), struct.numpy_dtype())
    for field, column in columns.items():
        records[field] = column
    return wp.array(records, dtype=struct)


def assemble(struct: Any, **fields: Any) -> Any:
    """An instance of a Warp struct with every field given."""
    instance = struct()
    for field in struct.vars:
        setattr(instance, field, fields.pop(field))
    assert not fields, f"unknown fields {list(fields)}"
    return instance


def zeros(shape: int | tuple[int, ...], dtype: Any, *names: str) -> dict[str, wp.array]:
    """A zeroed array for each name, to hand to `assemble`."""
    return {name: wp.zeros(shape, dtype) for name in names}


def strided_threads(items: int) -> int:
    """For a kernel that loops over a list whose length only the device knows."""
    return 1 if wp.get_device().is_cpu else max(min(items, 2**16), 1)
