"""Patch CuPy and numba-cuda as they are imported. A process that uses neither pays nothing."""

import os
import platform
import shutil
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from . import settings

# The driver must be in place before any of these loads.
_NEED_DRIVER = ("cupy", "cupy_backends", "cuda.bindings", "numba.cuda")

# After each module on the left has run, the function on the right patches it.
_PATCHES = {
    "cupy_backends.cuda.api.runtime": "cupy_backend.patch_runtime",
    "cupy_backends.cuda.api.driver": "cupy_backend.patch_driver",
    "cupy_backends.cuda.libs": "libraries.replace_low_level",
    "cupy": "cupy_backend.patch_cupy",
    "numba.cuda.dispatcher": "numba_backend.patch_dispatcher",
}

# The patches reach into private parts of these, so other releases may not work.
_TESTED = {"cupy": "14.2.", "numba_cuda": "0.30."}


def obstacle() -> str | None:
    """Why the emulator cannot run on this machine, or None if it can."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "the GPU emulator needs x86-64 Linux"
    if not shutil.which("gcc"):
        return "the GPU emulator needs gcc"
    if not all(map(find_spec, _TESTED)):
        return 'the GPU emulator needs CuPy and numba-cuda: pip install ".[dev]"'
    return None


def install(races: bool = False) -> None:
    """Give this process emulated GPUs. With `races`, every access to their memory is checked."""
    if installed():
        return
    if loaded := [name for name in _NEED_DRIVER if name in sys.modules]:
        raise RuntimeError(f"Install the emulator before {loaded[0]} is imported.")
    settings.races = races
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB comes as machine code, which cannot be translated.
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_CACHE_DIR"] = str(settings.CACHE / "cupy")
    sys.meta_path.insert(0, _Watcher())


def installed() -> bool:
    """Whether this process has the emulator."""
    return any(isinstance(finder, _Watcher) for finder in sys.meta_path)


def _own(path: str) -> Callable[..., None]:
    module, function = path.split(".")
    return getattr(import_module(f"{__package__}.{module}"), function)


def _warn_if_untested(package: str) -> None:
    version = import_module(package).__version__
    if not version.startswith(_TESTED[package]):
        print(f"emulate: made for {package} {_TESTED[package]}x, not {version}.", file=sys.stderr)


class _Watcher:
    """An import finder that lets the others find a module, then patches it once it has run."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in _NEED_DRIVER:
            _own("driver.install")()
        if name not in _PATCHES:
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or spec.loader is None:
            return spec
        run = spec.loader.exec_module

        def run_and_patch(module: ModuleType) -> None:
            run(module)
            if name in ("cupy", "numba.cuda.dispatcher"):
                _warn_if_untested("cupy" if name == "cupy" else "numba_cuda")
            _own(_PATCHES[name])(module)

        spec.loader.exec_module = run_and_patch  # type: ignore[method-assign]
        return spec
