"""Sizes past which an input is refused before memory is taken for it. A scene key's own limit is in its table."""

import re

import numpy as np

from warpsim.errors import InputError

MOST_FILE_BYTES = 4 * 2**30
MOST_SCENE_BYTES = 64 * 2**20
MOST_VERTICES = 50_000_000  # of a file, and of a scene with all its copies
MOST_ELEMENTS = 100_000_000  # faces or cells of a file
MOST_TETS = 20_000_000  # simulated one by one, in a scene
FINEST_RESOLUTION = 10_000
MOST_FRAMES = 1_000_000
MOST_SUBSTEPS, MOST_STEPS = 100_000, 10**9  # in a frame, and in a run
LONGEST_CLIP = 7200  # s
MOST_SAMPLES = 200_000  # of a clip that is read frame by frame
DEEPEST_NESTING = 250

_QUOTED = re.compile(rb""""[^"\\\n]*(?:\\.[^"\\\n]*)*"|'[^'\n]*'|#.*""")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def check_count(count: float, limit: int, things: str, cure: str = "simplify it, or export it again") -> None:
    if count > limit:
        raise InputError(f"has {count:,.0f} {things}, and the limit is {limit:,}; {cure}")


def check_nesting(text: str) -> None:
    """Of TOML, JSON or USD text, whose parsers recurse."""
    brackets = np.frombuffer(_QUOTED.sub(b"", text.encode(errors="replace")).translate(None, _NOT_BRACKETS), np.uint8)
    depth = np.cumsum(np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1)).max(initial=0)
    check_count(depth, DEEPEST_NESTING, "levels of nesting", "flatten it")
