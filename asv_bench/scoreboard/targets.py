"""The accuracy targets, and whether a target holds."""

import operator
from dataclasses import dataclass

import numpy as np

from gpuad.evaluation.protocols import PROTOCOLS

from .checkpoints import Checkpoints
from .checks import CHECKS
from .columns import FIGURE_NAMES
from .entrants import ENTRANTS

RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt}


@dataclass(frozen=True)
class Verdict:
    """A measured figure beside its target. NaN was not measured, and `problem` may say why."""

    what: str
    measured: float
    relation: str
    bound: float
    problem: str = ""

    @property
    def holds(self) -> bool:
        return bool(RELATIONS[self.relation](self.measured, self.bound))


@dataclass(frozen=True)
class Target:
    """A bound on a figure over a whole protocol, or on its lead over the best of `rivals`."""

    entrant: str
    protocol: str
    bound: float
    figure: str = "AUC"
    relation: str = ">="
    rivals: tuple[str, ...] = ()

    @property
    def numbers(self) -> range:
        return range(1 if self.protocol in CHECKS else PROTOCOLS[self.protocol].count)

    @property
    def entrants(self) -> tuple[str, ...]:
        return (self.entrant, *self.rivals)

    def judge(self, checkpoints: Checkpoints) -> Verdict:
        means = [
            checkpoints.mean(entrant, self.protocol, self.numbers, self.figure)
            for entrant in self.entrants
        ]
        own, *rivals = (mean.value for mean in means)
        problems = (f"{m.problem}: {m.cause}" if m.cause else m.problem for m in means if m.problem)
        measured = own - float(np.max(rivals)) if rivals else own
        return Verdict(self._describe(), measured, self.relation, self.bound, next(problems, ""))

    def _describe(self) -> str:
        where = self.protocol if self.protocol in CHECKS else f"`{self.protocol}`"
        rivals = "; ".join(ENTRANTS[rival].title for rival in self.rivals)
        lead = f" ahead of {rivals}" if rivals else ""
        figure = FIGURE_NAMES.get(self.figure, self.figure)
        return f"{ENTRANTS[self.entrant].title} on {where}: {figure}{lead}"


ABLATIONS = ("lr-ts", "lr-ss", "horpca")

TARGETS = (
    Target("auto", "abilene", 0.90),
    Target("auto", "abilene", 0.20, "AP"),
    Target("auto", "s2", 0.74),
    Target("auto", "abilene-events", 0.03, rivals=("tbsca-aug-tuned",)),
    Target("auto", "abilene-events", 0.85),
    Target("auto", "smd", 0.90),
    Target("auto", "nyc", 98, "sum"),
    Target("auto", "tm-random", 0.75, "TPR"),
    Target("auto", "tm-structured", 0.98, "TPR"),
    Target("auto", "untouched Abilene", 20, "events a day in the worst window", "<="),
    Target("auto-causal", "abilene", 0.85),
    Target("tbsca-aug", "abilene", 0.74),
    Target("tbsca-aug-tuned", "s2", 0.69),
    Target("tbsca-aug-tuned", "abilene", 0.77),
    Target("unrolled", "s2", 0.72),
    Target("unrolled-trained", "abilene", 0.79),
    Target("hankel", "abilene", 0.70),
    Target("hankel-tuned", "s2", 0.65),
    Target("hankel-tuned", "abilene", 0.71),
    Target("tensordet", "tm-structured", 0.93, "TPR"),
    Target("tensordet", "its paper's table of costs", 6, "figures reproduced"),
    Target("rtcae", "tm-structured", 0.955, "TPR"),
    Target("lightcae", "tm-structured", 0.949, "TPR"),
    Target("lr-stss", "nyc", 80, "sum"),
    Target("lr-stss", "contiguous", 0, relation=">", rivals=ABLATIONS),
    Target(
        "lr-stss-tuned",
        "contiguous",
        0,
        relation=">",
        rivals=tuple(f"{name}-tuned" for name in ABLATIONS),
    ),
    Target("lr-ts-tuned", "smd", 0.83),
)
