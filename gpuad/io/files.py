"""What every reader shares: opening the file, naming it in refusals and reporting repairs."""

import bz2
import gzip
import lzma
import mmap
import os
import re
import shutil
import sys
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from gpuad.core.errors import InputError, Notice

Contents = bytes | mmap.mmap

HEAD_BYTES = 4096
MIN_LARGE_BYTES = 2**22
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name on every refusal."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except InputError as error:
        if str(error).startswith((f"{path}:", f"{path} ", f"{path},", f"Cannot read {path}")):
            raise
        raise InputError(f"{path}: {error}") from error


@contextmanager
def open_unzipped(path: str | Path) -> Iterator[BinaryIO]:
    """Open a file, compressed or not."""
    try:
        with Path(path).open("rb") as file:
            start = file.peek(6)
            unpack = next((how for mark, how in _UNPACKERS.items() if start.startswith(mark)), None)
            yield unpack(file) if unpack else file
    except (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError) as error:
        raise InputError("the compressed data is damaged or cut short. Copy it again.") from error


def read_head(path: Path, size: int = HEAD_BYTES) -> bytes:
    """The first bytes of a file, unzipped."""
    with naming(path), open_unzipped(path) as file:
        return file.read(size)


def read_whole(path: Path, limit: int) -> bytes:
    """All of a file, unzipped, if that is at most `limit` bytes."""
    size, parts, total = path.stat().st_size, list[bytes](), 0
    with open_unzipped(path) as file:
        while max(size, total) <= limit:
            # A plain file comes as one part, which joining does not copy.
            if not (part := file.read(max(size - total, 2**22))):
                return b"".join(parts)
            parts.append(part)
            total += len(part)
    raise InputError(f"the text is over the limit of {limit:,} bytes. Split it by time.")


def read_large(path: Path, limit: int) -> Contents:
    """`read_whole`. A large plain file goes into huge pages, which fill in half of the time."""
    size = path.stat().st_size
    if not (MIN_LARGE_BYTES <= size <= limit and hasattr(mmap, "MADV_HUGEPAGE")):
        return read_whole(path, limit)
    memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    with suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    with path.open("rb") as file:
        is_plain = not file.peek(6).startswith(tuple(_UNPACKERS))
        if is_plain and file.readinto(memory) == size and not file.read(1):
            return memory
    return read_whole(path, limit)


def plain_name(name: str) -> str:
    """A column's name without the case and punctuation that differ between tools."""
    return re.sub(r"[\W_]", "", name).lower()


def with_notices(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """Warn of each notice, and add it to those that `frame` carries."""
    notices = list(dict.fromkeys(notices))
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=3)
    frame.attrs["notices"] = [*frame.attrs.get("notices", []), *notices]
    return frame


def headed(name: str, notices: list[str]) -> list[str]:
    """The notices, each with the file's name."""
    return [f"{name}: {notice}" for notice in notices]


@contextmanager
def seekable(path: Path) -> Iterator[Path]:
    """The file, or a copy of a pipe, which can be read only once."""
    if path.is_file() or path.is_dir():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder, Path(folder, "pipe").open("wb") as copy:
        with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as pipe:
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        yield Path(copy.name)
