"""CPU threads: helpers that take pieces of the larger launches while a world steps (kernels.core.team)."""

import ctypes
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.kernels.core import team as kernels
from warpsim.kernels.core.launches import is_serial, launch
from warpsim.runtime.device import assemble

MOST_THREADS = 8  # by default; about a third of a step is not shared
PIECES_PER_THREAD = 16
LEAST_PIECE = 6e-6  # s; in a shorter one, moving its data between cores costs more than is gained
# A thread that ran for less than this share of the time has no core to itself, and would hold up the others. Helpers
# then stay away for so many times as long as they were tried, and for twice as long each time that it happens again.
UNDISTURBED, TRIAL, ABSENCE, MOST_ABSENCE = 0.75, 0.02, 8.0, 64.0

_recording: ContextVar["Team | None"] = ContextVar("recording", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def launch_shared(
    kernel: wp.Kernel, threads: int, arguments: Sequence[object], seconds: float | Floats, posts: int = 0
) -> None:
    """`seconds` is about what each thread takes on a CPU, and `posts` the most that it makes."""
    team, whole = _recording.get(), [assemble(kernels.Share, first=0, ledger=0), *arguments]
    if team and threads > 1 and len(cuts := _cuts(np.broadcast_to(seconds, threads), team.size)) > 2:
        team.share(wp.launch(kernel, threads, whole, record_cmd=True), cuts, posts)
    else:
        launch(kernel, threads, whole)


def _cuts(seconds: Floats, size: int) -> np.ndarray:
    """Between pieces of about equal cost."""
    pieces, middles = min(PIECES_PER_THREAD * size, int(seconds.sum() / LEAST_PIECE)), seconds.cumsum() - seconds / 2
    return np.unique([0, *np.searchsorted(middles, np.linspace(0, seconds.sum(), pieces + 1)[1:-1]), len(seconds)])


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(available_cores(), MOST_THREADS), "warpsim")


def _native(command: wp.Launch) -> tuple[Callable[..., None], ctypes.Structure]:
    """A launch's function, and its arguments as that takes them."""
    fields = [(f"argument{index}", type(param)) for index, param in enumerate(command.params[1:])]
    assert command.hooks
    return command.hooks.forward, type("Arguments", (ctypes.Structure,), {"_fields_": fields})(*command.params[1:])


class Team:
    """The threads of one world."""

    def __init__(self, threads: int | None) -> None:
        if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
            raise InputError(f"threads = {threads!r}: give a whole number, from 1 up")
        if threads is not None and threads > 1 and wp.get_device().is_cuda:
            raise InputError(f"threads = {threads}: are for the CPU; leave them out, or use device 'cpu'")
        self.size = int(threads or min(available_cores(), MOST_THREADS)) if is_serial() else 1
        self._board, self._jobs = np.zeros(kernels.BOARD_WORDS, np.int64), list[object]()
        self._tried, self._ran, self._absence, self._back_at = 0.0, 0.0, ABSENCE, 0.0
        self._helped: list[tuple[float, float]] = []

    @contextmanager
    def recording(self) -> Iterator[None]:
        """The launches within are shared. Those that were recorded before must not be replayed again."""
        self._jobs, token = [], _recording.set(self if self.size > 1 else None)
        try:
            yield
        finally:
            _recording.reset(token)
        if self._jobs:
            self._assist = _native(wp.launch(kernels.assist, 1, [self._board.ctypes.data, 0], record_cmd=True))
            self._one_thread = wp.launch(kernels.assist, 1, [0, 0], record_cmd=True).params[0]

    def share(self, command: wp.Launch, cuts: np.ndarray, posts: int) -> None:
        (function, arguments), cuts = _native(command), cuts.astype(np.int32)
        assert ctypes.sizeof(arguments) <= kernels.MOST_ARGUMENT_BYTES
        ledger = np.empty((int(cuts[-1]) * posts + len(cuts), kernels.POST_BYTES // 8), np.int64)
        code = [ctypes.cast(function, ctypes.c_void_p).value, ctypes.addressof(arguments)]  # type: ignore[arg-type]
        words = [*code, ctypes.sizeof(arguments) // 8, cuts.ctypes.data, len(cuts) - 1, ledger.ctypes.data, posts]
        job = np.array(words, np.int64)
        self._jobs.append((job, command, arguments, cuts, ledger, command.kernel.module.load(command.device, 1)))
        launch(kernels.lead, 1, [self._board.ctypes.data, job.ctypes.data])

    def run(self, work: Callable[[], None]) -> None:
        """With the helpers at hand, unless the cores are taken."""
        began, ran = time.perf_counter(), time.thread_time()
        if not self._jobs or began < self._back_at:
            work()
            return
        for _ in range(min(self.size, available_cores()) - 1):
            _helpers().submit(self._help, int(self._board[kernels.SHIFT]))
        try:
            work()
        finally:
            self._board[kernels.SHIFT] += 1
        self._judge(time.perf_counter() - began, time.thread_time() - ran)

    def _help(self, shift: int) -> None:
        """It calls the kernel itself, since a launch through Warp would enter whatever graph is being recorded."""
        (function, arguments), began, ran = self._assist, time.perf_counter(), time.thread_time()
        function(ctypes.byref(self._one_thread), ctypes.byref(type(arguments)(self._board.ctypes.data, shift)))
        self._helped.append((time.perf_counter() - began, time.thread_time() - ran))

    def _judge(self, seconds: float, ran: float) -> None:
        self._tried, self._ran = self._tried + seconds, self._ran + ran
        if self._tried > TRIAL:
            helped, self._helped = self._helped, []
            present, helping = np.sum(helped, axis=0) if helped else (0.0, 0.0)
            if self._ran < UNDISTURBED * self._tried or helping < UNDISTURBED * present:
                self._back_at = time.perf_counter() + self._absence * self._tried
                self._absence = min(2.0 * self._absence, MOST_ABSENCE)
            else:
                self._absence = ABSENCE
            self._tried = self._ran = 0.0
