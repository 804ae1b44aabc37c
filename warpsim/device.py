"""Starting Warp, choosing a device, and moving host arrays to it."""

import ctypes
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.captures import while_none_steps
from warpsim.errors import InputError, notice

Struct = TypeVar("Struct")

# An estimate. An iteration is some 45 graph nodes of 3 us, and 0.1 us for each node on two cores; this is a safe side.
FEWEST_GPU_NODES = 5000
FIRST_DRIVER = {12: "driver R525 or later", 13: "driver R580 or later"}  # by CUDA's major version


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
    """The named device, or that in WARPSIM_DEVICE, or the first GPU, or the CPU. Warp starts without its banner."""
    if wp.config.log_level == wp.LOG_INFO:
        wp.config.log_level = wp.LOG_WARNING
    with native_errors_captured() as lines:
        wp.init()
    for line in lines:
        if line.strip() and not re.search("CUDA driver|Warp.*Warning:\\s*$|installation.html", line):
            print(line, file=sys.stderr)  # the driver has a message of our own

    name = name or os.environ.get("WARPSIM_DEVICE")
    if not name:
        return wp.get_preferred_device()
    present = [str(device) for device in wp.get_devices()] + ["cuda"] * wp.is_cuda_available()
    if name.lower() in present:
        return wp.get_device(name.lower())
    if name.lower().startswith("cuda") and not wp.is_cuda_available():
        fault = old_driver()
        cure = f"{fault}, or use" if fault else "no NVIDIA GPU with a CUDA driver was found; use"
        raise InputError(f"device '{name}': {cure} --device cpu")
    raise InputError(f"device '{name}' does not exist; use one of: {', '.join(present)}")


def old_driver() -> str | None:
    """What to tell a user whose NVIDIA driver Warp cannot use. It is asked directly: Warp hides a very old one."""
    version, needed = ctypes.c_int(), (wp.get_cuda_toolkit_version() or (0,))[0]
    with suppress(OSError, AttributeError):
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    if not 0 < version.value < 1000 * needed:
        return None
    found = f"the NVIDIA driver has CUDA {version.value // 1000}.{version.value % 1000 // 10}, and {needed}.0 is needed"
    return f"{found}; install {FIRST_DRIVER.get(needed, 'a newer driver')}"


def choose_device(name: str | None, nodes: float) -> tuple[wp.Device, str]:
    """For a scene of about so many nodes; and why, if there was a choice."""
    device = find_device(name)
    if name or os.environ.get("WARPSIM_DEVICE"):
        return device, ""
    if device.is_cpu:
        if fault := old_driver():
            notice(f"running on the CPU, since {fault}")
        return device, "no GPU was found" if not fault else "the NVIDIA driver is too old"
    size = f"about {float(f'{nodes:.2g}'):,.0f} nodes"
    if nodes < FEWEST_GPU_NODES:
        return wp.get_device("cpu"), f"{size} are too few for a GPU"
    return device, f"{size} are enough for a GPU"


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
    instance = struct()
    for field in vars(struct)["vars"]:
        setattr(instance, field, fields.pop(field))
    assert not fields, f"unknown fields {list(fields)}"
    return instance


def zeros(shape: int | tuple[int, ...], dtype: Any, *names: str) -> dict[str, wp.array]:
    """A zeroed array for each name, to hand to `assemble`."""
    return {name: wp.zeros(shape, dtype) for name in names}


def upload_rows(struct: Any, rows: Sequence[tuple[object, ...]]) -> wp.array:
    """An array of a Warp struct, from a tuple of all fields for each."""
    return wp.array(np.array(rows, struct.numpy_dtype()), dtype=struct) if rows else wp.zeros(0, struct)


def scrub(owner: object) -> None:
    """Make finite every array that it holds, however deeply. Scratch is cleared by a factor of 0, which keeps a NaN."""
    waiting, seen = [owner], set()
    while waiting:
        own = waiting.pop()
        if id(own) in seen:
            continue
        seen.add(id(own))
        if isinstance(own, wp.array) and own.size:
            _make_finite(host := own.numpy())
            own.assign(host)
        elif isinstance(own, list | tuple | dict):
            waiting += own.values() if isinstance(own, dict) else own
        elif type(own).__module__.startswith(("warpsim.", "warp._src.codegen")) and not callable(own):
            waiting += getattr(own, "__dict__", {}).values()


def _make_finite(values: np.ndarray) -> None:
    for name in values.dtype.names or ():
        _make_finite(values[name])
    if values.dtype.kind == "f":
        np.nan_to_num(values, copy=False)
