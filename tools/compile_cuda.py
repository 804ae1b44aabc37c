"""Compile every kernel module for CUDA. It needs no GPU and no driver."""

import importlib
import pkgutil
import sys
import tempfile
from pathlib import Path

import warp as wp

import warpsim.kernels
from warpsim.device import find_device

ARCHITECTURE = 86


def main() -> int:
    find_device("cpu")
    for found in pkgutil.iter_modules(warpsim.kernels.__path__, "warpsim.kernels."):
        module = importlib.import_module(found.name)
        kernels = [k for k in vars(module).values() if isinstance(k, wp.Kernel) and k.module.name == found.name]
        if not kernels:
            continue
        with tempfile.TemporaryDirectory() as folder:
            wp.compile_aot_module(module, arch=[ARCHITECTURE], use_ptx=False, module_dir=folder)
            size = sum(path.stat().st_size for path in Path(folder).rglob("*.cubin"))
        print(f"{found.name}: {len(kernels)} kernels, {size // 1024} kB for sm_{ARCHITECTURE}", flush=True)
        if not size:
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
