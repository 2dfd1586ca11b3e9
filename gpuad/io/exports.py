"""What the readers of monitoring exports share: opening the file and reporting repairs."""

import gzip
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

import pandas as pd

from gpuad.core.errors import InputError, Notice


@contextmanager
def open_export(path: str | Path) -> Iterator[BufferedIOBase]:
    """Open a file, gzipped or not. Errors raised while it is open are given its name."""
    try:
        with Path(path).open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path}: the gzip data is damaged or cut short. Copy it again."
        ) from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error


def with_notices(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """Warn of each notice, and add it to those that `frame` carries."""
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=3)
    frame.attrs["notices"] = [*frame.attrs.get("notices", []), *notices]
    return frame
