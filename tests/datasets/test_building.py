import json
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gpuad.cli.main import app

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
