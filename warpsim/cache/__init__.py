"""Prepared data kept between runs, keyed by the content of all that it was made from."""

import contextlib
import hashlib
import importlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np
import scipy
import warp as wp

from warpsim.cache import store
from warpsim.cache.codec import Encoder, decode
from warpsim.errors import notice, notices_heard

LEAST_SECONDS = 0.1  # what is made faster is not worth a file

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_storing: ContextVar[bool] = ContextVar("storing", default=True)


@contextlib.contextmanager
def nothing_stored() -> Iterator[None]:
    """What is prepared within is still looked up, but is not added."""
    token = _storing.set(False)
    try:
        yield
    finally:
        _storing.reset(token)


@cache
def code_digest() -> str:
    """Any change to warpsim's code, or to the libraries that it computes with, makes every entry a miss."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__} {wp.config.version}".encode())
    for package in ("warpsim", "warpsim.kernels", "warpsim.scenes"):
        for path in sorted(Path(importlib.import_module(package).__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def cached(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a pure function of arrays, dataclasses and scene tables. Its notices are given again on a hit."""

    @wraps(function)
    def lookup(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given = Encoder(content_only=True)
        key = given.digest((code_digest(), function.__module__, arguments, keywords))
        # The content of a file that the arguments only name is unknown here.
        folder = None if given.paths else store.folder()
        path = folder and folder / f"{function.__name__.strip('_')}-{key[:32]}.npz"
        if path:
            with contextlib.suppress(Exception):  # missing, or damaged in any way: it is made again
                result: Result
                result, notices = decode(*store.read(path), given.met)
                for message in notices:
                    notice(message)
                return result
        start, made = time.perf_counter(), Encoder(content_only=False, known=given.met)
        with notices_heard() as notices:
            tree = made.encode((function(*arguments, **keywords), notices))
        if path and _storing.get() and time.perf_counter() - start >= LEAST_SECONDS:
            store.write(path, tree, made.arrays)
        # Decoded even now, so that a hit and a miss give the same layout in memory, and so the same bits.
        result, _ = decode(tree, made.arrays, given.met)
        return result

    return lookup
