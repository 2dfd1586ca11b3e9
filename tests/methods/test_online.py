from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy import sparse

from gpuad import InputError
from gpuad.backend.devices import to_device, to_host
from gpuad.core.loop import Run
from gpuad.core.routing import Routing
from gpuad.methods.online import Ewma, Hankel, Subspace
from gpuad.methods.online.engine import CELLS_A_BATCH, MAX_EMPTY_STEPS, Engine
from gpuad.methods.online.saving import encode_engine
from gpuad.methods.online.wavelet import approximate
from gpuad_kernels.lasso import sweep_lasso
from gpuad_kernels.tracking import rehearse
from gpuad_kernels.tracking.links import SETTLING_STEPS
from tests.traffic import PERIOD, periodic_flows, small_network, spiked_loads

TRACKERS = {
    "hankel": Hankel(rank=2),
    **{name: Subspace(algorithm=name) for name in ("grouse", "grasta", "petrels")},
    "ewma": Ewma(),
}
every_tracker = pytest.mark.parametrize("tracker", TRACKERS.values(), ids=list(TRACKERS))
LOADS, ROUTING = spiked_loads()


def learn(tracker, memory, row, mask):
    return rehearse(memory, row[None], mask[None] > 0, tracker.model())[0]


def routed_engine(tracker):
    return Engine(tracker, Routing(sparse.csr_array(ROUTING)), (PERIOD,), 0)


def direct_engine(tracker, series, device="cpu"):
    return Engine(tracker, Routing.identity(series, np.float64, device), (PERIOD,), 0)


def run(engine, loads, gaps=None):
    """The new engine, and the scores, anomalies and expected loads side by side."""
    cells = (to_device(a, engine.routing.device) for a in (np.nan_to_num(loads), ~np.isnan(loads)))
    engine, found = engine.run(*cells, Run(), gaps)
    return engine, np.hstack([to_host(a) for a in (found.scores, found.anomalies, found.expected)])


def ridge_solve(equations, ridge, anchor):
    """Least squares over (weight, coefficients, target) rows, as one stacked system."""
    design = [np.sqrt(w) * x for w, x, _ in equations] + list(np.sqrt(ridge) * np.eye(len(anchor)))
    targets = [np.sqrt(w) * y for w, _, y in equations] + list(np.sqrt(ridge) * anchor)
    return np.linalg.lstsq(np.array(design), np.array(targets))[0]


def faded(equations, news, forgetting):
    return [(w * forgetting, x, y) for w, x, y in equations] + news if news else equations


def test_each_hankel_recursion_equals_a_direct_solve():
    rng = np.random.default_rng(0)
    rows, masks = rng.normal(5, 1, (15, 8)), (rng.random((15, 8)) < 0.6) * 1.0
    tracker = Hankel(rank=2, window=3, forgetting=0.8, ridge=0.1, hankel_weight=0.4)
    old = first = tracker.begin(rows)
    by_lag, by_link = [[] for _ in range(3)], [[] for _ in range(8)]
    for row, mask in zip(rows, masks, strict=True):
        new = learn(tracker, old, row, mask)
        cells = np.argwhere(new.mask)
        a, b, c, z = old.by_link, new.by_step, new.by_lag, new.slab
        own = [(1, a[i] * old.by_lag[w], z[i, w]) for i, w in cells]
        own += [
            (0.4, a[i] * old.by_lag[w], a[i] @ (old.by_step * old.by_lag[w + 1]))
            for i, w in cells
            if w < 2
        ]
        np.testing.assert_allclose(b, ridge_solve(own, 0.1, np.zeros(2)), atol=1e-8)
        for lag in range(3):
            links = cells[cells[:, 1] == lag, 0]
            news = [(1, a[i] * b, z[i, lag]) for i in links]
            news += [(0.4, a[i] * b, a[i] @ (old.by_step * c[lag + 1])) for i in links if lag < 2]
            by_lag[lag] = faded(by_lag[lag], news, 0.8)
            np.testing.assert_allclose(
                c[lag], ridge_solve(by_lag[lag], 0.1, first.by_lag[lag]), atol=1e-8
            )
        for link in range(8):
            lags = cells[cells[:, 0] == link, 1]
            news = [(1, b * c[w], z[link, w]) for w in lags]
            news += [(0.4, old.by_step * c[w + 1] - b * c[w], 0) for w in lags if w < 2]
            by_link[link] = faded(by_link[link], news, 0.8)
            ref = ridge_solve(by_link[link], 0.1, first.by_link[link])
            np.testing.assert_allclose(new.by_link[link], ref, atol=1e-8)
        old = new


