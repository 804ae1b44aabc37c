"""Hair: guides as elastic rods that bend and twist, each clamped at its root."""

from warpsim.methods.hair.method import HairMethod

prepare = HairMethod
