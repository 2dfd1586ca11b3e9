import numpy as np
import pandas as pd
import pytest

from gpuad import InputError
from gpuad.io.tables import read_loads


def read(tmp_path, text):
    (tmp_path / "loads.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return read_loads(tmp_path / "loads.csv")


@pytest.mark.parametrize(
    "times",
    [
        ("2026-01-01 00:00", "2026-01-01 00:05"),
        ("2026-01-01T01:00:00+01:00", "2026-01-01T00:05:00Z"),
        ("1767225600", "1767225900"),
        ("1767225600000", "1767225900000"),
    ],
)
def test_reads_times_names_and_gaps(tmp_path, times):
    table = read(
        tmp_path, "\ufefftime, NA,007,\r\n\r\n{}, 1.5 ,,\r\n{},N/A,2e3,\r\n".format(*times)
    )
    assert list(table.columns) == ["NA", "007"]
    assert [time.tz_localize(None) for time in table.index] == [
        pd.Timestamp("2026-01-01 00:00"),
        pd.Timestamp("2026-01-01 00:05"),
    ]
    np.testing.assert_array_equal(table, [[1.5, np.nan], [np.nan, 2000]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no data"),
        ("time,a\n0,1\n1,1,2\n", "line 3: 3 fields"),
        ("time,a,b\n0,1,2\n1,1\n", "line 3: 2 fields"),
        ("time,a\n0,1\n1,oops\n", "line 3, column 'a': 'oops' is not a number"),
        ("time,a\nsoon,1\n", "'soon' in the first column"),
        ("a,b\n5.1,1\n3.7,1\n9.4,2\n", "Add a time column"),
        ("time,a\n46083.0,1\n46083.25,1\n", "must hold times"),
        ("time,a\n2026-01-01 00:00Z,1\n2026-01-01 00:05,1\n", "some times have a zone"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
