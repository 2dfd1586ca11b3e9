import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from gpuad.core.errors import InputError, Notice
from gpuad.io.measurements.prometheus import is_prometheus, read_prometheus

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.core.errors.Notice")
EXPORTS = Path(__file__).parents[1] / "fixtures" / "exports"


def answer(folder, *series):
    result = [
        {"metric": labels, "values": [[1.7e9 + 10 * i, str(x)] for i, x in enumerate(values)]}
        for labels, values in series
    ]
    text = json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})
    (folder / "answer").write_bytes(gzip.compress(text.encode()))
    return folder / "answer"


def test_real_counters_give_the_planted_rate():
    path = EXPORTS / "prometheus-counters.json"
    assert is_prometheus(path.read_bytes()[:4096])
    frame = read_prometheus(path)
    assert frame.isna().sum().to_dict() == {"resets": 2, "steady": 1, "wraps": 1}
    assert set(frame.stack().dropna()) == {1000}
    assert len(frame.attrs["notices"]) == 2
    assert read_prometheus(path, counters=False)["steady"].iloc[0] == 1e12


def test_real_rates_are_left_alone():
    frame = read_prometheus(EXPORTS / "prometheus-rates.json")
    np.testing.assert_allclose(frame["steady"].iloc[4:], 1000)


def test_names_use_the_labels_that_differ(tmp_path):
    labels = [
        {"job": "snmp", "instance": router, "ifName": f"et{port}", "ifIndex": str(port)}
        for router, port in [("r1", 1), ("r2", 2)]
    ]
    frame = read_prometheus(answer(tmp_path, (labels[0], [1, "+Inf"]), (labels[1], ["NaN"])))
    assert list(frame) == ["r1:et1", "r2:et2"]
    assert frame.count().tolist() == [1, 0]


def test_only_counters_are_converted_and_exactly(tmp_path):
    series = ({"__name__": "sent_total"}, [2**63, 2**63 + 10]), ({"__name__": "speed"}, [5, 5])
    assert read_prometheus(answer(tmp_path, *series)).iloc[1].tolist() == [1, 5]


def test_a_counter_without_a_name_is_pointed_out(tmp_path):
    path = answer(tmp_path, ({}, range(0, 400, 20)))
    with pytest.warns(Notice, match="--counters"):
        read_prometheus(path)
    assert read_prometheus(path, counters=True)["value"].iloc[-1] == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"status":"error","errorType":"bad_data","error":"too many points"}', "too many points"),
        ('{"data":{"resultType":"vector","result":[]}}', "query_range"),
        ('{"data":{"resultType":"matrix","result":[]}}', "no series"),
        ('{"data":{"resultType":"matr', "not a whole"),
        pytest.param("[" * 100_000, "not a whole", id="nested"),
    ],
)
def test_refusals(tmp_path, text, cause):
    (tmp_path / "answer").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_prometheus(tmp_path / "answer")
