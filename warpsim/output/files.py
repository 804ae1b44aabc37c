"""Writing files so that an old one is replaced only by a complete new one."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from warpsim.errors import InputError

SCRATCH = ".warpsim-"  # how the names of scratch folders start


def check_destination(path: Path, suffixes: Collection[str] = (), inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, a path that could not be written or that would destroy an input."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file in it")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: cannot be written as '{path.suffix}'; end the name with {', '.join(suffixes)}")
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input of this scene; choose another name for the output")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot write into {folder}; choose another folder")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into a message about `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); free space or choose another place"
        ) from None


def synchronise(path: Path) -> None:
    """A full disk may show only now; and after this a power cut cannot leave the file half written."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path in a folder of its own. It takes the place of `path` if the block ends without an error."""
    target = path.resolve()
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=target.parent) as folder:
            scratch = Path(folder, f"new{path.suffix.lower()}")
            yield scratch
            if target.exists() and not target.is_file():  # a device or a pipe
                target.write_bytes(scratch.read_bytes())
                return
            synchronise(scratch)
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)


def write_file(path: Path, content: str | bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
