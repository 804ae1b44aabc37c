"""What can go wrong, and the channel for what the user should know but need not fix."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_listeners: list[list[str]] = []


def notice(message: str) -> None:
    for heard in _listeners:
        heard.append(message)
    logging.getLogger("warpsim").warning(message)


@contextmanager
def notices_heard() -> Iterator[list[str]]:
    """Those given within, whatever the logger does with them."""
    _listeners.append([])
    try:
        yield _listeners[-1]
    finally:
        _listeners.pop()


class InputError(ValueError):
    """A file, a scene or an option is wrong. The message names it and the cure."""


class SimulationError(RuntimeError):
    """A body's state stopped being finite."""

    def __init__(self, fault: str, frame: int, cure: str, body: str | None = None) -> None:
        super().__init__(f"{fault} at frame {frame}; {cure}")
        self.body = body
        self.frame = frame
        self.kept: Path | None = None  # where `run` saved the frames before it


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the file in which the frames so far were `kept`."""

    def __init__(self, kept: Path) -> None:
        super().__init__()
        self.kept = kept


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put `subject` (a file or a key) in front of any InputError raised within."""
    try:
        yield
    except InputError as error:
        if not subject:
            raise
        raise InputError(f"{subject}: {error}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest choice to a misspelt word, or else all of them."""
    known = list(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(known)}"
