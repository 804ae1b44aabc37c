"""What can go wrong, and the channel for what the user should know but need not fix."""

import difflib
import logging
import os
import reprlib
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from types import UnionType

_listeners: list[list[str]] = []
_withheld: list[bool] = []


def notice(message: str) -> None:
    for heard in _listeners:
        heard.append(message)
    if not _withheld:
        logging.getLogger("warpsim").warning(message)


@contextmanager
def notices_withheld() -> Iterator[None]:
    """For work that is done a second time."""
    _withheld.append(True)
    try:
        yield
    finally:
        _withheld.pop()


@contextmanager
def notices_heard() -> Iterator[list[str]]:
    """Those given within, whatever the logger does with them."""
    _listeners.append([])
    try:
        yield _listeners[-1]
    finally:
        _listeners.pop()


@contextmanager
def native_errors_captured() -> Iterator[list[str]]:
    """Collect what native code writes to standard error; the list is filled on leaving."""
    lines: list[str] = []
    sys.stderr.flush()
    original = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(original, 2)
            os.close(original)
            sink.seek(0)
            lines += sink.read().decode(errors="replace").splitlines()


class InputError(ValueError):
    """A file, a scene or an option is wrong. The message names it and the cure."""


class SimulationError(RuntimeError):
    """A body's state stopped being finite, or it has no equilibrium to settle in."""

    def __init__(self, fault: str, frame: int, cure: str, body: str | None = None) -> None:
        super().__init__(f"{fault} at frame {frame}; {cure}")
        self.body = body
        self.frame = frame
        self.kept: Path | None = None  # where `run` saved the frames before it


class OutOfMemory(MemoryError, RuntimeError):
    """A device is full. The message has the cure."""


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


def whole_number(what: str, value: object, least: int) -> int:
    """An argument of the Python API. NumPy's integers count, and True does not."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what}: is {value!r}; give a whole number from {least} up")
    return int(value)


def check_type(what: str, value: object, kind: type | UnionType, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{what}: is {reprlib.repr(value)}; give {wanted}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest choice to a misspelt word, or else all of them."""
    known = list(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(known)}"
