"""Device code: a module per job. Every kernel runs on CUDA and on the CPU."""

import platform

# LLVM prefers 256-bit vectors even where 512 exist; the wider ones nearly halve the cost of the element kernels.
# Multiplications fuse with additions, as they do under CUDA.
_X86 = {"cpu_compiler_flags": "-march=native -mprefer-vector-width=512 -ffp-contract=fast"}

MODULE_OPTIONS = {"enable_backward": False} | (_X86 if platform.machine() in ("x86_64", "AMD64") else {})
