"""Starting Warp, choosing a device, and explaining what is wrong with one."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import warp as wp

from warpsim.errors import InputError, OutOfMemory, check_type, native_errors_captured, notice

# An estimate. An iteration is some 45 graph nodes of 3 us, and 0.1 us for each node on two cores; this is a safe side.
FEWEST_GPU_NODES = 5000
FIRST_DRIVER = {12: "driver R525 or later", 13: "driver R580 or later"}  # by CUDA's major version
FIRST_ARCHITECTURE = 75  # that CUDA 13 compiles for
_SMALLER = "lower the bodies' 'resolution' or 'count'"
MACHINE_IS_FULL = f"the machine ran out of memory; {_SMALLER}"
GPU_IS_FULL = f"the GPU ran out of memory; close what else uses it, {_SMALLER}, or use --device cpu"


def start_warp() -> None:
    """Without its banner."""
    if wp.config.log_level == wp.LOG_INFO:
        wp.config.log_level = wp.LOG_WARNING
    with native_errors_captured() as lines:
        wp.init()
    for line in lines:
        if line.strip() and not re.search("CUDA driver|Warp.*Warning:\\s*$|installation.html", line):
            print(line, file=sys.stderr)  # the driver has a message of our own


def usable_gpus() -> list[wp.Device]:
    start_warp()
    return [device for device in wp.get_devices() if device.is_cuda and not _old_card(device)]


def named_device(name: str | wp.Device | None) -> str | None:
    """What was asked for, here or by WARPSIM_DEVICE."""
    check_type("device", name, str | wp.Device | None, "a name, such as 'cpu', 'cuda' or 'cuda:1'")
    return str(name or os.environ.get("WARPSIM_DEVICE") or "").lower() or None


def find_device(name: str | None = None) -> wp.Device:
    """The named device, or that in WARPSIM_DEVICE, or the first GPU that can be used, or the CPU."""
    name, gpus = named_device(name), usable_gpus()
    if gpus and name in (None, "cuda"):
        return gpus[0]
    present = {str(device): device for device in wp.get_devices()}
    if name is None or name == "cpu":
        return present["cpu"]
    if name.startswith("cuda") and not gpus:
        fault = _gpu_fault()
        cure = f"{fault}, or use" if fault else "no NVIDIA GPU with a CUDA driver was found; use"
        raise InputError(f"device '{name}': {cure} --device cpu")
    usable = ", ".join(["cpu", *map(str, gpus), *["cuda"] * bool(gpus)])
    if name not in present:
        raise InputError(f"device '{name}' does not exist; use one of: {usable}")
    if fault := _old_card(present[name]):
        raise InputError(f"device '{name}': {fault}; use one of: {usable}")
    return present[name]


def _old_card(gpu: wp.Device) -> str | None:
    """Warp lists it, and then fails at the first kernel."""
    first = min(wp.get_cuda_supported_archs(), default=FIRST_ARCHITECTURE)
    return f"the {gpu.name} is sm_{gpu.arch}, and sm_{first} is needed" if 0 < gpu.arch < first else None


def _gpu_fault() -> str | None:
    """Why no GPU can be used, if there is one; with the cure."""
    cards = [fault for device in wp.get_devices() if device.is_cuda and (fault := _old_card(device))]
    return f"{cards[0]}; fit a newer card" if cards else _old_driver()


def _old_driver() -> str | None:
    """What to tell a user whose NVIDIA driver Warp cannot use. It is asked directly: Warp hides a very old one."""
    version, needed = ctypes.c_int(), (wp.get_cuda_toolkit_version() or (0,))[0]
    with suppress(OSError, AttributeError):
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    if not 0 < version.value < 1000 * needed:
        return None
    found = f"the NVIDIA driver has CUDA {version.value // 1000}.{version.value % 1000 // 10}, and {needed}.0 is needed"
    return f"{found}; install {FIRST_DRIVER.get(needed, 'a newer driver')}"


def choose_device(name: str | None, nodes: float, threads: int | None = None) -> tuple[wp.Device, str]:
    """For a scene of about so many nodes; and why, if there was a choice."""
    if named_device(name):
        return find_device(name), ""
    gpus, cpu = usable_gpus(), wp.get_device("cpu")
    if not gpus:
        if (fault := _gpu_fault()) and threads is None:
            notice(f"running on the CPU, since {fault}")
        lacking = "the GPU is too old" if any(device.is_cuda for device in wp.get_devices()) else None
        return cpu, lacking or ("the NVIDIA driver is too old" if fault else "no GPU was found")
    if threads is not None:
        return cpu, "threads were asked for"
    size = f"about {float(f'{nodes:.2g}'):,.0f} nodes"
    if nodes < FEWEST_GPU_NODES:
        return cpu, f"{size} are too few for a GPU"
    return gpus[0], f"{size} are enough for a GPU"


@contextmanager
def memory_explained() -> Iterator[None]:
    """Warp raises a plain RuntimeError when a device is full."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error, OutOfMemory) or not re.search("(?i)failed to allocate|out of memory", str(error)):
            raise
        raise OutOfMemory(GPU_IS_FULL if "cuda" in str(error).lower() else MACHINE_IS_FULL) from error
