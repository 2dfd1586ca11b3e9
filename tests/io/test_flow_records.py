import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpuad.core.errors import InputError, Notice
from gpuad.io.measurements.flows import chunks as flow_chunks
from gpuad.io.measurements.flows import matrix as flow_matrix
from gpuad.io.measurements.flows.records import is_flow_records, read_flow_records

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.core.errors.Notice")
EXPORTS = Path(__file__).parents[1] / "fixtures" / "exports"
NOON = 1_700_049_600
A, B = "192.0.2.1", "192.0.2.2"
# The flows that capture.py sent to nfcapd, sampled one in ten.
FLOWS = [(A, B, 10, 20, 3000), (B, A, 150, 750, 60000), (A, B, 610, 610, 900)]
RATES = [[100, 500], [0, 1000], [30, 500]]
OLD = (EXPORTS / "nfdump.csv").read_text()
NEW = "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n" + "".join(
    f"{pd.Timestamp(NOON + start, unit='s')}.000,{end - start}.000,17,{a},1,{b},2,5,{size * 10},1\n"
    for a, b, start, end, size in FLOWS
)
EPOCH = "firstSeen,lastSeen,srcAddr,dstAddr,packets,bytes\n" + "".join(
    f"{NOON + start}.000,{NOON + end}.000,{a},{b},5,{size * 10}\n"
    for a, b, start, end, size in FLOWS
)


def goflow(flows=FLOWS, **changes):
    records = (
        {
            "time_received_ns": (NOON + end) * 10**9,
            "time_flow_start_ns": (NOON + start) * 10**9,
            "time_flow_end_ns": (NOON + end) * 10**9,
            "sampler_address": "r1",
            "sampling_rate": 10,
            "bytes": size,
            "src_addr": source,
            "dst_addr": destination,
        }
        for source, destination, start, end, size in flows
    )
    return "".join(json.dumps(record | changes) + "\n" for record in records)


@pytest.fixture
def read(tmp_path):
    def read_text(text, pack=bytes, **options):
        (tmp_path / "flows").write_bytes(pack(text.encode()))
        return read_flow_records(tmp_path / "flows", **options)

    return read_text


@pytest.mark.parametrize("text", [OLD, NEW, EPOCH, goflow()], ids=["old", "new", "epoch", "goflow"])
@pytest.mark.parametrize(("pack", "chunk_bytes"), [(bytes, 2**20), (gzip.compress, 7)])
def test_every_dialect_gives_the_planted_matrix(read, monkeypatch, text, pack, chunk_bytes):
    monkeypatch.setattr(flow_chunks, "CHUNK_BYTES", chunk_bytes)
    assert is_flow_records(text.encode()[:4096])
    frame = read(text, pack, timezone="UTC")
    assert list(frame) == [f"{A}>{B}", f"{B}>{A}"]
    assert frame.index[0] == pd.Timestamp(NOON, unit="s", tz="UTC")
    np.testing.assert_allclose(frame, RATES)


def test_a_table_is_not_taken_for_flows():
    assert not is_flow_records(b"ts,source,destination,bytes\n")


def test_joined_exports_with_windows_line_ends(read):
    np.testing.assert_allclose(read("\ufeff" + (OLD * 2).replace("\n", "\r\n")) / 2, RATES)


def test_shuffled_flows_match_a_count_second_by_second(read, monkeypatch):
    monkeypatch.setattr(flow_chunks, "CHUNK_BYTES", 4000)
    monkeypatch.setattr(flow_matrix, "CUT_SHARE", 1)  # Count the steps at the ends too.
    random, seconds, flows = np.random.default_rng(0), np.zeros((3600, 9)), []
    for pair, start, length in random.integers([0, 0, 1], [9, 3000, 600], (200, 3)).tolist():
        seconds[start : start + length, pair] += 10 * 500 / length
        flows.append((str(pair), "x", start, start + length, 500))
    np.testing.assert_allclose(read(goflow(flows)), seconds.reshape(12, 300, 9).mean(axis=1))


