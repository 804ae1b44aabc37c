"""Telling when a scene's files have been saved."""

from collections.abc import Iterable
from pathlib import Path


class FileWatcher:
    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = list(paths)
        self._opened = self._last_seen = self._stamps()

    def _stamps(self) -> list[tuple[int, int] | None]:
        return [_stamp(path) for path in self._paths]

    def were_saved(self) -> bool:
        """True once for each change. An editor may take a moment to write a file, or remove it first, so a change
        counts only when all files are there, and are as they were at the last call.
        """
        before, self._last_seen = self._last_seen, self._stamps()
        if before != self._last_seen or None in before or before == self._opened:
            return False
        self._opened = before
        return True


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
