"""A GPU's code path on the CPU, with each launch's threads taken last to first."""

from warp._src import codegen

from warpsim.kernels import options

FORWARD = codegen.cpu_module_template_forward
BACKWARD = FORWARD.replace("task_index, &args)", "0 + (bounds.size - 1 - task_index), &args)").replace(
    "(size_t)0 + ", ""
)
assert BACKWARD.count("bounds.size - 1 - task_index") == 2, "Warp's loop over threads has changed"


def emulate_gpu(emulated):
    """Switching loads every kernel again, so it is left as it is until a test needs the other."""
    if emulated != options.emulating_gpu:
        codegen.cpu_module_template_forward = BACKWARD if emulated else FORWARD
        options.compile_for(emulated, " -DBACKWARD" * emulated)  # the flag only keeps Warp's cache apart
