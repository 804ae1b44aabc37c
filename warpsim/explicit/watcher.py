"""The moments in small steps at which something else may launch kernels of its own, as the tape of a rollout does."""


class SubstepWatcher:
    """It does nothing."""

    def step_begun(self) -> None:
        """The nodes are loaded, and have made their first drift."""

    def before_forces(self) -> None: ...

    def forces_added(self) -> None:
        """The kick has yet to use them."""

    def impulses_begun(self, reused: bool) -> None:
        """Each contact has the impulse that it starts from."""

    def impulses_relaxed(self) -> None:
        """An iteration's impulses have yet to be applied."""

    def impulses_solved(self) -> None:
        """The drift has yet to follow."""

    def contacts_served(self) -> None:
        """The contacts that were last found have served their last substep."""

    def step_finished(self) -> None: ...
