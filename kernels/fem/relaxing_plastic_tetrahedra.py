"""The kernels of kernels.fem.small_steps for tetrahedra that yield."""

from warpsim.kernels.fem import plastic_tetrahedra
from warpsim.kernels.fem.small_steps import small_step_kernels

evaluate, scatter = small_step_kernels(__name__, plastic_tetrahedra)
