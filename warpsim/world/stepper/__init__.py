"""One step of all methods and of the contact between them: as small explicit steps, or as one implicit one."""

from warpsim.world.stepper.base import Stepper
from warpsim.world.stepper.choice import new_stepper

__all__ = ["Stepper", "new_stepper"]
