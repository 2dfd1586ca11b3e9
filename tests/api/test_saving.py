import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.datasets.backbone import Backbone
from gpuad.storage.atomic import replace_file
from tests.traffic import PERIOD, spiked_loads

FIXTURES = Path(__file__).parents[1] / "fixtures"


def results():
    loads, routing = spiked_loads()
    yield gpuad.detect(loads.astype(np.float32), routing=routing, period=PERIOD)
    yield gpuad.detect(loads.reshape(-1, 2, 7), period=PERIOD)
    backbone = Backbone.draw(np.random.default_rng(0), days=2)
    backbone.flows.iloc[50, 3] *= 5
    yield gpuad.detect(backbone.loads.tz_localize("Europe/Oslo"), routing=backbone.routing)
    columns = pd.MultiIndex.from_product([["a", "=b"], range(7)], names=["site", "port"])
    yield gpuad.detect(pd.DataFrame(loads, columns=columns), period=PERIOD)


def test_a_result_comes_back_whole(tmp_path):
    for ref in results():
        ref.save(tmp_path / "run")
        comp = gpuad.load(tmp_path / "run")
        assert comp.info == ref.info
        assert len(ref.events())
        pd.testing.assert_frame_equal(comp.events(), ref.events())
        for name in ("scores", "anomalies", "expected"):
            saved, original = getattr(comp, name), getattr(ref, name)
            if isinstance(original, pd.DataFrame):
                pd.testing.assert_frame_equal(saved, original, check_freq=False)
            else:
                np.testing.assert_array_equal(saved, original, strict=True)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_format_version_1_still_opens():
    result = gpuad.load(FIXTURES / "detection-v1.npz")
    worst = result.events().iloc[0]
    assert (worst["start"], worst["series"]) == (pd.Timestamp("2026-01-03 12:00Z"), ["b>c"])
    assert worst["links"] == ["b-c"]
    assert result.scores.shape == (96, 3)
    assert list(result.expected.columns) == ["a-b", "b-c", "c-d"]


def test_a_released_result_keeps_its_flags_and_gains_incidents():
    result = gpuad.load(FIXTURES / "detection-direct-v1.npz")
    assert np.argwhere(result.flags()).tolist() == [[100, 1], [101, 1], [102, 1]]
    for events in (result.events(1e-4), result.events()):
        (event,) = events.itertuples()
        assert (event.start, event.end) == tuple(result.scores.index[[100, 102]])
        assert (event.series, event.cause) == (["b"], "traffic")
        assert (event.size, event.usual) == pytest.approx((120, 138), rel=0.1)


def test_damaged_and_later_files_are_refused(tmp_path):
    path = tmp_path / "run.npz"
    whole = (FIXTURES / "detection-v1.npz").read_bytes()
    flipped = whole[:4000] + bytes([whole[4000] ^ 1]) + whole[4001:]
    for damaged in (b"", b"time,a\n", whole[:100], whole[:-30], flipped):
        path.write_bytes(damaged)
        with pytest.raises(gpuad.InputError, match="truncated, damaged"):
            gpuad.load(path)
    np.savez(path, gpuad_header=np.frombuffer(json.dumps({"format_version": 99}).encode(), "u1"))
    with pytest.raises(gpuad.InputError, match=r"version 99.*Upgrade"):
        gpuad.load(path)
    np.savez(path, other=[1])
    with pytest.raises(gpuad.InputError, match="gpuad did not save it"):
        gpuad.load(path)
    with pytest.raises(gpuad.InputError, match="No such file"):
        gpuad.load(tmp_path / "absent.npz")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def write_half():
        with replace_file(tmp_path / "file") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
