"""A running simulation: its clock, its steps, its controls and its sensors."""

from warpsim.world.rollout.rollout import Rollout
from warpsim.world.snapshot import Snapshot
from warpsim.world.world import World

__all__ = ["Rollout", "Snapshot", "World"]