@pytest.mark.parametrize(
    ("starts", "length", "missing"),
    [
        (range(200, 1300), 1, [0, 4]),
        (range(1500), 1, []),
        (range(1380), 120, [0, 4]),
        ([*range(1200), *range(1200, 1500, 5)], 1, []),
        ([*range(0, 1500, 300)] * 50, 300, []),
    ],
    ids=["cut at both ends", "whole", "long flows", "a real drop at the end", "summed by step"],
)
def test_partly_covered_steps_are_missing(read, starts, length, missing):
    frame = read(goflow([(A, B, start, start + length, 100) for start in starts]))
    assert np.flatnonzero(frame.isna()).tolist() == missing
    assert any("only in part" in notice for notice in frame.attrs["notices"]) == bool(missing)


def test_a_silent_exporter_is_missing(read):
    other = goflow([("c", "d", 0, 0, 30), ("c", "d", 600, 600, 30)], sampler_address="r2")
    with pytest.warns(Notice, match=r"r2 \(1 of 3"):
        frame = read(goflow() + other)
    np.testing.assert_allclose(frame, np.column_stack([RATES, [1, np.nan, 1]]))


def test_a_given_rate_scales_only_flows_without_one(read):
    np.testing.assert_allclose(read(goflow(sampling_rate=0), sampling_rate=10), RATES)
    np.testing.assert_allclose(read(goflow(), sampling_rate=99), RATES)
    with pytest.warns(Notice, match="already applied"):
        np.testing.assert_allclose(read(OLD, sampling_rate=2) / 2, RATES)


def test_flows_without_times_count_when_received(read):
    frame = read(goflow(time_flow_start_ns=0, time_flow_end_ns=0))
    assert frame.iloc[2].tolist() == [30, 2000]


def test_keys_step_and_zone(read):
    frame = read(OLD, keys="ra,out_if", step="15min", timezone="Europe/Paris")
    assert frame.to_dict() == {"127.0.0.1>2": {pd.Timestamp("2023-11-15 11:00Z"): 710}}


REFUSALS = {
    "no flows": ((EXPORTS / "nfdump-empty.csv").read_text(), {}),
    "has no flows": ("No matching flows\n", {}),
    "no column for bytes": (NEW.replace("bytes", "other"), {}),
    "no column for router.*--keys": (NEW, {"keys": ["router", "da"]}),
    "0 or absent on line 1.*--sampling-rate": (goflow(sampling_rate=0), {}),
    "--sampling-rate must": (OLD, {"sampling_rate": 0}),
    "--step": (OLD, {"step": "300"}),
    "--timezone": (OLD, {"timezone": "Mars"}),
    "line 4 has": (NEW[:-20], {}),
    "line 3 is not a whole": (goflow()[:-20], {}),
    "bytes on line 3": (NEW.replace("600000", "0.6 M"), {}),
    "bytes on line 1": (goflow(bytes=[1]), {}),
    "1970.*stray": (NEW.replace("2023-11-15 12:00", "1970-01-01 00:00"), {}),
    "only 4 of": (NEW.replace("2023-11-15 12:00", "2023-01-01 00:00"), {}),
    "3 flows that last over": (goflow(time_flow_start_ns=1), {}),
    "TZ=UTC": (NEW.replace("11-15 12", "10-29 02"), {"timezone": "Europe/Paris"}),
    "line 1 is over": ("x" * 100_000, {}),
    "cut short": (OLD, {"pack": lambda data: gzip.compress(data)[:-20]}),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(read, cause):
    text, options = REFUSALS[cause]
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_too_many_pairs(read, monkeypatch):
    monkeypatch.setattr(flow_matrix, "MAX_PAIRS", 1)
    with pytest.raises(InputError, match=r"distinct pairs.*--keys"):
        read(OLD)
