"""What is misread when `--unit`, thousands marks, offsets and totals are taken at face value."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpuad
from gpuad.io import read_measurements

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.Notice")
TIMES = pd.date_range("2025-10-13", periods=40, freq="15min", name="time")
WAVE = np.tile([200.0, 250.0], 20)


def read(folder, columns, times=TIMES, sep=",", **options):
    pd.DataFrame(columns, times).to_csv(folder / "loads.csv", sep=sep)
    table = read_measurements(folder / "loads.csv", **options)
    return table, " ".join(table.attrs.get("notices", ()))


@pytest.mark.parametrize(
    "stated",
    [{"in_mbps": WAVE}, {"in": [f"{1000 * x:,.0f} kbit/s" for x in WAVE]}, {"in (MB/s)": WAVE / 8}],
)
@pytest.mark.parametrize("other", ["errors", "load (%)"])
def test_stated_units_are_converted_beside_columns_of_another_kind(tmp_path, stated, other):
    table, notices = read(tmp_path, stated | {other: WAVE / 10}, unit="Gbit/s", decimal=".")
    np.testing.assert_allclose(table, np.column_stack([WAVE / 1000, WAVE / 10]))
    assert f"in Gbit/s as they stand: {other}." in notices


def test_octet_counters_are_converted_beside_other_counters(tmp_path):
    totals = {"ifHCInOctets": np.cumsum(WAVE * 900e6 / 8), "ifInErrors": np.arange(40) * 900 + 1}
    table, notices = read(tmp_path, totals, unit="Mbit/s", counters=True)
    np.testing.assert_allclose(table[1:], np.column_stack([WAVE, np.ones(40)])[1:])
    assert "as they stand: ifInErrors." in notices


def test_bytes_are_not_called_bits_in_silence(tmp_path):
    assert "in_bytes seem to hold bytes" in read(tmp_path, {"in_bytes": WAVE}, unit="Mbit/s")[1]
    assert "bytes" not in read(tmp_path, {"in_bytes": WAVE}, unit="B")[1]


@pytest.mark.parametrize("sep", ["\t", "|"])
def test_points_that_may_mark_thousands_are_refused(tmp_path, sep):
    column = {"in": ["934", "1.008", "987", "1.060"] * 10}
    with pytest.raises(gpuad.InputError, match=r"1\.008 beside 934 .* --decimal"):
        read(tmp_path, column, sep=sep)
    for mark, values in ((",", [934, 1008]), (".", [934, 1.008])):
        assert read(tmp_path, column, sep=sep, decimal=mark)[0]["in"][:2].tolist() == values


@pytest.mark.parametrize("cells", [["934", "1.01"], ["934", "0.125"], ["934", "1.008", "120.5"]])
def test_plain_fractions_beside_whole_numbers_are_read(tmp_path, cells):
    table, _ = read(tmp_path, {"in": (cells * 20)[:40]}, sep="\t")
    assert table["in"][: len(cells)].tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M:%S %Z"])
def test_a_changing_offset_asks_for_the_zone(tmp_path, spelling):
    def notices(start, **options):
        times = pd.date_range(start, periods=40, freq="h", tz="Europe/Berlin").strftime(spelling)
        return read(tmp_path, {"in": WAVE}, times.rename("time"), **options)[1]

    assert "--timezone" in notices("2025-10-25")
    assert "--timezone" not in notices("2025-10-20") + notices("2025-10-25", timezone="CET")


def test_a_column_of_totals_is_pointed_out(tmp_path):
    parts = {"a": WAVE, "b": WAVE[::-1] * 2}
    assert "Total is the sum" in read(tmp_path, parts | {"Total": sum(parts.values())})[1]
    assert "is the sum" not in read(tmp_path, parts | {"Total": WAVE})[1]


def test_a_frame_of_counters_is_pointed_out():
    with pytest.warns(gpuad.Notice, match="hardly ever fall: in. .*counter_rates"):
        gpuad.detect(pd.DataFrame({"in": WAVE.cumsum()}, TIMES))


def test_epoch_times_in_a_polars_frame_are_no_series():
    frame = pl.DataFrame({"ts": TIMES.as_unit("s").asi8, "in": WAVE})
    with pytest.raises(gpuad.InputError, match="from_epoch"):
        gpuad.detect(frame)
