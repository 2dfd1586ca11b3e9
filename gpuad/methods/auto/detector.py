"""The settings of `auto`, and the order of its stages."""

from dataclasses import dataclass
from math import prod
from typing import ClassVar

from gpuad.backend.arrays import Array, namespace
from gpuad.core.errors import InputError, require_count
from gpuad.core.estimate import Estimate, Method
from gpuad.core.folding import Folding
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad.core.statistics import MIN_SPREAD, in_units, noise_scale
from gpuad.methods.auto import durations, smoothing, transform
from gpuad.methods.auto.common import fit_common
from gpuad.methods.auto.seasonal import fit_seasonal
from gpuad.methods.online.causal import CausalAuto
from gpuad.scoring import evidence, pooling
from gpuad.scoring.evidence import Evidence
from gpuad.scoring.reader import Backdrop, Residual
from gpuad.scoring.silence import max_drop, silence_evidence
from gpuad.scoring.steps import score_steps
from gpuad.scoring.whitening import choose_whitening

STAGES = ("common", "smoothing", "explaining-away", "durations", "silence")
SILENCE_KNEE = 2.0


@dataclass(frozen=True, eq=False)
class Auto(Method):
    """The default detector, for hidden and directly measured flows alike. It needs no labels.

    A robust CP model and each series' other cells give the expected loads. With e the residual
    of a step, S = R diag(v) R' its covariance from the learned flow variances v, and r a flow's
    route, the flow deviates by r' inv(S) e / r' inv(S) r. The score is sqrt(2 log(1 + L)), where L
    is the likelihood ratio of an anomaly against noise, summed over three durations; a clear
    spike scores about its size in standard deviations. docs/auto.md has the whole model.

    Parameters
    ----------
    rank : int, optional
        Of the seasonal model; 0 for none. By default, held-out cells choose it.
    power : {0.5, 1}, optional
        0.5 takes a square root first, which suits counts. Link loads are never transformed, since
        they would no longer add up. By default, the likelihood chooses.
    without : tuple of str
        Stages to leave out, for ablation: "common", "smoothing", "explaining-away", "durations",
        "silence".
    causal : bool
        Score each step from earlier ones only, as `gpuad.Stream` does.
    warm_up, patience
        Of the causal form only; see docs/streaming.md.
    """

    arrays_held: ClassVar[tuple[int, int]] = (12, 30)

    rank: int | None = None
    power: float | None = None
    without: tuple[str, ...] = ()
    causal: bool = False
    warm_up: int | None = CausalAuto.warm_up
    patience: int = CausalAuto.patience

    def fit(self, observation: Observation, run: Run) -> Estimate:
        if self.causal:
            return self.tracker().fit(observation, run)
        self._check(observation)
        values, observed, routing = observation.values, observation.observed, observation.routing
        xp = namespace(values)
        power = self.power or (transform.choose_power(values, observed) if routing.direct else 1.0)
        loads = transform.signed_power(values, power)
        link_units = flow_units = noise_scale(loads, observed)
        loads = in_units(loads, link_units)
        if not routing.direct:
            routing, flow_units = routing.in_units(link_units)

        period = observation.period
        folding = Folding(observation.steps, (prod(period),) if period else ())
        seasonal = fit_seasonal(loads, observed, folding, self.rank, run.seed)
        residual = (loads - seasonal.expected) * observed
        busyness = transform.fit_busyness(residual, observed, seasonal.cyclic)
        residual = residual / busyness
        common, components = 0.0, 0
        if routing.direct and "common" not in self.without:
            common, components = fit_common(residual, observed)
            residual = (residual - common) * observed
        bounded = not routing.direct and "silence" not in self.without and bool(xp.min(loads) >= 0)
        rounding = transform.rounding_error(values, observed, power) / link_units
        backdrop = Backdrop(
            routing,
            folding,
            busyness,
            levels=xp.mean(xp.abs(seasonal.cyclic), axis=0),
            floor=rounding**2 + seasonal.uncertainty,
            visible=routing.visible(observed),
            max_drop=max_drop(seasonal.expected, loads, routing) if bounded else None,
        )
        run.on_progress(1, len(durations.LASTING) + 3)

        cycle = period[0] if period else 1
        pooled, rates = self._weigh_durations(residual, observed, backdrop, cycle, run)
        if bounded:
            silence = silence_evidence(loads, seasonal.expected, observed, routing)
            pooling.temper(silence.log_ratio, SILENCE_KNEE, cycle)
            pooled = pooling.either(pooled, silence)
            del silence
        scores = pooling.as_score(pooling.discount_bursts(pooled.log_ratio, flow_units, cycle))
        # Where nothing deviates at all, the scores would only mirror how visible each flow is.
        scores *= xp.max(xp.abs(residual), axis=1, keepdims=True) > MIN_SPREAD
        if not bool(xp.all(xp.isfinite(scores))):
            raise FloatingPointError("A covariance could not be factored. Use float64 input.")

        cleaned = residual - routing.to_links(pooled.size) / busyness
        short_term, coefficients = smoothing.predict_from_neighbours(cleaned, observed, folding)
        expected = (seasonal.expected + (common + short_term) * busyness) * link_units
        anomalies = pooled.size
        anomalies *= flow_units
        if power != 1:
            normal = transform.signed_power(values, power) - anomalies
            anomalies = values - transform.signed_power(normal, 1 / power)
        return Estimate(
            scores=scores,
            anomalies=anomalies,
            expected=transform.signed_power(expected, 1 / power),
            step_scores=score_steps(values, observed, cycle),
            chosen={"rank": seasonal.rank, "power": power},
            info={
                "common_components": components,
                "duration_rates": rates.tolist(),
                "smoothing": smoothing.describe(coefficients),
                "iterations": evidence.count_rounds(routing),
                "whitening": choose_whitening(routing),
                "exact_whitening": choose_whitening(routing) == "exact",
                "converged": True,
            },
        )

    def tracker(self) -> CausalAuto:
        """The causal form, for a stream."""
        if (self.rank, self.power, tuple(self.without)) != (None, None, ()):
            raise InputError("rank, power and without are not settings of the causal auto.")
        return CausalAuto(warm_up=self.warm_up, patience=self.patience)

    def _weigh_durations(
        self, values: Array, observed: Array, backdrop: Backdrop, cycle: int, run: Run
    ) -> tuple[Evidence, Array]:
        """The pooled evidence for a spike and for each longer duration, and their rates."""

        def test(residual: Residual) -> Evidence:
            explain_away = "explaining-away" not in self.without
            return evidence.gather_evidence(residual, backdrop, explain_away=explain_away)

        prediction: Array = 0.0
        if "smoothing" not in self.without:
            prediction, _ = smoothing.predict_from_neighbours(values, observed, backdrop.folding)
        found = [test(durations.spike_residual(values, observed, prediction, backdrop))]
        lasting = () if "durations" in self.without else durations.LASTING
        for duration in lasting:
            run.on_progress(len(found) + 1, len(durations.LASTING) + 3)
            raw = test(durations.lasting_residual(values, observed, duration, backdrop))
            found.append(Evidence(pooling.temper(raw.log_ratio, duration.knee, cycle), raw.size))
        rates = pooling.learn_rates(found, [durations.SPIKE_RATE, *(d.rate for d in lasting)])
        return pooling.pool(found, rates), rates

    def _check(self, observation: Observation) -> None:
        if (self.warm_up, self.patience) != (CausalAuto.warm_up, CausalAuto.patience):
            raise InputError("warm_up and patience need causal=True, or a stream.")
        if self.rank is not None:
            require_count("rank", self.rank, least=0)
        if self.power not in (None, 1) and (self.power != 0.5 or not observation.routing.direct):
            raise InputError(f"power must be 1, or 0.5 if there is no routing, not {self.power!r}.")
        if isinstance(self.without, str) or not set(self.without) <= set(STAGES):
            raise InputError(f"without must be a list from {STAGES}, not {self.without!r}.")
