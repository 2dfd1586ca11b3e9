"""What every reader shares: opening the file, naming it in refusals and reporting repairs."""

import gzip
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

import pandas as pd

from gpuad.core.errors import InputError, Notice

HEAD_BYTES = 4096


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put the file's name on every refusal."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@contextmanager
def open_unzipped(path: str | Path) -> Iterator[BufferedIOBase]:
    """Open a file, gzipped or not."""
    try:
        with Path(path).open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError("the gzip data is damaged or cut short. Copy it again.") from error


def read_head(path: Path, size: int = HEAD_BYTES) -> bytes:
    """The first bytes of a file, unzipped."""
    with naming(path), open_unzipped(path) as file:
        return file.read(size)


def plain_name(name: str) -> str:
    """A column's name without the case and punctuation that differ between tools."""
    return re.sub(r"[\W_]", "", name).lower()


def with_notices(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """Warn of each notice, and add it to those that `frame` carries."""
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=3)
    frame.attrs["notices"] = [*frame.attrs.get("notices", []), *notices]
    return frame
