import numpy as np
import pandas as pd
import pytest

from gpuad.core.errors import InputError, Notice
from gpuad.io.measurements.counters import counter_rates

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.core.errors.Notice")
NAN = np.nan


def polls(totals, seconds=None, dtype=object):
    times = pd.to_datetime(list(seconds or range(len(totals))), unit="s")
    return pd.DataFrame({"a": pd.Series(totals, times, dtype=dtype)})


@pytest.mark.parametrize(
    ("totals", "expected"),
    [
        ([10**12, 10**12 + 3 * 10**9, 500], [3e9, NAN]),
        ([2**32 - 100, 50], [150]),
        ([2**53 - 100, 50], [150]),
        ([2**64 - 100, 50], [150]),
        ([2**63, 2**63 + 1], [1]),
        ([str(2**63), str(2**63 + 1)], [1]),
        ([3 * 10**9, 3 * 10**9 + 100, 7, 107], [100, NAN, 100]),
        ([1000, 1100, 0, 1300, 1400], [100, NAN, NAN, 100]),
        ([1000, 0, 0, 1300, 1400], [NAN, NAN, NAN, 100]),
        ([0, 100, None, 300], [100, NAN, 100]),
        pytest.param([0, 100, 100, 300, 400], [100, NAN, 100, 100], id="missed poll"),
        pytest.param([0, 100, 100, 200, 300], [100, 0, 100, 100], id="outage"),
        ([None, None], [NAN]),
    ],
)
def test_planted_increases(totals, expected):
    np.testing.assert_array_equal(counter_rates(polls(totals))["a"], [NAN, *expected])


def test_a_busy_32_bit_counter_with_jitter_gives_back_its_rates():
    random = np.random.default_rng(0)
    elapsed, rates = random.integers(280, 320, 500), random.integers(2e6, 4e6, 500)
    frame = polls(np.cumsum(elapsed * rates) % 2**32, list(np.cumsum(elapsed)), "uint32")
    with pytest.warns(Notice, match="wraps were undone"):
        result = counter_rates(frame)
    np.testing.assert_array_equal(result["a"][1:], rates[1:])
    assert len(result.attrs["notices"]) == 1


def test_disorder_and_duplicates():
    result = counter_rates(polls([300, 0, 100, 100], [30, 0, 10, 10]))
    np.testing.assert_array_equal(result["a"], [NAN, 10, 10])


def test_a_stated_width_rules_out_a_narrower_wrap():
    assert counter_rates(polls([2**32 - 100, 50]), bits=64)["a"].isna().all()


@pytest.mark.parametrize(
    ("frame", "bits", "cause"),
    [
        (polls([1, -2]), None, "negative"),
        (polls([1, "up"]), None, "only numbers"),
        (polls([1, 2**40]), 32, "32 bits"),
        (polls([1, 2]), 7, "bits must"),
        (pd.DataFrame({"a": [1, 2]}), None, "need a time"),
    ],
)
def test_refusals(frame, bits, cause):
    with pytest.raises(InputError, match=cause):
        counter_rates(frame, bits=bits)
