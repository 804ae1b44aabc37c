"""A running simulation: its clock, its steps, its controls and its sensors."""

from warpsim.world.world import Snapshot, World

__all__ = ["Snapshot", "World"]
