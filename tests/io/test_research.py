"""Published traffic matrices, against planted values and abilene.npz."""

import gzip
import shutil

import numpy as np
import pytest

from gpuad.core.errors import InputError, Notice
from gpuad.io.measurements.research import is_traffic_matrices, read_traffic_matrices


def totem(demands, system=1):
    matrix = f'<IntraTM ASID="{system}"><src id="A">{demands}</src></IntraTM>'
    return f"<TrafficMatrixFile>{matrix}</TrafficMatrixFile>"


def test_an_unlisted_pair_is_zero_and_an_empty_matrix_is_missing(tmp_path):
    for minute, demands in enumerate(['<dst id="C">1500</dst>', "", '<dst id="B">20</dst>']):
        (tmp_path / f"TM-2004-03-01-000{minute}.xml").write_text(totem(demands))
    with pytest.warns(Notice, match="no demands"):
        frame = read_traffic_matrices(tmp_path)
    assert list(frame) == ["A>B", "A>C"]
    np.testing.assert_allclose(frame, [[0, 1.5], [np.nan, np.nan], [0.02, 0]])


def test_a_gzipped_week_of_zhangs(tmp_path):
    (tmp_path / "X03.gz").write_bytes(gzip.compress((b" 375000 1 2 3 4" * 144 + b"\n") * 2))
    frame = read_traffic_matrices(tmp_path)
    assert str(frame.index[1]) == "2004-04-02 00:05:00"
    np.testing.assert_allclose(frame, np.ones((2, 144)))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("TM-2004-03-01-0005.xml", totem("", system=2), "mixes data sets"),
        ("TM-2004-03-01-0005.xml", totem('<dst id="B">x</dst>'), "plain number"),
        ("TM-2004-03-01-0005.xml", totem('<dst id="B">1</dst>' * 2), "more than once"),
        ("undated.xml", totem(""), "no valid time"),
        ("X01", "1 " * 719, "719 values"),
    ],
    ids=range(5),
)
def test_refusals(tmp_path, name, text, message):
    (tmp_path / "TM-2004-03-01-0000.xml").write_text(totem('<dst id="B">1</dst>'))
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_traffic_matrices(tmp_path)


def test_other_files_are_not_claimed(tmp_path):
    (tmp_path / "X01.csv").write_text("time,a\n1,2\n")
    assert not any(map(is_traffic_matrices, [tmp_path, tmp_path / "X01.csv", tmp_path / "absent"]))


@pytest.mark.parametrize(
    ("pattern", "shape"),
    [("zhang/*", (36, 144)), ("totem/TM-*", (3, 144)), ("sndlib/*abilene-zhang*", (3, 132))],
)
def test_published_files_give_abilenes_values(data_dir, tmp_path, pattern, shape):
    for file in (data_dir / "formats").glob(pattern):
        shutil.copy(file, tmp_path)
    assert is_traffic_matrices(tmp_path)
    frame, truth = read_traffic_matrices(tmp_path), np.load(data_dir / "abilene.npz")
    flows = [name.replace("-", "") for name in truth["flow_names"]]  # SNDlib writes ATLAM5.
    columns = [flows.index(name.replace("-", "")) for name in frame]
    assert frame.shape == shape
    np.testing.assert_array_equal(frame.index, truth["timestamps"][: len(frame)])
    np.testing.assert_allclose(frame, truth["flows"][: len(frame), columns], rtol=1e-6, atol=1e-6)
