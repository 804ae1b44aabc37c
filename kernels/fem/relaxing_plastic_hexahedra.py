"""The kernels of kernels.fem.small_steps for hexahedra that yield."""

from warpsim.kernels.fem import plastic_hexahedra
from warpsim.kernels.fem.small_steps import small_step_kernels

evaluate, scatter = small_step_kernels(__name__, plastic_hexahedra)
