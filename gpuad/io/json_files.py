"""JSON files: one value, or one after another."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpuad.core.errors import InputError
from gpuad.io.decoding import to_utf8
from gpuad.io.files import read_whole

MAX_BYTES = 512 * 2**20
_SPACE = re.compile(r"\s*")


def read_values(path: Path, encoding: str | None, notices: list[str]) -> list[Any]:
    """Every value at the top of the file. A last line that is cut short is left out."""
    text = to_utf8(read_whole(path, MAX_BYTES), encoding, notices).decode()
    decoder, values, place = json.JSONDecoder(), list[Any](), 0
    while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, place = decoder.raw_decode(text, place)
        except (ValueError, RecursionError) as error:
            if values and "\n" not in text[place:]:
                notices.append("Skipped the last line, which is cut short.")
                break
            cause = "it nests too deeply" if isinstance(error, RecursionError) else error
            raise InputError(f"not a whole JSON file ({cause}). Export it again.") from error
        values.append(value)
    return values


@contextmanager
def expecting(kind: str, remedy: str = "Export it again") -> Iterator[None]:
    """Turn the errors from a document of another shape into one that users can read."""
    try:
        yield
    except InputError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"not a whole {kind} ({cause}). {remedy}.") from error
