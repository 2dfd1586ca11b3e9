"""What `install` was asked for, and where compiled code is kept."""

import os
from pathlib import Path

_CACHES = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
CACHE = _CACHES / "gpuad-emulator"

races = False
