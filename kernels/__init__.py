"""Device code: a package for each of the host's. Every kernel runs on CUDA and on the CPU."""

from warpsim.kernels.options import compile_for

compile_for(emulated_gpu=False)
