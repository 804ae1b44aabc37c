"""What a run writes down on the device as it goes, and reads back in the opposite order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import warp as wp

from warpsim.kernels.adjoint import tape as kernels
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.runtime.device import assemble, reader, writer

FIRST_WORDS, GROWTH = 2**22, 2
ROOM = 1.1  # over a frame's length, so that its memory can serve most others


class TapedFrame(NamedTuple):
    words: wp.array
    length: int


class Tape:
    """It holds one frame, which the host then takes off."""

    def __init__(self) -> None:
        self.stack = assemble(kernels.Stack, words=wp.empty(FIRST_WORDS, int), top=wp.zeros(1, int))
        self._read_top, self._write_top = reader(self.stack.top), writer(self.stack.top)
        self._length = self.stack.top.numpy().copy()

    def _set_top(self, length: int) -> None:
        self._length[0] = length
        self._write_top(self._length)

    def grow_if_full(self) -> bool:
        """If so the frame is lost, and launches that were recorded before must be recorded again."""
        wanted = int(self._read_top()[0])
        if wanted > len(self.stack.words):
            self.stack.words = wp.empty(GROWTH * wanted, int, device=self.stack.top.device)
            self.discard()
            return True
        return False

    def discard(self) -> None:
        self._set_top(0)

    def take_off(self, spare: list[TapedFrame]) -> TapedFrame:
        """Into the memory of a `spare` frame, if that is large enough. New memory for each would fragment the heap."""
        length = int(self._read_top()[0])
        words = spare.pop().words if spare else None
        if words is None or len(words) < length:
            words = wp.empty(int(ROOM * length), int, device=self.stack.top.device)
        wp.copy(words, self.stack.words, count=length)
        self.discard()
        return TapedFrame(words, length)

    def put_on(self, frame: TapedFrame) -> None:
        wp.copy(self.stack.words, frame.words, count=frame.length)
        self._set_top(frame.length)


def _as_words(array: wp.array) -> wp.array:
    """The same memory. Whoever asks keeps the array alive."""
    count = array.size * wp.types.type_size_in_bytes(array.dtype) // 4
    return wp.array(ptr=array.ptr, dtype=int, shape=count, device=array.device)


class TapeRecord:
    """Some arrays that are written to the tape together. To read them is to put them back where they came from.

    A record that is written after several of another kind, such as a step after its substeps, names that kind as
    `inner`. On the way back, `inner.unwind` then finds just those.
    """

    def __init__(self, tape: Tape, arrays: Sequence[wp.array], inner: "TapeRecord | None" = None) -> None:
        self._stack, self._inner = tape.stack, inner
        self._pending = wp.zeros(1, int)  # whether one is on the tape since the last outer record
        self._arrays = [array for array in arrays if array.size] + [self._pending] + ([inner._pending] if inner else [])
        self._items, self._count = wp.zeros(0, int), wp.zeros(1, int)

    def set_list(self, items: wp.array, count: wp.array) -> None:
        """It also holds the first `count` of these items."""
        self._items, self._count = items, count

    def _copy(self, copy: Callable[[int, kernels.RecordSize, int, wp.array], None], sign: int) -> None:
        words = [_as_words(array) for array in (self._count, *self._arrays)]
        item = wp.types.type_size_in_bytes(self._items.dtype) // 4
        size, offset = assemble(kernels.RecordSize, fixed=sum(map(len, words)), item=item, items=self._count), 0
        for array in words:
            copy(strided_threads(len(array)), size, offset, array)
            offset += len(array)
        if len(self._items):
            copy(strided_threads(len(self._items)), size, -1, _as_words(self._items))
        launch(kernels.move_top, 1, [sign, size, self._stack])

    def write(self) -> None:
        """It leaves the list empty."""

        def push(threads: int, size: kernels.RecordSize, offset: int, words: wp.array) -> None:
            launch(kernels.push, threads, [threads, size, offset, words, self._stack])

        self._copy(push, 1)
        self._pending.fill_(1)
        self._count.zero_()
        if self._inner:
            self._inner.clear()

    def read(self) -> None:
        def pop(threads: int, size: kernels.RecordSize, offset: int, words: wp.array) -> None:
            launch(kernels.pop, threads, [threads, size, offset, self._stack, words])

        self._copy(pop, -1)

    def unwind(self, reverse: Callable[[], None]) -> None:
        """Read each one that the outer record followed, the last first, and reverse it."""

        def one() -> None:
            self.read()
            reverse()

        wp.capture_while(self._pending, one)

    def clear(self) -> None:
        """Begin again, with none on the tape and an empty list."""
        self._pending.zero_()
        self._count.zero_()
        if self._inner:
            self._inner.clear()
