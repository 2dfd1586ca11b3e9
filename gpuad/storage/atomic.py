"""Writing a file so that a crash leaves the old one or the new one, never half of either."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from gpuad.core.errors import InputError


def require_writable(path: str | os.PathLike[str]) -> Path:
    """The file's full path, if it can be made there."""
    target = Path(path).resolve()
    if not target.parent.is_dir() or target.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {cause}.")
    return target


def require_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, outputs that cannot be made or that would replace something."""
    sources = [path for path in inputs if path and path.exists()]
    targets = [require_writable(path) for path in outputs if path]
    for target in targets:
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(f"Writing {target} would overwrite an input. Choose another name.")
        if targets.count(target) > 1:
            raise InputError(f"Two outputs are both named {target}. Rename one.")


@contextmanager
def replace_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a temporary file that takes the place of `path` if the block succeeds."""
    target = require_writable(path)
    temporary = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
