"""Projective dynamics read as a quasi-Newton method (Li, Liu and Kavan; Liu, Bouaziz and Kavan)."""

from warpsim.methods.projective.method import ProjectiveMethod

prepare = ProjectiveMethod
