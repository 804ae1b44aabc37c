"""The kernels of kernels.fem.small_steps for hexahedra."""

from warpsim.kernels.fem import hexahedra
from warpsim.kernels.fem.small_steps import small_step_kernels

evaluate, scatter = small_step_kernels(__name__, hexahedra)
