"""One step of all methods and of the contact between them: as small explicit steps, or as one implicit one."""

from warpsim.stepper.base import Stepper
from warpsim.stepper.choice import new_stepper

__all__ = ["Stepper", "new_stepper"]
