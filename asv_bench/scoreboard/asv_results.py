"""Reading the results that asv has stored."""

import json
import math
from ast import literal_eval
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[1] / ".asv" / "results"


@dataclass(frozen=True)
class Results:
    """The latest value of every figure, by asv's name for it and its parameters."""

    benchmarks: dict[str, Any]  # asv's description of each, as of the last run
    values: dict[tuple[Any, ...], float]
    hardware: dict[str, str]  # asv's description of the machine

    @classmethod
    def read(cls, folder: Path) -> "Results":
        """Merge all commits of the machine that ran last, for each benchmark's latest version."""
        index = folder / "benchmarks.json"
        benchmarks = json.loads(index.read_text()) if index.exists() else {}
        benchmarks.pop("version", None)
        runs = sorted(_runs(folder), key=lambda run: run["started_at"])
        values = {}
        for run in runs:
            version = benchmarks.get(run["name"], {}).get("version")
            if run["machine"] != runs[-1]["machine"] or run["version"] != version:
                continue
            cells = list(product(*(map(literal_eval, axis) for axis in run["params"])))
            for cell, value in zip(cells, run["result"] or [None] * len(cells), strict=True):
                # None is a failure, which must not show an older success. NaN was not selected.
                if value is None or not math.isnan(value):
                    values[run["name"], *cell] = math.nan if value is None else value
        return cls(benchmarks, values, runs[-1]["hardware"] if runs else {})

    def value(self, benchmark: str, figure: str, *params: Any) -> float:
        """NaN if it failed or was not run."""
        return self.values.get((f"{benchmark}.track_{figure}", *params), math.nan)

    def choices(self, benchmark: str, figure: str, param: str) -> list[Any]:
        """The values that a parameter takes."""
        described = self.benchmarks.get(f"{benchmark}.track_{figure}")
        if described is None:
            return []
        return list(map(literal_eval, described["params"][described["param_names"].index(param)]))

    def unit(self, benchmark: str, figure: str) -> str:
        return self.benchmarks[f"{benchmark}.track_{figure}"]["unit"]

    def having(self, figure: str) -> list[str]:
        """The benchmarks that track `figure`."""
        parts = (name.partition(".track_") for name in self.benchmarks)
        return [benchmark for benchmark, _, tracked in parts if tracked == figure]

    def ran_on(self, device: str) -> bool:
        return any(device in key and not math.isnan(value) for key, value in self.values.items())


def _runs(folder: Path) -> list[dict[str, Any]]:
    runs = []
    for path in folder.glob("*/*.json"):
        stored = json.loads(path.read_text())
        for name, row in stored.get("results", {}).items():
            # asv drops the empty columns at the end of a row.
            run = dict(zip(stored["result_columns"], row, strict=False))
            run |= {"name": name, "machine": path.parent.name, "hardware": stored["params"]}
            runs.append(run)
    return runs
