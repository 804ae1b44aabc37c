"""The integrator and the minimiser."""