def test_petrels_equals_a_direct_solve():
    rng = np.random.default_rng(0)
    rows, masks = rng.normal(5, 1, (12, 8)), (rng.random((12, 8)) < 0.8) * 1.0
    tracker = Subspace(algorithm="petrels", rate=0.2)
    memory, equations = tracker.begin(rows), [[] for _ in range(8)]
    for row, mask in zip(rows, masks, strict=True):
        ref = np.linalg.lstsq(memory.basis[mask > 0], row[mask > 0])[0]
        memory = learn(tracker, memory, row, mask)
        np.testing.assert_allclose(memory.coefficients, ref, atol=1e-3)
        for link in np.flatnonzero(mask):
            equations[link] = faded(equations[link], [(1, memory.coefficients, row[link])], 0.8)
            ref = ridge_solve(equations[link], 1, memory.first_basis[link])
            np.testing.assert_allclose(memory.basis[link], ref, atol=1e-8)


@pytest.mark.parametrize("algorithm", ["grouse", "grasta", "petrels"])
def test_trackers_find_a_planted_subspace_from_a_wrong_start(algorithm):
    rng = np.random.default_rng(0)
    truth = np.linalg.qr(rng.normal(size=(20, 2)))[0]
    tracker = Subspace(algorithm=algorithm, rate=0.5)
    memory = tracker.begin(rng.normal(size=(5, 20)))
    for _ in range(400):
        memory = learn(tracker, memory, truth @ rng.normal(0, 20, 2), rng.random(20) < 0.7)
    assert np.linalg.svd(truth.T @ np.linalg.qr(memory.basis)[0])[1].min() > 0.999


def test_grasta_is_not_dragged_by_an_outlier():
    rows = np.outer(np.arange(50.0, 60), np.ones(12))
    row, errors = np.r_[500, np.full(11, 55.0)], {}
    for algorithm in ("grouse", "grasta"):
        tracker = Subspace(algorithm=algorithm, rank=1)
        fits = rehearse(tracker.begin(rows), row[None], np.ones((1, 12), bool), tracker.model())[1]
        errors[algorithm] = abs(fits[0, 1] - 55)
    assert errors["grasta"] < 5 < errors["grouse"]


def test_plain_ewma_is_the_weighted_mean_of_the_past():
    rows, tracker = np.random.default_rng(0).normal(size=(60, 1)), Ewma(rate=0.4, trend=0)
    memory = tracker.begin(rows)
    for row in rows:
        memory = learn(tracker, memory, row, np.ones(1))
    assert memory.forecast == pytest.approx(0.4 * 0.6 ** np.arange(60)[::-1] @ rows)


