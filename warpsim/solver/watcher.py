"""The moments in an implicit step at which something else may launch kernels, as a rollout's tape does."""


class StepWatcher:
    """It does nothing."""

    def smooth_step_solved(self) -> None:
        """The contacts are still the persistent ones. The step may yet be taken back."""

    def step_solved(self) -> None:
        """The step stands, and has yet to change the methods' motion."""
