"""Flagged shares against the rates asked for, with and without anomalies."""

import numpy as np
import pytest
from scipy import stats

import gpuad
from gpuad.events.flags import fit_tail
from gpuad.events.histogram import Histogram
from tests.traffic import PERIOD, periodic_flows, spiked_loads

CELLS = 100_000
ALLOWED_FACTORS = {1e-2: 1.3, 1e-3: 2, 1e-4: 3}


def half_normal(rng, cells):
    return np.abs(rng.normal(size=cells))


def student(degrees):
    return lambda rng, cells: np.abs(rng.standard_t(degrees, cells))


def some_noisier(share, factor):
    return lambda rng, n: half_normal(rng, n) * np.where(rng.random(n) < share, factor, 1)


CLEAN = {
    "half-normal": half_normal,
    "exponential": lambda rng, n: rng.exponential(size=n),
    "t3": student(3),
    "t8": student(8),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "compressed": lambda rng, n: np.sqrt(np.log1p(student(3)(rng, n) ** 2)),
    "sparse and large": lambda rng, n: 4 * np.maximum(half_normal(rng, n) - 2, 1e-20),
    "sparse and small": lambda rng, n: np.maximum(student(3)(rng, n) - 4, 0) / 4,
    "many scales": lambda rng, n: half_normal(rng, n) * rng.lognormal(0, 0.5, n),
    "a tenth noisier": some_noisier(0.1, 10),
    "a hundredth noisier": some_noisier(0.01, 3),
}


@pytest.fixture(scope="module", params=CLEAN)
def population(request):
    """Enough clean scores to measure a threshold's true rate."""
    return CLEAN[request.param](np.random.default_rng(0), 1_000_000)


def assert_calibrated(tail, population):
    for rate, factor in ALLOWED_FACTORS.items():
        assert rate / factor < np.mean(population > tail.threshold(rate)) < rate * factor


@pytest.mark.parametrize("cells", [60_000, 1_000_000])
def test_clean_scores_are_flagged_at_the_rate(population, cells):
    assert_calibrated(fit_tail(population[:cells]), population)


@pytest.mark.parametrize(
    ("share", "lowest", "highest"),
    [(1e-4, 3, 5), (1e-3, 2, 3), (1e-2, 2, 100), (0.08, 100, 1000), (3e-5, 1e8, 1e8)],
)
def test_anomalies_do_not_raise_the_threshold(population, share, lowest, highest):
    anomalies = np.quantile(population, 1 - 1e-4) * np.geomspace(
        lowest, highest, int(share * CELLS)
    )
    tail = fit_tail(np.append(population[:CELLS], anomalies))
    assert tail.threshold(1e-4) < anomalies.min()
    assert_calibrated(tail, population)


def test_huge_anomalies_do_not_hide_moderate_ones():
    clean = half_normal(np.random.default_rng(0), CELLS)
    scores = np.concatenate([clean, np.full(100, 8), np.full(5000, 1e6), [1e300, np.inf]])
    assert_calibrated(fit_tail(scores), clean)


def test_thresholds_fall_continuously_with_the_rate(population):
    tail = fit_tail(population[:CELLS])
    thresholds = np.array([tail.threshold(rate) for rate in np.geomspace(1e-6, 1 - 1e-9, 2000)])
    assert (np.diff(thresholds) <= 0).all()
    assert (-np.diff(thresholds) < 0.1 + 0.02 * thresholds[1:]).all()
    assert thresholds[0] < tail.threshold(1e-300) < np.inf


def test_order_holes_and_rounding_do_not_matter(population):
    scores = population[:CELLS]
    tail = fit_tail(scores)
    assert fit_tail(np.append(scores[::-1], np.full(CELLS, np.nan))) == tail
    single = fit_tail(scores.astype(np.float32))
    assert single.threshold(1e-4) == pytest.approx(tail.threshold(1e-4), rel=5e-3)


def test_histograms_of_parts_add_up_to_the_same_tail():
    scores = half_normal(np.random.default_rng(0), CELLS)
    early, late = Histogram.of(scores[:777]), Histogram.of(scores[777:])
    whole = Histogram(early.counts + late.counts, early.cells + late.cells)
    assert fit_tail(whole) == fit_tail(scores)


@pytest.mark.parametrize("scores", [[], [np.nan], np.zeros(5000), np.geomspace(1e-30, 1e-6, 5000)])
def test_without_positive_scores_normal_theory_decides(scores):
    for rate in (1e-4, 0.5):
        assert fit_tail(np.array(scores)).threshold(rate) == pytest.approx(stats.halfnorm.isf(rate))


@pytest.mark.parametrize("steps", [1, 3, 100])
def test_a_spike_or_a_surge_among_zeros_is_flagged(steps):
    scores = np.zeros(5000)
    scores[:steps] = np.linspace(20, 30, steps)
    assert fit_tail(scores).threshold(1e-4) < 20


@pytest.mark.parametrize("cells", [6, 100, 720])
def test_few_cells_have_no_flags_but_for_a_clear_spike(cells):
    false_alarms = 0
    for seed in range(20):
        scores = half_normal(np.random.default_rng(seed), cells)
        false_alarms += scores.max() > fit_tail(scores).threshold(1e-4)
        assert fit_tail(np.append(scores, 7)).threshold(1e-4) < 7
    assert false_alarms <= 2


@pytest.mark.parametrize("method", gpuad.methods())
def test_clean_traffic_gives_nested_flags_near_the_rates(method):
    flows = periodic_flows(np.random.default_rng(0), steps=60 * PERIOD, series=70)
    result = gpuad.detect(flows, period=PERIOD, method=method)
    loose, strict = result.flags(1e-2), result.flags(1e-4)
    assert loose[strict].all()
    assert 1e-2 / 1.3 < loose.mean() < 1e-2 * 1.3
    assert 1e-4 / 3 < strict.mean() < 1e-4 * 3


def test_another_rate_needs_no_refit(monkeypatch):
    loads, routing = spiked_loads()
    result = gpuad.detect(loads, routing=routing, period=PERIOD)
    strict = result.flags()
    monkeypatch.delattr("gpuad.events.judging.fit_tail")
    assert result.flags(1e-2).sum() > strict.sum()
    assert len(result.events(1e-2)) > 1


@pytest.mark.parametrize("method", ["auto", "ewma"])
@pytest.mark.parametrize("odd", ["wild", "idle"])
def test_odd_series_neither_flood_nor_mute_the_others(method, odd):
    rng = np.random.default_rng(0)
    flows = periodic_flows(rng, steps=200 * PERIOD, series=12)
    extra = 100 + rng.standard_cauchy((len(flows), 1)) if odd == "wild" else 0 * flows
    flags = gpuad.detect(np.hstack([flows, extra]), period=PERIOD, method=method).flags(1e-3)
    assert 1e-3 / 2 < flags[:, :12].mean() < 1e-3 * 2
    assert flags[:, 12:].mean() < 1e-3 * 5
