"""Reading hidden flows from their links, as `routed` does.

The flows are sought twice: once to keep them out of the drift, and then against that drift.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.routing import Routing
from gpuad.core.statistics import MIN_RELATIVE_NOISE
from gpuad.events import significance
from gpuad.events.usual import estimate_flows
from gpuad.methods.auto import attribution
from gpuad.methods.auto.causal import normal
from gpuad.methods.auto.causal.forecast import Scales
from gpuad.methods.auto.causal.normal import (
    SPAN_LENGTHS,
    Errors,
    learn_drift,
    learn_noise,
    learn_tails,
)
from gpuad.methods.auto.causal.reading import STILL_DEVIATIONS, Forecast, Reader, Scored
from gpuad.methods.auto.cells import MIN_SIGNIFICANCE, SPAN_SCORE
from gpuad.methods.auto.covariance import (
    Covariance,
    build_covariance,
    choose_whitening,
    learn_covariance,
)
from gpuad.methods.auto.drift import DRIFT_DEVIATIONS
from gpuad.methods.auto.links import MIN_RELATIVE_LOAD, MIN_ROUNDING, ROUNDINGS
from gpuad.methods.auto.routed import LEAST_SHARE, PASSED_OVER_SIGNIFICANCE
from gpuad_kernels import reading
from gpuad_kernels._arrays import as_floats
from gpuad_kernels.fused.standard import Standard
from gpuad_kernels.median import masked_median

# What a clear change adds to its flow's odds at the next step, and the share left a step on.
NEXT_ODDS = 1.0  # fitted
NEXT_FADING = 0.98  # fitted
FORGOTTEN = 1e-4
# A change must lead this many deviations from the baseline, and each link show this share of it.
LEAST_LASTING = 2.0  # fitted
SHOWN_SHARE = 0.5  # fitted
# With no later step to go by, a hidden flow's size is less sure. It must be this much larger.
CAUTION = 1.25  # fitted
COVARIANCE_STEPS = 400

Network = tuple[reading.Links, reading.Flows, reading.Noise, reading.Noise]


class Parts(NamedTuple):
    """Of a `Covariance`."""

    variances: Array
    own: Array
    common: Array


class Noises(NamedTuple):
    """The covariance of drift and noise together, and that of the noise alone."""

    lasting: Covariance
    sudden: Covariance


@dataclass
class FlowReader(Reader):
    """Loads are in units of each link's usual noise, and flows in the median of those."""

    lasting: Parts
    sudden: Parts
    link_levels: Array
    flow_levels: Array
    log_rise_odds: Array
    nearby: Array  # (flows,): the fading count of each flow's clear changes
    routing: Routing  # as given
    form: str

    @classmethod
    def learn(
        cls, errors: Errors, scales: Scales, known: Array, routing: Routing, by_size: bool
    ) -> "FlowReader":
        xp, noise, observed = namespace(known), learn_noise(errors, scales), errors.observed
        spread = noise.at(errors.expected, scales)
        usual = xp.maximum(masked_median(spread, observed), MIN_RELATIVE_NOISE)
        deviations = (errors.values - errors.expected) / spread
        noise = learn_drift(noise, deviations, xp.minimum(MIN_RELATIVE_NOISE / usual, 1), True)
        drift = noise.filter(deviations, noise.at_rest()).drift

        scaled, flow_unit = routing.in_units(usual * scales.typical)
        link_levels = xp.maximum(masked_median(errors.expected, observed), 0) / usual
        flow_levels = estimate_flows(link_levels[None], known[None], scaled)[0]
        weights = spread / usual / _mean(spread / usual, known)
        residual, jumps = (xp.where(observed, (deviations - d) * weights, 0) for d in (0, drift))
        form = choose_whitening(routing, observed[:, known] if known.any() else observed)
        rows = slice(None, None, len(residual) // COVARIANCE_STEPS | 1)
        lasting, sudden = (
            learn_covariance(part[rows], observed[rows], link_levels, scaled, form)
            for part in (residual, jumps)
        )
        shown = lasting.read(residual, None if bool(xp.all(observed)) else observed)
        rises, falls = (
            xp.sum(side * shown > attribution.CLEAR_DEVIATIONS) + attribution.EVEN_CHANGES
            for side in (1, -1)
        )
        return cls(
            known,
            scales,
            noise,
            usual,
            significance.network_total(flow_levels) * flow_unit * by_size,
            *learn_tails(shown, routing.visible(observed)),
            drift=noise.at_rest(),
            medians=xp.zeros((SPAN_LENGTHS[-1] - 1, routing.flows)),
            worst=errors.worst(usual) * scales.typical,
            lasting=Parts(lasting.variances, lasting.own, lasting.common),
            sudden=Parts(sudden.variances, sudden.own, sudden.common),
            link_levels=link_levels,
            flow_levels=flow_levels,
            log_rise_odds=xp.log(rises / falls).reshape(1),
            nearby=xp.zeros(routing.flows),
            routing=routing,
            form=form,
        )

    @cached_property
    def flow_unit(self) -> Array:
        return masked_median(self.usual_noise * self.scales.typical)

    @cached_property
    def noises(self) -> Noises:
        scaled = self.routing.in_units(self.usual_noise * self.scales.typical)[0]
        measured = self.known.astype(self.usual_noise.dtype)
        return Noises(
            *(
                build_covariance(scaled, self.form, variances, measured, own, common)
                for variances, own, common in (self.lasting, self.sudden)
            )
        )

    def prepare(self) -> None:
        super().prepare()
        _ = self._network, self._terms

    def standard(self, baseline: Array) -> Standard:
        return Standard(baseline, self.spread(baseline), 0 * self.scales.typical)

    def look_ahead(self, baseline: Array) -> Forecast:
        xp, spread = namespace(baseline), self.spread(baseline)
        traffic = xp.sum(baseline * self.known / self.usual_noise, axis=1)
        relative_load = xp.maximum(traffic / (self.link_levels.sum() + 1e-30), MIN_RELATIVE_LOAD)
        return Forecast(
            baseline, spread, _mean(spread / self.usual_noise, self.known)[:, 0], relative_load
        )

    def read(
        self, values: Array, forecast: Forecast, step: int, network: Network | None = None
    ) -> Scored:
        """`values` (T, links), NaN where they are not to be judged, start at this `step`.

        While the routes differ, they come with their own `network`.
        """
        found = reading.read_flows(
            reading.Steps(values, *forecast),
            network or self._network,
            self._terms,
            reading.State(self.drift, self.nearby, self.medians),
            step=step,
            most=min(attribution.MAX_FLOWS_A_STEP, self.routing.links),
            fills=self.form == "typical",
        )
        return Scored(*found)

    def network_of(self, noises: Noises) -> Network:
        """What the kernel needs to know of the routes and the noise."""
        xp, scales, usual = namespace(self.known), self.scales, self.noises.lasting.precisions
        floor = xp.where(scales.negative, -xp.inf, 0.0)
        noise = self.noise.persistence, self.noise.sudden
        flows = reading.Flows(
            *noises.lasting.routing.paths,
            self.flow_levels,
            attribution.most_lost(self.flow_levels, scales.negative.any()),
            self.log_rise_odds,
            # A flow's tails are known only as its usual route shows them.
            xp.sqrt(xp.minimum(divide_or_zero(usual, noises.lasting.precisions), 1)),
            self.stretch,
            self.heaviness,
        )
        links = reading.Links(*as_floats(self.usual_noise, *noise, floor, scales.typical))
        return links, flows, _expect_changes(noises.lasting), _expect_changes(noises.sudden)

    @cached_property
    def _network(self) -> Network:
        return self.network_of(self.noises)

    @cached_property
    def _terms(self) -> reading.Terms:
        unit, total = float(self.flow_unit), float(self.total)
        return reading.Terms(
            unit=unit,
            rounding=ROUNDINGS * MIN_ROUNDING,
            outlying=float(normal.OUTLYING_DEVIATIONS),
            drifting=float(DRIFT_DEVIATIONS),
            clear=float(attribution.CLEAR_DEVIATIONS),
            next_odds=float(NEXT_ODDS),
            fading=NEXT_FADING,
            forgotten=FORGOTTEN,
            least_lasting=float(LEAST_LASTING),
            shown_share=SHOWN_SHARE,
            large_size=CAUTION * significance.LARGE_SHARE * total / unit if total else inf,
            large_factor=significance.LARGE_FACTOR,
            large_heaviness=significance.LARGE_HEAVINESS,
            passed_over=PASSED_OVER_SIGNIFICANCE,
            least_share=LEAST_SHARE,
            span_significance=MIN_SIGNIFICANCE,
            span_score=SPAN_SCORE,
            still=STILL_DEVIATIONS,
        )


def _expect_changes(noise: Covariance) -> reading.Noise:
    variances, log_odds = attribution.expect_changes(noise.variances)
    return reading.Noise(*as_floats(noise.inverse, noise.precisions, variances, log_odds))


def _mean(cells: Array, known: Array) -> Array:
    """(T, 1): over the `known` columns, and 1 if there are none."""
    return ((cells * known).sum(axis=1, keepdims=True) + 1e-9) / (known.sum() + 1e-9)
