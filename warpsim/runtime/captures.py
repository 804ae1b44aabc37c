"""Recording a graph is process-wide: it would swallow the launches of a world that another thread is stepping."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_changed = threading.Condition()
_stepping: set[int] = set()  # threads
_recording: list[int] = []  # at most one thread


@contextmanager
def while_none_records() -> Iterator[None]:
    """Any number of threads may be within at once."""
    thread = threading.get_ident()
    with _changed:
        _changed.wait_for(lambda: not _recording)
        _stepping.add(thread)
    try:
        yield
    finally:
        with _changed:
            _stepping.discard(thread)
            _changed.notify_all()


@contextmanager
def while_none_steps() -> Iterator[None]:
    """One thread at a time. If it is stepping itself, it lets others record while it waits."""
    thread = threading.get_ident()
    with _changed:
        this_thread = _stepping & {thread}
        _stepping.difference_update(this_thread)
        _changed.notify_all()
        _changed.wait_for(lambda: not _recording)
        _recording.append(thread)
    try:
        with _changed:
            _changed.wait_for(lambda: not _stepping)
        yield
    finally:
        with _changed:
            _recording.clear()
            _stepping.update(this_thread)
            _changed.notify_all()
