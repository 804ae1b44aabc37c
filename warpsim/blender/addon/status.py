"""What the panel tells of the last bake. None of it is saved in the file."""

from dataclasses import dataclass, field


class Refusal(Exception):
    """One sentence for the artist, which names the object and the cure."""


@dataclass
class Status:
    stage: str = ""  # empty unless a bake is running
    share: float = 0.0
    notes: list[str] = field(default_factory=list)
    outcome: str = ""
    failed: bool = False

    def clear(self) -> None:
        vars(self).update(vars(Status()))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def end(self, outcome: str, failed: bool = False) -> None:
        self.stage, self.outcome, self.failed = "", outcome, failed


status = Status()
