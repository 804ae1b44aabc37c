"""Compile every kernel module for CUDA, within budgets of stack, spills and parameters. It needs no GPU or driver."""

import importlib
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import distributions
from multiprocessing import get_context
from pathlib import Path

import warp as wp

from warpsim.kernels.core.launches import BLOCK_DIM
from warpsim.kernels.options import MODULES
from warpsim.runtime.hardware import find_device

ARCHITECTURES = 75, 86, 120
MOST_STACK, MOST_SPILLED = 6144, 64  # bytes; the narrow phase comes near both, and no other kernel spills
MOST_PARAMETERS = 4096  # bytes


def find_ptxas() -> str:
    """That of the `lint` extra. One on the PATH may be older than Warp's PTX."""
    files = (file for own in distributions(name="nvidia-cuda-nvcc") for file in own.files or ())
    found = next((str(file.locate()) for file in files if file.stem == "ptxas"), None)
    return found or sys.exit("ptxas was not found; install the lint extra")


def demands(ptx: Path, architecture: int) -> dict[str, tuple[int, int]]:
    """Each function's bytes of stack and of spills."""
    command = [find_ptxas(), "-v", f"-arch=sm_{architecture}", ptx, "-o", ptx.with_suffix(".cubin")]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    found = re.findall(r"properties for (\S+)\s+(\d+) bytes stack frame, (\d+) bytes spill stores", log)
    assert found, log
    return {name: (int(stack), int(spilled)) for name, stack, spilled in found}


def parameter_bytes(ptx: str) -> dict[str, int]:
    """Of each kernel, each parameter rounded up to 8."""

    def size(bits: str, count: str) -> int:
        return -(-int(bits) * int(count or 1) // 64) * 8

    return {
        name: sum(size(*own) for own in re.findall(r"\.[busf](\d+) [^\[,]*(?:\[(\d+)\])?", parameters))
        for name, parameters in re.findall(r"\.entry (\w+)\(([^)]*)\)", ptx)
    }


def faults_of(name: str) -> list[str]:
    find_device("cpu")
    module = importlib.import_module(name)
    if not any(isinstance(own, wp.Kernel) and own.module.name == name for own in vars(module).values()):
        return []
    wp.set_module_options({"block_dim": BLOCK_DIM}, module)
    with tempfile.TemporaryDirectory() as folder:
        wp.compile_aot_module(module, arch=[min(ARCHITECTURES)], use_ptx=True, module_dir=folder)
        (ptx,) = Path(folder).rglob("*.ptx")
        found = {(own, key): value for own in ARCHITECTURES for key, value in demands(ptx, own).items()}
        parameters = parameter_bytes(ptx.read_text(encoding="utf-8"))
    stack, spilled = (max(own) for own in zip(*found.values(), strict=True))
    print(f"{name}: stack {stack}, spills {spilled}, parameters {max(parameters.values())}", flush=True)
    return [
        f"{name}: {kernel} has {size} bytes of parameters"
        for kernel, size in parameters.items()
        if size > MOST_PARAMETERS
    ] + [
        f"{name}: {function} has {stack} bytes of stack and spills {spilled} on sm_{architecture}"
        for (architecture, function), (stack, spilled) in found.items()
        if stack > MOST_STACK or spilled > MOST_SPILLED
    ]


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        faults = [fault for own in pool.map(faults_of, MODULES) for fault in own]
    sys.exit("\n".join(faults) or 0)
