"""The cache's folder. An entry appears by a rename, so runs may share it; a zip's checksums show damage."""

import contextlib
import json
import math
import os
import re
import uuid
from pathlib import Path

import numpy as np
import platformdirs

from warpsim.arrays import offsets
from warpsim.errors import notice

VARIABLE = "WARPSIM_CACHE"
MOST_BYTES = 4 * 2**30  # past this, the entries that were used longest ago go
_ENTRY = re.compile(r"[a-z_]+-[0-9a-f]{32}\.npz(\.[0-9a-f]{32})?")  # whole, or still being written


def folder() -> Path | None:
    """None if the cache is switched off."""
    given = os.environ.get(VARIABLE, "")
    if given.lower() == "off":
        return None
    return Path(given).expanduser() if given else platformdirs.user_cache_path("warpsim", appauthor=False)


def entries() -> dict[Path, os.stat_result]:
    """The last used first. Other files in the folder are none of the cache's business."""
    found, place = {}, folder()
    for path in place.glob("*") if place else ():
        with contextlib.suppress(OSError):  # another run may just have removed it
            if _ENTRY.fullmatch(path.name):
                found[path] = path.stat()
    return dict(sorted(found.items(), key=lambda entry: -entry[1].st_mtime))


def read(path: Path) -> tuple[object, list[np.ndarray]]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        (tree, layout), blob = json.loads(archive["tree"].tobytes()), archive["blob"]
    with contextlib.suppress(OSError):
        os.utime(path)
    ends = offsets([np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in layout])
    return tree, [blob[ends[i] : ends[i + 1]].view(dtype).reshape(shape) for i, (dtype, shape) in enumerate(layout)]


def write(path: Path, tree: object, arrays: list[np.ndarray]) -> None:
    text = json.dumps([tree, [(array.dtype.str, array.shape) for array in arrays]]).encode()
    blob = b"".join(array.tobytes() for array in arrays)
    scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            np.savez(file, tree=np.frombuffer(text, np.uint8), blob=np.frombuffer(blob, np.uint8))
        scratch.replace(path)
        trim(MOST_BYTES)
    except OSError as error:
        with contextlib.suppress(OSError):
            scratch.unlink()
        notice(f"the cache {path.parent} cannot be written ({error.strerror}); set {VARIABLE} to a folder, or to off")


def trim(most_bytes: int) -> None:
    """With -1, empty entries go too."""
    total = 0
    for path, status in entries().items():
        total += status.st_size
        if total > most_bytes:
            path.unlink(missing_ok=True)
