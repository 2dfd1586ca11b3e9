"""Measuring a thing once in a run, although asv starts a process for every figure."""

import hashlib
import pickle
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

# Relative to the temporary folder that asv gives to all benchmarks with one `setup_cache`.
FOLDER = Path("measured")


def once_a_run(function: Callable[..., Any]) -> Callable[..., Any]:
    """Share the function's results between processes, by the `repr` of its arguments."""

    @wraps(function)
    def shared(*args: Any) -> Any:
        if not FOLDER.is_dir():
            return function(*args)
        call = f"{function.__module__}.{function.__qualname__}{args!r}"
        path = FOLDER / hashlib.sha256(call.encode()).hexdigest()
        if not path.exists():
            # Left empty by an error or a timeout, so that the next figure does not wait again.
            path.touch()
            path.write_bytes(pickle.dumps(function(*args)))
        if not path.stat().st_size:
            raise RuntimeError(f"{call} failed earlier in this run.")
        return pickle.loads(path.read_bytes())

    return shared
