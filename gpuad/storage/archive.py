"""Saved files: an `.npz` of plain arrays with a JSON header. Never a pickle."""

import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuad.core.errors import InputError
from gpuad.storage.atomic import replace_file

FORMAT_VERSION = 2
_HEADER = "gpuad_header"


@dataclass(frozen=True)
class Archive:
    """The contents of a saved file. `kind` says which class they belong to."""

    kind: str
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write_archive(path: str | os.PathLike[str], archive: Archive) -> None:
    """Save atomically, under exactly the name given."""
    header = {"format_version": FORMAT_VERSION, "kind": archive.kind, **archive.header}
    encoded = np.frombuffer(json.dumps(header, default=_plain).encode(), dtype=np.uint8)
    with replace_file(path) as file:
        np.savez(file, allow_pickle=False, **{_HEADER: encoded}, **archive.arrays)


def read_archive(path: str | os.PathLike[str]) -> Archive:
    """Read a whole saved file, or say why it cannot be trusted."""
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
            if _HEADER not in saved:
                raise InputError(f"{path} is an .npz file, but gpuad did not save it.")
            header = json.loads(saved[_HEADER].tobytes())
            version = header.pop("format_version")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this gpuad reads up to version "
                    f"{FORMAT_VERSION}. Upgrade gpuad to open it."
                )
            arrays = {name: saved[name] for name in saved if name != _HEADER}
            return Archive(header.pop("kind"), header, arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a file that gpuad saved ({error})."
        ) from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value)
