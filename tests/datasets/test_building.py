import json
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gpuad import InputError
from gpuad.cli.main import app
from gpuad.datasets.building import build_traces
from gpuad.datasets.labelled import taxi_arrivals

pytestmark = pytest.mark.filterwarnings("ignore::gpuad.Notice")


def build(folder):
    result = CliRunner().invoke(app, ["traces", str(folder), "--out", str(folder / "out")])
    assert result.exit_code == 0, result.exception
    return folder / "out"


@pytest.mark.parametrize("name", ["abilene", "geant"])
def test_the_publishers_files_give_the_start_of_the_trace(data_dir, tmp_path, name):
    formats = data_dir / "formats"
    patterns = {
        "abilene": ["totem/TM-*", "zhang/topo-*"],
        "geant": ["totem/IntraTM*", "totem/topology-*"],
    }
    (tmp_path / name).mkdir()
    for path in (path for pattern in patterns[name] for path in formats.glob(pattern)):
        shutil.copy(path, tmp_path / name)
    comp, ref = (np.load(folder / f"{name}.npz") for folder in (build(tmp_path), data_dir))
    for key in comp:
        whole = ref[key][:3] if key in ("flows", "timestamps") else ref[key]
        (np.testing.assert_allclose if key == "flows" else np.testing.assert_array_equal)(
            comp[key], whole
        )


def test_labelled_sets(tmp_path):
    window = ["2014-01-01 00:05:00.000000", "2014-01-01 00:10:00.000000"]
    files = {
        "smd/a/test/machine-1-3.txt": "1,2\n3,4\n",
        "smd/a/test_label/machine-1-3.txt": "0\n1\n",
        "nab/data/realA/b.csv": "timestamp,value\n"
        + "".join(f"2014-01-01 00:{5 * n:02}:00,{n}\n" for n in range(4)),
        "nab/labels/combined_windows.json": json.dumps(
            {"realA/b.csv": [window], "artificial/c.csv": []}
        ),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    out = build(tmp_path)
    assert np.load(out / "smd/machine-1-3.npz")["labels"].tolist() == [False, True]
    assert np.load(out / "incidents/nab/realA--b.npz")["incidents"].tolist() == [[1, 2]]


def assert_rebuilt(folder, data_dir, file):
    comp, ref = (np.load(each / "incidents" / file) for each in (build(folder), data_dir))
    for key in comp:
        np.testing.assert_array_equal(comp[key], ref[key])


def test_bgp_minutes_get_their_days_and_gaps(data_dir, tmp_path):
    trace = np.load(data_dir / "incidents/bgp/Nimda.npz")
    times, rows = pd.DatetimeIndex(trace["timestamps"]), np.insert(trace["values"], 11, 7, axis=1)
    clock = [100 * times.hour + times.minute, times.hour, times.minute, times.second]
    table = pd.DataFrame(np.column_stack([*clock, rows, 2 * trace["labels"] - 1])).dropna()
    (tmp_path / "bgp").mkdir()
    table.astype(int).to_csv(tmp_path / "bgp/Nimda.csv", header=False, index=False)
    assert_rebuilt(tmp_path, data_dir, "bgp/Nimda.npz")


def test_mscloud_series_are_joined_by_time(data_dir, tmp_path):
    name = "application-crash-rate-1"
    trace = np.load(data_dir / f"incidents/mscloud/{name}.npz")
    (folder := tmp_path / "mscloud/data" / name).mkdir(parents=True)
    for k, series in enumerate(trace["names"]):
        columns = {"Value": trace["values"][:, k], "Label": trace["cell_labels"][:, k].astype(int)}
        table = pd.DataFrame(columns, trace["timestamps"]).dropna().rename_axis("TimeStamp")
        table.iloc[[0, *range(len(table))]].to_csv(folder / f"{series}.csv")
        (folder / f"{series}.csv-metadata.json").write_text("{}")
    assert_rebuilt(tmp_path, data_dir, f"mscloud/{name}.npz")


def test_cisco_routers_share_one_grid_and_the_experimenters_labels(data_dir, tmp_path):
    trace = np.load(data_dir / "incidents/cisco/run10.npz")
    names = pd.MultiIndex.from_tuples(name.split(":") for name in trace["names"])
    table = pd.DataFrame(trace["values"], columns=names, dtype=float)
    nodes, folder = list(names.unique(0)), tmp_path / "cisco"
    folder.mkdir()
    for offset, node in enumerate(nodes):
        times = trace["timestamps"].astype(np.int64) + 500 * offset
        table[node].assign(time=times * 10**6, paths=1).to_csv(folder / f"{node}.gz", index=False)
    starts = [1523638503, 1523638873, 1523639240, 1523639556, 1523639879]
    pd.DataFrame({"Start": starts}).to_csv(folder / "truth.csv")
    run = {"directory": "", "nodes": nodes, "filename": ".gz", "groundtruth": "truth.csv"}
    runs = {"datasets": {"BGP_testbed_10": run | {"eventEND": 180}}}
    (folder / "configuration.json").write_text(json.dumps(runs))
    assert_rebuilt(tmp_path, data_dir, "cisco/run10.npz")


def write_trips(folder, months):
    folder.mkdir()
    (folder / "neighbours.csv").write_text("zone,neighbour\n230,48\n48,161\n")
    (folder / "events.csv").write_text("date,start_hour,end_hour,zones\n2018-02-01,0,1,161 230\n")
    for month in months:
        times = [f"2018-{month:02}-01 01:{minute}" for minute in (10, 50, 55)] + [
            "2009-01-01 00:00"
        ]
        trips = {"tpep_dropoff_datetime": pd.to_datetime(times), "DOLocationID": [230, 230, 7, 48]}
        pd.DataFrame(trips).to_parquet(folder / f"yellow_tripdata_2018-{month:02}.parquet")


def test_taxi_trips_are_counted_by_hour_and_zone(tmp_path, monkeypatch):
    write_trips(tmp_path / "nyc", range(1, 13))
    monkeypatch.setenv("GPUAD_DATA", str(build(tmp_path)))
    scenario, february = taxi_arrivals(), 31 * 24
    assert scenario.data.shape == (8760, 3)
    assert scenario.data.sum() == 24
    assert scenario.data[february + 1].tolist() == [0, 0, 2]
    assert np.argwhere(scenario.labels).tolist() == [
        [february + t, z] for t in (0, 1) for z in (1, 2)
    ]
    assert scenario.graph.tolist() == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]


def test_a_missing_month_of_trips_is_refused(tmp_path):
    write_trips(tmp_path / "nyc", range(1, 12))
    with pytest.raises(InputError, match="2018-12"):
        list(build_traces(tmp_path, tmp_path / "out"))
