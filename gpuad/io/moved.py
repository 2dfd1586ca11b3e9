"""Keeps the released paths of the readers' modules importable."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "gpuad.io.archive": "gpuad.storage.archive",
    "gpuad.io.atomic": "gpuad.storage.atomic",
    "gpuad.io.counters": "gpuad.io.measurements.counters",
    "gpuad.io.encoding": "gpuad.storage.encoding",
    "gpuad.io.flow_records": "gpuad.io.measurements.flows.records",
    "gpuad.io.prometheus": "gpuad.io.measurements.prometheus",
    "gpuad.io.research": "gpuad.io.measurements.research",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def forward_moved_modules() -> None:
    sys.meta_path.append(_Forwarder())
