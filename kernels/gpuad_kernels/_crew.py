"""Sharing a kernel among threads without Python, which pays from tens of microseconds.

Handing work to a pool and back takes 0.1 ms, mostly in waiting for the GIL. Here the caller posts
its compiled function on a board. Helpers watch the board from compiled code, and sleep there once
nothing has come for about a millisecond, so they never ask for the GIL. The caller does any part
that no helper has begun.
"""

import atexit
import os
import threading
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Function, versioned
from gpuad_kernels._cpu import jit, thread_count
from gpuad_kernels._subroutines import lower, subroutine
from gpuad_kernels._synchronising import (
    WAIT,
    WORD,
    acquire,
    add,
    address_of,
    new_lock,
    pause,
    read,
    release,
    replace,
    swap,
)

# A part of fewer operations would not repay moving its data to another core.
MIN_OPERATIONS_A_PART = 150_000
IDLE_LOOKS = 2000
DISMISSAL_SECONDS = 1
MAX_HELPERS = 255
# The places of a board. Parts are taken from the last, and part 0 is always the caller's.
UNTAKEN, UNFINISHED, FAILED, ENTRY, ARGUMENTS, COUNT, PARTS, DISMISSED, BELLS = range(9)

# (part, start, stop, the address of the arguments) -> whether it raised
_ENTRY_TYPE = ir.FunctionType(WORD, [WORD] * 4)


def parts_for(count: int, operations: int) -> int:
    """Into how many ranges to cut `count` items, which cost about so many `operations` in all."""
    parts = min(count, operations // MIN_OPERATIONS_A_PART)
    return 1 if parts < 2 else min(parts, thread_count())


def in_parts(function: Function) -> Callable[..., None]:
    """Compile `function(part, start, stop, *args)`, which is `versioned` and allocates nothing.

    The result is called as `(parts, count, *args)`, and covers `range(count)`.
    """
    outer = FunctionType(_lead.__code__, globals() | {"_post": _poster(function)})
    outer.__qualname__ = f"{function.__module__.split('.')[-2]}_{function.__qualname__}"
    kernel = jit(outer, is_outermost=True)

    def run(parts: int, count: int, *args: Any) -> None:
        # Another thread's kernel may have the crew, and so the cores.
        if parts > 1 and (crew := _crew(os.getpid())).lock.acquire(blocking=False):
            try:
                if len(crew.helpers) < parts - 1:
                    crew.hire(parts - 1)
                failed = kernel(crew.board, parts, count, args)
            finally:
                crew.lock.release()
        else:
            failed = kernel(np.empty(BELLS, np.int64), 1, count, args)
        if failed:
            raise RuntimeError(f"The kernel {outer.__qualname__} failed.")

    return run


class _Crew:
    """The helpers of one process."""

    def __init__(self) -> None:
        self.board, self.lock = np.zeros(BELLS + MAX_HELPERS, np.int64), threading.Lock()
        self.helpers: list[threading.Thread] = []
        # Compiled here, and not by a helper in the middle of a job, or at exit.
        _dismiss(spare := self.board.copy())
        _help(spare, 0)
        atexit.register(self._dismiss)

    def hire(self, count: int) -> None:
        for number in range(len(self.helpers), min(count, MAX_HELPERS)):
            if not self.board[DISMISSED]:
                helper = threading.Thread(None, _help, "gpuad", (self.board, number), daemon=True)
                helper.start()
                self.helpers.append(helper)

    def _dismiss(self) -> None:
        """Before the interpreter frees the code that a helper may be running."""
        _dismiss(self.board)
        for helper in self.helpers:
            helper.join(DISMISSAL_SECONDS)


@cache
def _crew(process_id: int) -> _Crew:
    # Keyed by process, because a forked child inherits the crew but not its threads.
    return _Crew()


def _post(board: Array, args: tuple[Any, ...]) -> None:
    """Stands for the `_poster` of a function."""


def _lead(board: Array, parts: int, count: int, args: tuple[Any, ...]) -> int:
    _post(board, args)
    board[COUNT], board[PARTS], board[UNFINISHED], board[FAILED] = count, parts, parts, 0
    swap(board, UNTAKEN, parts - 1)
    _wake(board, parts - 1)
    _run_part(board, 0)
    while read(board, UNFINISHED):
        if not _run_next(board):
            pause()
    return int(board[FAILED])


@jit
@versioned
def _help(board: Array, number: int) -> None:
    """Until it is dismissed. A sleeper has left the address of its locked bell on the board."""
    bell, idle = new_lock(), 0
    acquire(bell, WAIT)
    while not read(board, DISMISSED):
        idle = 0 if _run_next(board) else idle + 1
        pause()
        if idle == IDLE_LOOKS:
            swap(board, BELLS + number, bell)
            if not read(board, DISMISSED):
                acquire(bell, WAIT)
            idle = 0


@jit
@versioned
def _dismiss(board: Array) -> None:
    swap(board, DISMISSED, 1)
    _wake(board, MAX_HELPERS)


@subroutine
def _wake(board: Array, count: int) -> None:
    """One that is just falling asleep misses this job, which the others do."""
    for place in range(BELLS, BELLS + min(count, MAX_HELPERS)):
        bell = swap(board, place, 0) if read(board, place) else 0
        if bell:
            release(bell)


@subroutine
def _run_next(board: Array) -> bool:
    """Take a part if one is left. The job cannot change while that part is unfinished."""
    part = read(board, UNTAKEN)
    if part == 0 or not replace(board, UNTAKEN, part, part - 1):
        return False
    _run_part(board, part)
    return True


@subroutine
def _run_part(board: Array, part: int) -> None:
    count, parts = board[COUNT], board[PARTS]
    start, stop = count * part // parts, count * (part + 1) // parts
    if _call(board[ENTRY], part, start, stop, board[ARGUMENTS]):
        swap(board, FAILED, 1)
    add(board, UNFINISHED, -1)


def _poster(function: Function) -> Any:
    """Writes the address of an entry to `function`, and that of its arguments, on a board."""

    @intrinsic
    def post(typing_context: Any, board: Any, args: Any) -> Any:
        found = lower(function, (types.int64,) * 3 + tuple(args))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([found.library])
            stored = cgutils.alloca_once_value(builder, values[1])
            entry = _define_entry(context, builder.module, found, stored.type)
            for place, pointer in ((ENTRY, entry), (ARGUMENTS, stored)):
                target = address_of(context, builder, values[0], WORD(place))
                builder.store(builder.ptrtoint(pointer, WORD), target)
            return context.get_dummy_value()

        return types.void(board, args), emit

    return post


def _define_entry(context: Any, module: Any, found: Any, arguments: Any) -> Any:
    entry = ir.Function(module, _ENTRY_TYPE, "entry")
    entry.linkage = "internal"
    builder, (*bounds, address) = ir.IRBuilder(entry.append_basic_block()), entry.args
    values = cgutils.unpack_tuple(builder, builder.load(builder.inttoptr(address, arguments)))
    status, _ = context.call_internal_no_propagate(
        builder, found.fndesc, found.signature, [*bounds, *values]
    )
    builder.ret(builder.zext(status.is_error, WORD))
    return entry


@intrinsic
def _call(typing_context: Any, entry: Any, part: Any, start: Any, stop: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], _ENTRY_TYPE.as_pointer()), args[1:])

    return types.int64(*[types.int64] * 5), emit
