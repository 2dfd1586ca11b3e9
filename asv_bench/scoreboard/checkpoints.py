"""One small file for each entrant, protocol and scenario, so that a run can resume."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from gpuad.evaluation.protocols import Figures

NOT_RUN = "not run"


@dataclass(frozen=True)
class Outcome:
    """A scenario's figures, or else how it ended ("refused", "failed") and the cause."""

    figures: Figures = field(default_factory=dict)
    problem: str = ""
    cause: str = ""


@dataclass(frozen=True)
class Mean:
    """A figure over scenarios. If any of them has a problem, there is no figure."""

    value: float = np.nan
    error: float = np.nan
    problem: str = ""
    cause: str = ""


@dataclass(frozen=True)
class Checkpoints:
    folder: Path

    def read(self, entrant: str, protocol: str, number: int) -> Outcome:
        path = self._path(entrant, protocol, number)
        if not path.exists():
            return Outcome(problem=NOT_RUN)
        return Outcome(**json.loads(path.read_text()))

    def write(self, entrant: str, protocol: str, number: int, outcome: Outcome) -> None:
        path = self._path(entrant, protocol, number)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(asdict(outcome)))
        partial.replace(path)

    def discard(self, entrant: str, protocol: str, number: int) -> None:
        self._path(entrant, protocol, number).unlink(missing_ok=True)

    def mean(self, entrant: str, protocol: str, numbers: range, figure: str) -> Mean:
        outcomes = [self.read(entrant, protocol, number) for number in numbers]
        if troubled := [outcome for outcome in outcomes if outcome.problem]:
            worst = min(troubled, key=lambda outcome: outcome.problem == NOT_RUN)
            return Mean(problem=worst.problem, cause=worst.cause)
        values = np.array([outcome.figures[figure] for outcome in outcomes])
        error = values.std(ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.nan
        return Mean(float(values.mean()), float(error))

    def _path(self, entrant: str, protocol: str, number: int) -> Path:
        return self.folder / entrant / protocol / f"{number}.json"
