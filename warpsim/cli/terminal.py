"""Messages, progress and tables. What users wrote is never read as markup."""

import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from warpsim.progress import progress_heard

_messages = Console(stderr=True)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
    """One line on standard error."""
    _messages.print(Text(_printable(message)), soft_wrap=True)


class NoticeHandler(logging.Handler):
    """Says each distinct notice once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._said:
            self._said.add(record.getMessage())
            say(f"note: {record.getMessage()}")


@contextmanager
def progress(frames: int, doing: str) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and silence in a log. Call the result with the number of frames done."""
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=_messages, transient=True, disable=not _messages.is_terminal) as bar:
        task = bar.add_task("preparing", total=None)

        def show(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, total=total, completed=done)

        with progress_heard(show):
            yield lambda done: show(doing, done, frames)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """A render farm stops a job with SIGTERM, which should end it as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def print_table(rows: Iterable[Iterable[object]]) -> None:
    """On standard output. Outside a terminal no cell is wrapped."""
    table = Table.grid(padding=(0, 2))
    for row in rows:
        table.add_row(*(Text(_printable(str(cell)), overflow="fold") for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 10_000
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
