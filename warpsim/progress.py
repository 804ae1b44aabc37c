"""How far a long stage of preparation has come, for whoever shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tell_progress(doing: str, done: int, total: int) -> None:
    if listener := _listener.get():
        listener(doing, done, total)


@contextmanager
def progress_heard(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
