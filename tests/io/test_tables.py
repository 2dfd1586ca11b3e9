import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuad.core.errors import InputError, Notice
from gpuad.io.tables import large_text, opening, read_cells, read_loads, read_routing
from gpuad.io.tables import text as text_module

CLEAN = pd.DataFrame(
    {"Zürich": [1234.5, 2.125], "b": [np.nan, 7.0]},
    index=pd.DatetimeIndex(["2026-03-13 00:05", "2026-03-13 13:10"], name="time"),
)


@pytest.fixture(params=["careful", "pyarrow", "pandas"])
def either_parser(request, monkeypatch):
    if request.param == "pandas":
        monkeypatch.setattr(large_text, "find_spec", lambda name: None)
    if request.param != "careful":
        monkeypatch.setattr(opening, "LARGE_BYTES", 0)


def assert_same(table, expected):
    assert list(table.index) == list(expected.index)
    assert list(table.columns) == list(expected.columns)
    np.testing.assert_allclose(table, expected, rtol=1e-12)


def read(tmp_path, text, **options):
    (tmp_path / "loads.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return read_loads(tmp_path / "loads.csv", **options)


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
        ("time,a\nsoon,1\n", "'soon' in the column 'time'"),
        ("a,b\n5.1,1\n3.7,1\n9.4,2\n", "Add a time column"),
        ("time,a\n2026-01-01 00:00Z,1\n2026-01-01 00:05,1\n", "some times have a zone"),
        ("time,a\n01/02/2026 00:00,1\n", "--date-order"),
        ("time,a\n13/02/2026,1\n02/14/2026,1\n", "'02/14/2026'"),
        ("time;a\n0;1.234\n1;5\n", "--decimal"),
        ('time,a\n0,"1,234"\n1,5\n', "--decimal"),
        ("time;a\n0;1,5\n1;2.5\n", "one mark throughout"),
        (
            "time,v\n" + "".join(f"{1767225600 + 300 * (i // 3)},{i / 7}\n" for i in range(9)),
            "--series",
        ),
        (
            "created,updated,v\n2026-01-01,2026-01-09,1\n2026-01-02,2026-01-03 04:20,2\n"
            "2026-01-03 01:00,2026-01-01 00:10,2\n",
            "--time",
        ),
        ("time,a\n00:05,1\n00:10,2\n", "no date"),
        ("time,a\n0,5 Mb/s\n1,6\n", "mixes units"),
        ("time,a,a\n0,1,2\n", "more than one column"),
        ("2026-01-01,1\n2026-01-02,2\n", "names every column"),
        (gzip.compress(b"time,a\n0,1\n", mtime=0)[:-9], "cut short"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, either_parser, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(*[st.none() | st.integers(-(10**11), 10**11).map(lambda n: n / 100)] * 2),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(",;\t"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    spelling=st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"]),
    switches=st.tuples(*[st.booleans()] * 3),
)
def test_round_trip(tmp_path_factory, rows, separator, marks, encoding, spelling, switches):
    long, zipped, quick = switches
    times = pd.date_range("2026-03-13 11:50", periods=len(rows), freq="5min", name="time")
    expected = pd.DataFrame(rows, index=times, columns=["Zürich; 1", "a,b"], dtype=float)
    local = str.maketrans({",": marks[0], ".": marks[1]})
    cells = expected.map(lambda value: f"{value:,.2f}".translate(local), na_action="ignore")
    cells = cells.set_axis(times.strftime(spelling)).reset_index()
    if long:
        cells = cells.melt("time", var_name="link")
    data = cells.to_csv(sep=separator, index=False).encode(encoding)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opening, "LARGE_BYTES", 0 if quick else 10**9)
        table = read(tmp_path_factory.getbasetemp(), gzip.compress(data) if zipped else data)
    assert_same(table, expected)


@pytest.mark.parametrize(
    "spelling",
    [
        "Fri, 13 Mar 2026 13:10:00",
        "March 13, 2026 1:10 PM",
        "Fri Mar 13 13:10:00 2026",
        "13-Mar-26 13:10",
        "2026/3/13 13:10",
        "202603131310",
        "20260313T131000",
    ],
)
def test_date_spellings(tmp_path, spelling):
    assert read(tmp_path, f'time,a\n"{spelling}",1\n').index[0] == CLEAN.index[1]


def test_flags_settle_what_is_ambiguous(tmp_path, either_parser):
    data = "time;ü\n01/02/2026;1.234\n".encode("cp1252")
    table = read(tmp_path, data, encoding="cp1252", decimal=",", date_order="mdy")
    assert table.to_dict() == {"ü": {pd.Timestamp("2026-01-02"): 1234}}
    table = read(tmp_path, "time,port,v\n0,1,5\n0,2,6\n", layout="long")
    assert table.to_dict() == {"1": {0: 5}, "2": {0: 6}}


def test_titles_units_remarks_and_totals_are_reported(tmp_path, either_parser):
    head, *body = CLEAN.assign(Notes="ok").to_csv().splitlines()
    lines = ["Report,,,", "Exported,today", "", head, ",Mb,Mb,", *body, "Total,1,2,"]
    with pytest.warns(Notice):
        table = read(tmp_path, "\n".join(lines))
    assert_same(table, CLEAN)
    assert len(table.attrs["notices"]) == 4


def test_long_pairs_keep_duplicates(tmp_path, either_parser):
    text = "dst,src,Date,Time,v\n" + "".join(
        f"{pair},2026-01-01,00:00,{value}\n" for value, pair in enumerate(["B,A", "A,B", "B ,A"])
    )
    table = read(tmp_path, text)
    assert list(table.columns) == ["A>B", "B>A"]
    np.testing.assert_array_equal(table, [[0, 1], [2, np.nan]])


@pytest.mark.parametrize("gap", ["", "7"])
def test_exact_counters(tmp_path, either_parser, gap):
    table = read(tmp_path, f"time,link,v\n0,a,{2**63}\n1,a,{2**63 + 1}\n2,a,{gap}\n", exact=True)
    assert table["a"][1] - table["a"][0] == 1


@pytest.mark.parametrize("form", ["wide", "reversed", "long"])
def test_the_repeated_hour(tmp_path, form):
    times = pd.date_range("2026-10-25", periods=12, freq="30min", tz="Europe/Paris", name="time")
    expected = pd.DataFrame({"a": np.arange(12.0), "b": np.arange(12.0) + 20}, index=times)
    naive = expected.tz_localize(None).reset_index()
    saved = {"wide": naive, "reversed": naive[::-1], "long": naive.melt("time", var_name="link")}
    table = read(tmp_path, saved[form].to_csv(index=False), timezone="Europe/Paris")
    assert_same(table.sort_index(), expected)


def test_epoch_times_are_converted_and_skipped_times_refused(tmp_path):
    assert read(tmp_path, "time,a\n1767225600,1\n", timezone="Asia/Tokyo").index[0].hour == 9
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path, "time,a\n2026-03-29 02:30,1\n", timezone="Europe/Paris")


