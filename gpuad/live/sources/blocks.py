"""The bytes of a file or a pipe, while it is still being written."""

import io
import select
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from gpuad.core.errors import InputError

POLL_SECONDS = 0.2
# A pipe that is silent for so long has no more for now.
PAUSE_SECONDS = 0.05
MAX_BLOCK_BYTES = 2**26


def follow_blocks(path: Path, once: bool) -> Iterator[bytes | None]:
    """Yield all that is there, each time: b"" for nothing, and None before a new file.

    A file that is replaced or truncated is read again from its start.
    """
    try:
        if str(path) == "-" or (path.exists() and not path.is_file()):
            with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as pipe:
                yield from _from_pipe(pipe)
            return
        while True:
            with path.open("rb") as file:
                inode = path.stat().st_ino
                while True:
                    yield (block := file.read(MAX_BLOCK_BYTES))
                    if block:
                        continue
                    if once:
                        return
                    if _is_another(path, inode, file.tell()):
                        break
                    time.sleep(POLL_SECONDS)
            yield None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _is_another(path: Path, inode: int, position: int) -> bool:
    try:
        status = path.stat()
    except FileNotFoundError:  # Between a rotation's two steps.
        return False
    return status.st_ino != inode or status.st_size < position


def _from_pipe(pipe: Any) -> Iterator[bytes]:
    block = bytearray()
    while True:
        if _has_more(pipe, PAUSE_SECONDS if block else POLL_SECONDS, bool(block)):
            if not (part := pipe.read1(2**20)):
                yield bytes(block)
                return
            block += part
            if len(block) < MAX_BLOCK_BYTES:
                continue
        yield bytes(block)
        block.clear()


def _has_more(pipe: Any, seconds: float, has_some: bool) -> bool:
    try:
        return bool(select.select([pipe], [], [], seconds)[0])
    except io.UnsupportedOperation:  # It is in memory.
        return True
    except OSError:  # Windows cannot wait on a pipe, so each read is passed on.
        return not has_some
