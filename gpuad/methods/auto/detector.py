"""The settings of `auto`, and its estimate from start to end."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import ClassVar

import pandas as pd

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device
from gpuad.backend.fusion import fuse
from gpuad.core.errors import InputError, require_count
from gpuad.core.estimate import Estimate, Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad.core.statistics import MIN_SPREAD
from gpuad.events.rules import DEFAULT_FALSE_ALARMS_PER_WEEK
from gpuad.events.significance import LENGTHS, rate_crowd
from gpuad.methods.auto import attribution, drift, routed
from gpuad.methods.auto.backfit import Structure
from gpuad.methods.auto.baseline import Baseline
from gpuad.methods.auto.causal.engine import Engine, Site
from gpuad.methods.auto.cells import MIN_SIGNIFICANCE, score_cells
from gpuad.methods.auto.common import MAX_RANK
from gpuad.methods.auto.covariance import choose_whitening
from gpuad.methods.auto.direct import rate_series, read_series
from gpuad.methods.auto.faults.fault import absolve, as_codes, implicate, unmarked
from gpuad.methods.auto.habits import read_calendar
from gpuad.methods.auto.normal import find_normal
from gpuad.methods.auto.steps import score_steps

# The default in saved settings of format version 1, which the batch form therefore accepts.
RELEASED_PATIENCE = 24
DIRECT_ARRAYS_HELD = 14
PARTS = (
    "common",
    "smoothing",
    "explaining-away",
    "durations",
    "silence",
    "size",
    "calendar",
    "causes",
)


@dataclass(frozen=True, eq=False)
class Auto(Method):
    """The default detector, for hidden and directly measured flows alike. It needs no labels.

    Loads are baseline + drift + noise + R changes, for a routing R and changes of a few flows.
    The baseline is each series' level and habits, and what many series do together. A change
    matters if a span around it is rare for its own series, or if it is large for the network.
    docs/auto.md has the whole model.

    Parameters
    ----------
    rank : int, optional
        The most common components that the baseline may have, by default 8. Link loads have one,
        their shared level. 0 leaves out the habits too, so that the baseline is a level alone.
    power : {0.5, 1}, optional
        0.5 compares square roots, which suits counts and bursty traffic. Link loads are never
        transformed, since they would no longer add up. By default, the noise chooses.
    without : tuple of str
        Parts to leave out, for ablation: "common", "smoothing" (the drift), "explaining-away",
        "durations", "silence", "size" (being large for the network), "calendar", "causes".
    causal : bool
        Score each step from earlier ones only, as `gpuad.Stream` does.
    warm_up : int, optional
        Of the causal form: observed steps before the first score. By default one cycle, within
        24 to 288.
    patience : int, optional
        Of the causal form: the steps after which a lasting change is the new normal. By default a
        day and a half, or one and a half cycles if that is more. See docs/streaming.md.
    """

    arrays_held: ClassVar[tuple[int, int]] = (12, 30)
    splits_products: ClassVar[bool] = True

    rank: int | None = None
    power: float | None = None
    without: tuple[str, ...] = ()
    causal: bool = False
    warm_up: int | None = None
    patience: int | None = None

    @property
    def order(self) -> str:
        return "C" if self.causal else "F"

    def values_per_step(self, observation: Observation) -> float:
        if observation.routing.direct and not self.causal:
            return DIRECT_ARRAYS_HELD * observation.routing.links
        return super().values_per_step(observation)

    def fit(self, observation: Observation, run: Run) -> Estimate:
        if self.causal:
            return self._fit_causally(observation, run)
        self._check(observation)
        routing, without = observation.routing, tuple(self.without)
        xp, whitening = (
            namespace(observation.values),
            choose_whitening(routing, observation.observed),
        )
        step_scores = score_steps(observation.values, observation.observed, observation.cycle)
        structure = self._structure(observation, run.seed)
        baseline, observation, faults, survey, notices, fits = find_normal(
            observation, structure, without
        )
        run.on_progress(1, 3)

        lengths = LENGTHS[:1] if "durations" in without else LENGTHS
        roots = baseline.amounts if self.power is None else xp.full(routing.links, self.power < 1)
        rank = baseline.rank
        sound = observation.observed if fits else xp.zeros_like(observation.observed)
        if faults:
            sound = sound & unmarked(faults, observation, shifted=True)
        moved, crowd = _compare(baseline, observation.observed, sound, lengths)
        del sound
        if survey is None:
            strays = rate_series(baseline, observation, roots, lengths, without)
            expected = xp.multiply(baseline.expected, baseline.typical, out=baseline.expected)
            del baseline
            changes = read_series(strays, expected, observation, without)
            del strays
        else:
            changes = routed.read_flows(survey, lengths, without)
            expected, moved = baseline.expected * baseline.typical, moved.any(axis=1, keepdims=True)
        run.on_progress(2, 3)

        if not isfinite(float(_add_highest(changes.sudden, changes.lasting))):
            raise FloatingPointError("A covariance could not be factored. Use float64 input.")
        visible = routing.visible(observation.observed)
        scores, lasting_odds = score_cells(changes, visible, len(lengths) > 1)
        # Where nothing deviates at all, the scores would only mirror how visible each flow is.
        scores *= moved
        sizes, significance = changes.sizes, changes.significance
        implicate(scores, faults, routing, MIN_SIGNIFICANCE)
        absolve(significance, faults, routing)
        if not fits:
            significance[:] = 0
        power = 0.5 if routing.direct and bool(xp.any(roots)) else 1.0
        return Estimate(
            scores=scores,
            anomalies=sizes,
            expected=expected,
            step_scores=step_scores,
            significance=significance,
            crowd_significance=crowd,
            faults=to_device(as_codes(faults, expected.shape), observation.device),
            notices=notices,
            chosen={"rank": rank if self.rank is None else self.rank, "power": power},
            info={
                "common_components": rank,
                "duration_rates": [share / (1 + lasting_odds) for share in (1, lasting_odds)],
                "smoothing": drift.describe(changes.drift_coefficients),
                "iterations": attribution.ROUNDS,
                "whitening": whitening,
                "exact_whitening": whitening == "exact",
                "converged": True,
                "routing_fits": fits,
            },
        )

    def tracker(self) -> "Auto":
        """The causal form, as a `method` for `gpuad.Stream` or `gpuad.detect`."""
        self.check_causal()
        return replace(self, causal=True)

    def check_causal(self) -> None:
        """Refuse settings that the causal form cannot use."""
        if (self.rank, self.power, tuple(self.without)) != (None, None, ()):
            raise InputError("rank, power and without are not settings of the causal auto.")
        for name, least in (("warm_up", 4), ("patience", 2)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least=least)

    def _fit_causally(self, observation: Observation, run: Run) -> Estimate:
        self.check_causal()
        xp, labels, seconds = namespace(observation.values), observation.labels, None
        if isinstance(labels.times, pd.DatetimeIndex) and observation.steps > 1:
            seconds = pd.Series(labels.times).diff().median().total_seconds()
        known = observation.period, seconds, observation.shares_unit, observation.topology
        site = Site(observation.routing, labels, *known)
        engine = Engine.begin(site, self.warm_up, self.patience, DEFAULT_FALSE_ALARMS_PER_WEEK)
        loads = observation.with_gaps().astype(xp.float64, order="C")
        found = engine.run(loads, range(observation.steps), run)
        names = (
            "scores",
            "anomalies",
            "expected",
            "significance",
            "crowd_significance",
            "step_scores",
        )
        dtype = observation.values.dtype
        return replace(
            found, **{name: getattr(found, name).astype(dtype, copy=False) for name in names}
        )

    def _structure(self, observation: Observation, seed: int) -> Structure:
        period, times = observation.period, observation.labels.times
        if "calendar" in self.without:
            times = times.astype(object)
        calendar = read_calendar(times, () if self.rank == 0 else period)
        rank: int | None = MAX_RANK if self.rank is None else self.rank
        if "common" in self.without:
            rank = 0
        elif rank and not observation.routing.direct:
            rank = None  # Components of link loads would follow the flows on long routes.
        return Structure(calendar, observation.cycle, rank, seed, observation.device)

    def _check(self, observation: Observation) -> None:
        if self.warm_up is not None or self.patience not in (None, RELEASED_PATIENCE):
            raise InputError("warm_up and patience need causal=True, or a stream.")
        if self.rank is not None:
            require_count("rank", self.rank, least=0)
        if self.power not in (None, 1) and (self.power != 0.5 or not observation.routing.direct):
            raise InputError(f"power must be 1, or 0.5 if there is no routing, not {self.power!r}.")
        if isinstance(self.without, str) or not set(self.without) <= set(PARTS):
            raise InputError(f"without must be a list from {PARTS}, not {self.without!r}.")


def _compare(
    baseline: Baseline, observed: Array, sound: Array, lengths: tuple[int, ...]
) -> tuple[Array, Array]:
    """The cells that deviate at all; and the significance of the crowd of `sound` ones."""
    cells = baseline.values, baseline.expected, baseline.noise
    moved, deviations = _deviate(*cells, observed, sound)
    return moved, rate_crowd(deviations, sound, lengths)


@fuse
def _add_highest(first: Array, second: Array) -> Array:
    return first.max() + second.max()


@fuse
def _deviate(
    values: Array, expected: Array, noise: Array, observed: Array, sound: Array
) -> tuple[Array, Array]:
    deviations = values - expected
    deviations /= noise
    moved = observed & ((deviations > MIN_SPREAD**2) | (deviations < -(MIN_SPREAD**2)))
    deviations *= sound
    return moved, deviations