def test_binary_formats(tmp_path):
    pytest.importorskip("pyarrow")
    pytest.importorskip("openpyxl")
    CLEAN.to_parquet(tmp_path / "wide.parquet")
    CLEAN.reset_index().melt("time", var_name="link").to_parquet(tmp_path / "long.parquet")
    CLEAN.to_excel(tmp_path / "a.xlsx", startrow=1, startcol=1)
    np.savez(tmp_path / "a.npz", loads=CLEAN, times=CLEAN.index, links=list(CLEAN.columns))
    for path in list(tmp_path.iterdir()):
        assert_same(read_loads(path), CLEAN)
        path.write_bytes(path.read_bytes()[:99])
        with pytest.raises(InputError, match="not a readable"):
            read_loads(path)
    np.save(tmp_path / "a.npy", CLEAN)
    np.testing.assert_array_equal(read_loads(tmp_path / "a.npy"), CLEAN)


def test_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path, gzip.compress(b"0,1\n" * 1000))


def test_routing_and_cells(tmp_path):
    path = tmp_path / "routing.csv"
    path.write_text("A>B; Link\n0,5; 007 \n")
    assert read_routing(path).to_dict() == {"A>B": {"007": 0.5}}
    assert read_cells(path).to_dict() == {"A>B": {2: "0,5"}, "Link": {2: "007"}}


@pytest.mark.parametrize(
    ("last", "message"), [("300;1", "line 302: 2 fields"), ("300;1.234;1", "--decimal")]
)
def test_faults_far_below_the_header(tmp_path, either_parser, last, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "time;a;b\n" + "".join(f"{step};1;2\n" for step in range(300)) + last)


@pytest.mark.parametrize("as_column", [False, True])
def test_the_levels_of_parquet_column_names_are_joined(tmp_path, as_column):
    table = CLEAN.set_axis(pd.MultiIndex.from_tuples([("r1", "in"), ("r1", "out")]), axis=1)
    (table.reset_index() if as_column else table).to_parquet(tmp_path / "levels.parquet")
    ref = CLEAN.set_axis(["r1:in", "r1:out"], axis=1)
    pd.testing.assert_frame_equal(read_loads(tmp_path / "levels.parquet"), ref)
