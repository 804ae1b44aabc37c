"""Device code: a module per job. Every kernel runs on CUDA and on the CPU."""

import platform

# LLVM prefers 256-bit vectors even where 512 exist; the wider ones nearly halve the cost of the element kernels.
_WIDE_VECTORS = {"cpu_compiler_flags": "-march=native -mprefer-vector-width=512"}

MODULE_OPTIONS = {"enable_backward": False} | (_WIDE_VECTORS if platform.machine() in ("x86_64", "AMD64") else {})