def test_the_wavelet_approximation_equals_pywavelets_away_from_the_ends():
    series = np.random.default_rng(0).normal(size=(256, 2))
    ref = pywt.mra(series, "db5", level=3, axis=0, transform="swt")[0]
    np.testing.assert_allclose(approximate(series, 3)[64:-64], ref[64:-64], atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_the_active_set_lasso_equals_admm(seed):
    rng = np.random.default_rng(seed)
    matrix = small_network(rng) * rng.uniform(0.5, 1.5, (14, 20))
    loads, weights = rng.normal(0, 2, 14), rng.random(14) * (rng.random(14) < 0.8)
    inverse = np.linalg.inv(matrix.T * weights @ matrix + np.eye(20))
    ref = dual = np.zeros(20)
    for _ in range(20_000):
        free = inverse @ (matrix.T @ (weights * loads) + ref - dual)
        ref = np.sign(free + dual) * np.maximum(np.abs(free + dual) - 0.3, 0)
        dual = dual + free - ref
    start, paths = rng.normal(size=(1, 20)), Routing(sparse.csr_array(matrix)).paths
    cells = loads - start @ matrix.T, weights[None], start, np.full((1, 20), 0.3)
    np.testing.assert_allclose(sweep_lasso(*cells, *paths, 10_000, 1e-12)[0], ref, atol=1e-6)


@every_tracker
def test_answers_do_not_depend_on_how_rows_are_cut_and_old_engines_stay(tracker):
    rng = np.random.default_rng(0)
    loads = np.where(rng.random(LOADS.shape) < 0.1, np.nan, LOADS)
    loads[5:8], gaps = np.nan, rng.integers(3, size=len(loads)) * (rng.random(len(loads)) < 0.1)
    whole, ref = run(routed_engine(tracker), loads, gaps)
    engine, pieces = routed_engine(tracker), []
    for rows in np.split(np.arange(len(loads)), [1, 6, 7, 26, 27, 28, 100, 101]):
        old, before = engine, deepcopy(encode_engine(engine))
        engine, piece = run(old, loads[rows], gaps[rows])
        np.testing.assert_equal(encode_engine(old), before)
        pieces.append(piece)
    np.testing.assert_array_equal(np.vstack(pieces), ref)
    np.testing.assert_equal(encode_engine(engine), encode_engine(whole))
    assert whole.steps == len(loads) + gaps.sum()
    assert np.isnan(ref[: PERIOD + 3]).all()
    assert np.isfinite(ref[PERIOD + 3 :]).all()


@every_tracker
@pytest.mark.parametrize("gap", [3, 10 * MAX_EMPTY_STEPS])
def test_a_gap_is_rows_with_nothing_observed(tracker, gap):
    engine = run(routed_engine(tracker), LOADS[:50])[0]
    empty = np.full((min(gap, MAX_EMPTY_STEPS), 14), np.nan)
    ref = run(engine, np.vstack([empty, LOADS[50:60]]))[1][-10:]
    engine, comp = run(engine, LOADS[50:60], [gap] + [0] * 9)
    np.testing.assert_array_equal(comp, ref)
    assert engine.steps == 60 + gap


def test_a_long_call_runs_in_batches_and_reports_progress():
    loads, reports = np.random.default_rng(0).normal(50, 1, (100, CELLS_A_BATCH // 64)), []
    engine = direct_engine(Ewma(), loads.shape[1])
    found = engine.run(loads, loads > 0, Run(on_progress=lambda done, _: reports.append(done)))[1]
    assert reports == [24, 56, 88, 100]
    ref = run(run(engine, loads[:80])[0], loads[80:])[1]
    np.testing.assert_array_equal(found.scores[80:], ref[:, : loads.shape[1]])


def test_a_failed_factorisation_is_reported():
    engine = run(routed_engine(Hankel()), LOADS[:30])[0]
    broken = engine.memory._replace(link_grams=-engine.memory.link_grams)
    with pytest.raises(FloatingPointError, match="broke down"):
        run(replace(engine, memory=broken), LOADS[30:33])


@every_tracker
@pytest.mark.parametrize("added_at", [0, 10, 40])
def test_an_added_series_is_one_that_was_missing_until_then(tracker, added_at, device):
    loads = periodic_flows(np.random.default_rng(0), series=12)
    loads[:added_at, 10:] = np.nan
    loads[200, 11] += 150
    ref = run(direct_engine(tracker, 12), loads)[1][added_at:]
    narrow = run(direct_engine(tracker, 10, device), loads[:added_at, :10])[0]
    comp = run(narrow.widened(2), loads[added_at:])[1]
    np.testing.assert_allclose(comp, ref, atol=1e-6 * np.nanmax(ref))
    assert comp[200 - added_at, :12].argmax() == 11
    if added_at > PERIOD:
        assert not comp[:SETTLING_STEPS, 10:12].any()
        assert comp[SETTLING_STEPS, 10:12].all()


def test_series_cannot_be_added_under_routing():
    with pytest.raises(InputError, match="no routing"):
        routed_engine(Ewma()).widened(1)
