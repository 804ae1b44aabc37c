"""Native readers run in a child process, since a damaged file can crash them."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from warpsim.assets.files import truncated
from warpsim.errors import InputError

SECONDS, SECONDS_PER_MEGABYTE = 60.0, 10.0


def read_in_child(script: str, library: str, what: str, given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A `script` of assets/children turns given.npz into read.npz. It imports nothing of warpsim, to start quickly."""
    if importlib.util.find_spec(library) is None:
        raise InputError(f"{what} needs the formats extra; install it with: pip install 'warpsim[formats]'")
    seconds = SECONDS + SECONDS_PER_MEGABYTE * sum(array.nbytes for array in given.values()) / 2**20
    command = [sys.executable, "-P", str(Path(__file__).parent / "children" / f"{script}.py")]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "given.npz"), allow_pickle=False, **given)
        try:
            child = subprocess.run(command, cwd=folder, capture_output=True, timeout=seconds, check=False)
        except subprocess.TimeoutExpired:
            raise InputError(f"{library} had not read it after {seconds:.0f} s; export it again") from None
        if child.returncode < 0:
            raise InputError(f"{library} crashed on it; export it again, or in another format")
        if child.returncode:
            raise truncated(f"{library} says: {child.stderr.decode(errors='replace').strip().splitlines()[-1][:120]}")
        with np.load(Path(folder, "read.npz")) as read:
            return dict(read)
