"""What the real rrdtool, pmacct and VictoriaMetrics wrote. See `capture.py` beside the files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpuad.io import read_measurements
from tests.fixtures.exports.capture import NOON, RATES

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.Notice")
EXPORTS = Path(__file__).parents[1] / "fixtures" / "exports"


@pytest.mark.parametrize(
    "name",
    [
        "rrd-fetch.txt",
        "rrd-xport.json",
        "rrd-xport-timed.json",
        "rrd-xport.xml",
        "victoriametrics.jsonl",
    ],
)
def test_series_come_back_at_their_times(name):
    table = read_measurements(EXPORTS / name).dropna()
    assert list(table.index) == list(
        pd.to_datetime(NOON + 300 * np.arange(1, 7), unit="s", utc=True)
    )
    assert table.to_dict("list") == RATES


@pytest.mark.parametrize(
    "name", ["pmacct-flows.json", "pmacct-flows.csv", "pmacct-bins.json", "nfdump.json"]
)
def test_flows_add_up_to_what_was_sent(name):
    table = read_measurements(EXPORTS / name, timezone="UTC")
    assert table.index[0] == pd.Timestamp(NOON, unit="s", tz="UTC")
    seconds = (table.index[1] - table.index[0]).total_seconds()
    assert (table.sum() * seconds).to_dict() == pytest.approx(
        {"192.0.2.1>192.0.2.2": 39_000, "192.0.2.2>192.0.2.1": 600_000}
    )
