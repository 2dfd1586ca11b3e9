"""What holds for every format."""

import bz2
import gzip
import json
import lzma
import re
import subprocess
import sys
from contextlib import suppress
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gpuad import InputError
from gpuad.cli import main
from gpuad.io import read_measurements, read_topology
from gpuad.io.moved import MOVED
from gpuad.io.options import Options
from gpuad.live.sources.batch import Known
from gpuad.live.sources.tables import GrowingTable
from tests.io.test_cases import CASES, assert_gives

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.Notice")
FIXTURES = CASES.parent
SAMPLES = sorted(
    p for p in FIXTURES.glob("samples/*") if not p.name.startswith(("links", "demands"))
)


def read(folder, text, **options):
    (folder / "file").write_bytes(text.encode() if isinstance(text, str) else text)
    return read_measurements(folder / "file", **options)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_each_form_gives_the_table_also_when_packed_or_saved_on_windows(tmp_path, sample):
    text = sample.read_text()
    packed = (pack.compress(text.encode()) for pack in (gzip, bz2, lzma))
    for data in (text, text.replace("\n", "\r\n").encode("utf-16"), *packed):
        assert_gives(read(tmp_path, data), CASES / "expected_table.csv")


@pytest.mark.parametrize("finding", sorted(FIXTURES.glob("fuzzed/*")), ids=lambda path: path.name)
def test_what_the_fuzzer_found_is_read_or_refused(finding):
    data = finding.read_bytes()
    with suppress(InputError):
        if finding.name.startswith("topology"):
            assert len(read_topology(finding).links)
        elif finding.name.startswith("growing"):
            table = GrowingTable(Options(counters=len(data) % 5 == 0), Known())
            assert table.read(data[: len(data) // 2]) + table.read(data[len(data) // 2 :], True)
        else:
            assert read_measurements(finding, counters=len(data) % 5 == 0 or None).ndim == 2


@pytest.mark.parametrize(
    ("data", "seen"),
    [
        (b"RRD\x000003", "rrdtool fetch"),
        ("<!DOCTYPE html><html><body>Sign in</body></html>", "a web page"),
        ('{"message": "Unauthorized"}', "'message'"),
        ("Dear all,\nthe link is down.\n", "Dear all"),
    ],
)
def test_an_unknown_file_is_told_what_was_seen_and_what_is_read(tmp_path, data, seen):
    with pytest.raises(InputError, match=f"{seen}.*gpuad reads tables.*InfluxDB"):
        read(tmp_path, data)


@pytest.mark.parametrize("above", ["```json", "// exported"])
@pytest.mark.parametrize("body", ['{"time": 0, "a": 1}\n', '[\n {"time": 0, "a": 1}]'])
def test_json_under_a_stray_line_is_not_taken_for_a_table(tmp_path, above, body):
    with pytest.raises(InputError, match="JSON after a comment or a code fence"):
        read(tmp_path, f"{above}\n{body}".encode())


@pytest.mark.parametrize(("name", "page"), [("Zürich", "cp1252"), ("Москва-Тверь", "cp1251")])
def test_code_pages(tmp_path, name, page):
    table = read(tmp_path, f"time,{name}\n0,1\n1,2\n".encode(page))
    assert list(table) == [name]
    assert page in table.attrs["notices"][0]


def test_flags_name_the_roles_and_the_step(tmp_path):
    rows = (f"2026-03-02 00:0{i // 2},2026-01-0{9 - i},{i % 2},{i}.5,9\n" for i in range(8))
    roles = {"time": "polled", "series": "a", "value": ["b"], "step": "2min"}
    table = read(tmp_path, "polled,changed,a,b,c\n" + "".join(rows), **roles)
    assert table.to_dict("list") == {"0": [1.5, 5.5], "1": [2.5, 6.5]}
    with pytest.raises(InputError, match="--value bb is not a column"):
        read_measurements(tmp_path / "file", time="polled", value="bb")


def test_a_few_bad_cells_and_times_cost_only_themselves(tmp_path):
    rows = [f"{1772409600 + 300 * i},{i % 7}.5,1\n" for i in range(40_000)]
    rows[7], rows[30_000] = "1772411700,ERR,1\n", "soon,2,1\n"
    table = read(tmp_path, "time,a,b\n" + "".join(rows) + "Total,1,2\n")
    assert (len(table), np.flatnonzero(table["a"].isna()).tolist()) == (39_999, [7])
    assert "line 9, column 'a': 'ERR'" in " ".join(table.attrs["notices"])
    assert "line 30002: 'soon'" in " ".join(table.attrs["notices"])


def test_a_unit_reaches_the_events(tmp_path):
    rates = np.random.default_rng(0).normal(950, 20, 300)
    rates[200] = 5950
    cells = (f"{r / 1000:.4f} Gb/s" if r > 999 else f"{r:.1f} Mb/s" for r in rates)
    pd.DataFrame({"a": cells}).to_csv(tmp_path / "in.csv", index_label="step")
    words = ["detect", str(tmp_path / "in.csv"), "--format", "json"]
    (event,) = json.loads(CliRunner().invoke(main.app, words).stdout)
    assert event["size"] == pytest.approx(5e9, rel=0.02)
    assert "Gbit/s" in event["summary"]


def test_parquet_in_folders_by_key(tmp_path):
    long = pd.read_csv(CASES / "expected_table.csv", parse_dates=["time"]).melt(
        "time", var_name="link"
    )
    long.to_parquet(tmp_path / "set", partition_cols=["link"])
    (tmp_path / "set" / "_SUCCESS").touch()
    assert_gives(read_measurements(tmp_path / "set"), CASES / "expected_table.csv")


def test_running_out_of_memory_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(main, "app", lambda: np.empty(2**50))
    with pytest.raises(SystemExit, match="1"):
        main.main()
    assert capsys.readouterr().err == main.OUT_OF_MEMORY + "\n"


def test_too_many_columns_are_refused(tmp_path):
    with pytest.raises(InputError, match="200,001 columns"):
        read(tmp_path, ("0" + ",1" * 200_000 + "\n") * 10)


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit")
def test_a_large_table_with_a_dash_is_read_within_4_gb(tmp_path):
    with (tmp_path / "large.csv").open("w") as file:
        file.write("time,link,value\n1772409300,link-0,-\n")
        rows = "".join(f"@,link-{link},{link}234567.25\n" for link in range(1000))
        file.writelines(rows.replace("@", str(1772409600 + 300 * step)) for step in range(6200))
    code = "import gpuad.io; print(gpuad.io.read_measurements('large.csv').count().sum())"
    command = ["sh", "-c", f'ulimit -v 4000000; exec "$0" -c "{code}"', sys.executable]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == "6200000\n"


@pytest.mark.parametrize("old", MOVED)
def test_released_modules_are_importable(old):
    assert import_module(old) is import_module(MOVED[old])


def swapped(line):
    cells = line.split(",")
    return ",".join([*cells[1:2], cells[0], *cells[2:]])


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: ["Weekly report", "Prepared for,the NOC", *lines],
        lambda lines: ["sep=,", *lines],
        lambda lines: [swapped(line) for line in lines],
        lambda lines: [line.replace("2026-03-02", "2 Mar 2026") for line in lines],
        lambda lines: [line.replace('"7"', '"45000"') for line in lines],
        lambda lines: [*lines[:8], '"Nth Percentile","45000.5","|95:bits:0:max:2|"', *lines[8:]],
    ],
    ids=["title", "sep", "swapped", "month's name", "large id", "percentile"],
)
def test_cacti_is_known_by_its_rows_wherever_they_stand(tmp_path, edit):
    lines = (CASES / "cacti.csv").read_text("utf-8-sig").splitlines()
    found = read(tmp_path, "\n".join(edit(lines)))
    pd.testing.assert_frame_equal(found, read_measurements(CASES / "cacti.csv"))
    assert found.attrs["unit"] == "bit/s"


