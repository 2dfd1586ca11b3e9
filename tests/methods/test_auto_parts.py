"""Each part of `auto`'s model, against a planted truth or plain linear algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.signal import lfilter

from gpuad.core.routing import Routing
from gpuad.methods.auto.common import fit_common
from gpuad.methods.auto.covariance import learn_covariance
from gpuad.methods.auto.drift import fit_drift
from gpuad.methods.auto.habits import Calendar, fit_habit, read_calendar
from gpuad.methods.auto.level import refit_level
from gpuad.methods.auto.logscale import LogScale
from gpuad.methods.auto.noise import counting_unit, fit_noise
from tests.traffic import small_network


def everywhere(values):
    return np.ones(values.shape, bool)


@pytest.mark.parametrize(("days", "kept"), [(1, 0), (4, 0), (7, 1)])
def test_a_sharp_feature_is_a_habit_only_on_most_days(days, kept):
    values = np.random.default_rng(0).normal(size=(7 * 96, 1))
    values[40 : 96 * days : 96] += 50
    (daily,), _ = read_calendar(pd.RangeIndex(len(values)), (96,))
    fit = fit_habit(values, everywhere(values), daily, np.ones(1), np.ones(1))
    assert fit[40, 0] == pytest.approx(50 * kept, abs=1.5)
    assert np.abs(np.delete(fit[:96], 40)).max() < 1.5


def test_ragged_bursts_in_the_same_hours_leave_no_jagged_habit():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(7, 288, 20))
    values[:, 50:150] += rng.uniform(0, 12, (7, 100, 20)) * (rng.random((7, 100, 20)) < 0.5)
    values = values.reshape(-1, 20)
    (daily,), _ = read_calendar(pd.RangeIndex(len(values)), (288,))
    fit = fit_habit(values, everywhere(values), daily, np.ones(20), np.ones(20))
    # The bursts are independent, so whatever differs from one step to the next is chance.
    assert np.diff(fit[60:140], axis=0).std() < 1.35


@pytest.mark.parametrize("first", [0, 500, 1000])
def test_the_level_follows_growth_and_not_a_third_of_the_record(first):
    truth = np.linspace(0, 30, 1500)[:, None]
    values = truth + np.random.default_rng(0).normal(size=truth.shape)
    values[first : first + 500] += 100
    fit, level, ones = np.zeros_like(values), np.zeros_like(values), np.ones(1)
    refit_level(values, everywhere(values), 100, ones, fit=fit, level=level, noise=ones.copy())
    assert np.abs(level - truth).max() < 1.5


def test_a_shared_wander_is_common_and_a_lone_spike_is_not():
    rng = np.random.default_rng(0)
    shared = rng.normal(0, 3, (500, 2)) @ rng.normal(size=(2, 40))
    residual = shared + rng.normal(size=shared.shape)
    noise, observed = residual.std(axis=0), everywhere(shared)
    residual[100, 5] += 50
    scale, fit = LogScale(None, None, noise, None), np.zeros_like(residual, order="F")
    seen, calendar = (observed, observed[:, 0]), Calendar([], None)
    common = fit_common(residual, fit, *seen, scale, calendar, 8, 0)
    common.add_to(fit, 1)
    assert common.rank == 2
    assert np.std(fit - shared) < 0.15 * np.std(shared)
    assert (residual - fit)[100, 5] == pytest.approx(50, abs=4)
    independent = rng.normal(size=shared.shape)
    scale = scale._replace(least_noise=np.ones(40))
    assert fit_common(independent, 0 * fit, *seen, scale, calendar, 8, 0) is None


@pytest.mark.parametrize("exponent", [0, 0.5, 1])
def test_noise_follows_the_level_by_its_planted_power(exponent):
    levels = np.exp(np.sin(np.arange(5000.0)))[:, None]
    truth = 0.1 * levels**exponent
    residual = truth * np.random.default_rng(0).normal(size=truth.shape)
    noise = fit_noise(residual, everywhere(truth), levels)
    np.testing.assert_allclose(noise.deviations(levels, np.zeros(1)), truth, rtol=0.12)


def test_a_counting_unit_must_recur():
    values = np.zeros((100, 3))
    values[[10, 50, 70], 0] = values[10:20, 1] = values[60:70, 1] = 8
    assert counting_unit(values, everywhere(values)).tolist() == [8, 0, 0]


@pytest.mark.parametrize(("memory", "least", "most"), [(0.0, 0.95, 1.02), (0.95, 0.15, 0.35)])
def test_drift_predicts_only_where_steps_are_related(memory, least, most):
    values = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(960, 10)), axis=0)
    values /= values.std()
    assert least < np.std(values - fit_drift(values, everywhere(values), 24).fit) < most


def test_the_learned_covariance_standardises_readings_and_fills_gaps():
    rng = np.random.default_rng(0)
    routing = small_network(rng)
    residual = (rng.normal(size=(1000, 20)) * rng.uniform(0.5, 2, 20)) @ routing.T
    operator = Routing(sparse.csr_array(routing))
    covariance = learn_covariance(residual, everywhere(residual), np.zeros(14), operator, "exact")
    np.testing.assert_allclose(covariance.read(residual).std(axis=0), 1, atol=0.2)
    seen, full = np.arange(14) > 2, np.linalg.inv(covariance.inverse)
    ref = residual[:, seen] @ np.linalg.solve(full[seen][:, seen], full[seen][:, ~seen])
    comp = covariance.fill(residual, np.broadcast_to(seen, residual.shape))
    np.testing.assert_allclose(comp[:, ~seen], ref, atol=1e-6)
