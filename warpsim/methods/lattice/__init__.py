"""Skeleton-driven dynamic deformation on a coarse control lattice (Capell, Green, Curless, Duchamp and Popović)."""

from warpsim.methods.lattice.method import LatticeMethod

prepare = LatticeMethod
