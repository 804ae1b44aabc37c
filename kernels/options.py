"""How the kernels are compiled."""

import platform
from collections.abc import Iterable
from pathlib import Path

import warp as wp

# LLVM prefers 256-bit vectors even where 512 exist; the wider ones nearly halve the cost of the element kernels.
# Multiplications fuse with additions, as they do under CUDA.
X86_FLAGS = " -mprefer-vector-width=512 -ffp-contract=fast" * (platform.machine() in ("x86_64", "AMD64"))

IF_GPU = "#if defined(__CUDA_ARCH__) || defined(WARPSIM_EMULATED)"  # opens a snippet's branch
MODULES = [f"{__package__}.{file.parent.name}.{file.stem}" for file in Path(__file__).parent.glob("*/*.py")]

# Warp counts a negative index from the end, and multiplies each index by a stride, which costs the CPU a tenth of a
# step. These overloads do neither. So an array of one dimension must be contiguous, which `check_contiguous` asserts,
# and no index may be negative, at which the emulated GPU stops.
PLAINLY_INDEXED = "collision", "explicit", "cloth", "fem", "forces", "particles", "reduced"  # packages
PLAIN_INDEXING = """
namespace wp {
template <typename T> inline T* address(const array_t<T>& values, int index) {
#if defined(WARPSIM_EMULATED)
    if (index < 0) __builtin_trap();
#endif
    return values.data + index;
}
template <typename T> inline void array_store(const array_t<T>& values, int index, T value) {
    *address(values, index) = value;
}
""" + "".join(
    f"template <typename T> inline T {atomic}(const array_t<T>& values, int index, T value) {{"
    f" return {atomic}(address(values, index), value); }}\n"
    for atomic in ("atomic_add", "atomic_max", "atomic_exch")
) + "}"  # fmt: skip

emulating_gpu = False


def compile_for(emulated_gpu: bool, more_flags: str = "") -> None:
    """If so, worlds that are made from now on take a GPU's launch shapes, solvers and snippets on the CPU."""
    global emulating_gpu
    emulating_gpu = emulated_gpu
    flags = "-march=native" + X86_FLAGS + " -DWARPSIM_EMULATED" * emulated_gpu + more_flags
    for module in MODULES:
        build = wp.ModuleBuildOptions(extra_cpu_preamble=PLAIN_INDEXING * (module.split(".")[-2] in PLAINLY_INDEXED))
        options = {"enable_backward": False, "cpu_compiler_flags": flags, "extra_build_options": build}
        wp.set_module_options(options, module)


def check_contiguous(arguments: Iterable[object]) -> None:
    """For what a kernel is given, directly or in a struct."""
    for given in arguments:
        assert not isinstance(given, wp.array) or given.ndim > 1 or given.is_contiguous, "copy it with contiguous()"
