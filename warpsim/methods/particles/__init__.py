"""Oriented particles with as-rigid-as-possible bonds (Choi and Lee)."""

from warpsim.methods.particles.method import ParticleMethod

prepare = ParticleMethod
