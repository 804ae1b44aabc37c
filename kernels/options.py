"""How the kernels are compiled."""

import platform
from pathlib import Path

import warp as wp

# LLVM prefers 256-bit vectors even where 512 exist; the wider ones nearly halve the cost of the element kernels.
# Multiplications fuse with additions, as they do under CUDA.
X86_FLAGS = " -mprefer-vector-width=512 -ffp-contract=fast" * (platform.machine() in ("x86_64", "AMD64"))

IF_GPU = "#if defined(__CUDA_ARCH__) || defined(WARPSIM_EMULATED)"  # opens a snippet's branch
MODULES = [f"{__package__}.{file.parent.name}.{file.stem}" for file in Path(__file__).parent.glob("*/*.py")]

emulating_gpu = False


def compile_for(emulated_gpu: bool, more_flags: str = "") -> None:
    """If so, worlds that are made from now on take a GPU's launch shapes, solvers and snippets on the CPU."""
    global emulating_gpu
    emulating_gpu = emulated_gpu
    flags = "-march=native" + X86_FLAGS + " -DWARPSIM_EMULATED" * emulated_gpu + more_flags
    for module in MODULES:
        wp.set_module_options({"enable_backward": False, "cpu_compiler_flags": flags}, module)
