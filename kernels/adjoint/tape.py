"""A stack of 32-bit words. A record on it is the items of its list, and then its arrays of fixed length."""

import warp as wp

from warpsim.kernels.core.words import copy_words


@wp.struct
class Stack:
    words: wp.array[int]
    top: wp.array[int]  # one value, which goes on counting when the stack is full


@wp.struct
class RecordSize:
    fixed: int  # words
    item: int  # words for each item of its list
    items: wp.array[int]  # one value


@wp.func(inline=True)
def listed_words(size: RecordSize) -> int:
    return size.item * size.items[0]


@wp.kernel
def push(threads: int, size: RecordSize, offset: int, source: wp.array[int], stack: Stack) -> None:
    """`offset` is the array's among those of fixed length, or -1 for the list."""
    listed = listed_words(size)
    if stack.top[0] + listed + size.fixed <= stack.words.shape[0]:
        first = stack.top[0] + wp.where(offset < 0, 0, listed + offset)
        copy_words(source, 0, stack.words, first, wp.where(offset < 0, listed, source.shape[0]), wp.tid(), threads)


@wp.kernel
def pop(threads: int, size: RecordSize, offset: int, stack: Stack, target: wp.array[int]) -> None:
    """The list comes last, since its length is one of the other arrays."""
    first = stack.top[0] - size.fixed
    if offset < 0:
        copy_words(stack.words, first - listed_words(size), target, 0, listed_words(size), wp.tid(), threads)
    else:
        copy_words(stack.words, first + offset, target, 0, target.shape[0], wp.tid(), threads)


@wp.kernel
def move_top(sign: int, size: RecordSize, stack: Stack) -> None:
    stack.top[0] += sign * (listed_words(size) + size.fixed)