def test_flux_is_read_under_a_title(tmp_path):
    sample = CASES / "influx_annotated.csv"
    found = read(tmp_path, "Weekly report\nPrepared for,the NOC\n\n" + sample.read_text())
    pd.testing.assert_frame_equal(found, read_measurements(sample))


def test_a_failed_grafana_query_is_not_hidden_by_one_that_answered(tmp_path):
    fields = [{"name": "Time", "type": "time"}, {"name": "load", "type": "number"}]
    frame = {"schema": {"fields": fields}, "data": {"values": [[1.7e12, 1.7e12 + 6e4], [1, 2]]}}
    results = {"A": {"frames": [frame]}}
    assert read(tmp_path, json.dumps({"results": results}))["load"].tolist() == [1, 2]
    with pytest.raises(InputError, match=r"a query failed \(timed out\)"):
        read(tmp_path, json.dumps({"results": results | {"B": {"error": "timed out"}}}))


def test_repetita_needs_no_counts(tmp_path):
    edges = "label src dest weight bw delay\ne0 0 1 5 1 1\ne1 1 0 5 1 1\n"
    (tmp_path / "net.graph").write_text(f"NODES\nlabel x y\nA 0 0\nB 1 1\n\nEDGES\n{edges}")
    assert read_topology(tmp_path / "net.graph").routing().shape == (2, 2)


@pytest.mark.parametrize("start", [b"", b"sep=,\n", b"\xef\xbb\xbf", b"Z\xfcrich\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_large_file_is_read_as_a_small_one_is(tmp_path, monkeypatch, start, pack):
    times = pd.date_range("2026-01-01", periods=12_000, freq="5min")
    text = pd.DataFrame({"a": np.arange(12_000) % 7 + 0.5, "b": "1.5"}, times).to_csv().encode()
    data = pack(start + text.replace(b"6.5,1.5", b"ERR,1.5", 1))
    ref = read(tmp_path, data)
    monkeypatch.setattr("gpuad.io.files.MIN_LARGE_BYTES", 1)
    found = read(tmp_path, data)
    pd.testing.assert_frame_equal(found, ref)
    assert found.attrs == ref.attrs
    assert found["a"].isna().sum() == 1


@pytest.mark.parametrize(
    "layout",
    [
        "time,ifHCInOctets\n{},{}",
        "time,port,tx_bytes\n{},a,{}",
        "time,metric,value\n{},ifInOctets,{}",
    ],
)
def test_counters_of_octets_are_converted_and_not_relabelled(tmp_path, layout):
    header, row = layout.split("\n")
    rows = (row.format(1_700_000_100 + 300 * step, 375_000_000 * step) for step in range(1, 9))
    text = "\n".join([header, *rows])
    assert read(tmp_path, text, counters=True).attrs["unit"] == "B/s"
    rates = read(tmp_path, text, counters=True, unit="Mbit/s").dropna()
    assert rates.to_numpy().ravel() == pytest.approx([10] * 7)
    unknown = read(tmp_path, re.sub("Octets|bytes", "", text), counters=True, unit="Mbit/s")
    assert "as it stands" in " ".join(unknown.attrs["notices"])


@pytest.mark.parametrize("step", ["20min", "1h"])
@pytest.mark.parametrize(("lines_a_block", "order"), [(1, 1), (1000, 1), (1000, -1)])
def test_a_growing_long_table_keeps_both_passes_of_the_autumn_hour(step, lines_a_block, order):
    times = pd.date_range("2026-10-24 20:00", "2026-10-25 06:00", freq=step, tz="Europe/Berlin")
    local = times.tz_localize(None)
    lines = [f"{time},{name},{i + 0.5}\n" for i, time in enumerate(local) for name in "ab"]
    lines = ["time,port,load\n", *lines[::order]]

    def follow(**options):
        table = GrowingTable(Options(**options), Known())
        blocks = (
            "".join(lines[i : i + lines_a_block]) for i in range(0, len(lines), lines_a_block)
        )
        batches = [each for block in blocks for each in table.read(block.encode())]
        return batches + table.read(b"", final=True)

    rows = pd.concat([each.rows for each in follow(timezone="Europe/Berlin") if len(each.rows)])
    assert rows.index.tolist() == local.tolist()
    assert rows["b"].tolist() == [i + 0.5 for i in range(len(times))]
    assert any(each.skipped or "--timezone" in "".join(each.notices) for each in follow())


def test_times_of_another_kind_under_a_new_header_are_skipped():
    table, header = GrowingTable(Options(), Known()), "time,port,load\n"
    local = (f"2026-03-02 00:{5 * step:02}:00,{name},1.5\n" for step in range(9) for name in "ab")
    epoch = (f"{1_772_420_400 + 300 * step},{name},1.5\n" for step in range(9) for name in "ab")
    table.read((header + "".join(local)).encode())
    batches = table.read(("time,port,rate\n" + "".join(epoch)).encode(), final=True)
    skipped = [cause for batch in batches for _, cause in batch.skipped]
    assert skipped == ["times with a zone follow times with no zone"] * 18


def test_a_series_named_for_a_time_does_not_make_a_table_flux(tmp_path):
    names = [*"abcde", "response_time"]
    rows = (f"2026-03-02 00:{5 * step:02},{name},1.5\n" for step in range(4) for name in names)
    assert read(tmp_path, "time,field,value\n" + "".join(rows)).columns.tolist() == names
