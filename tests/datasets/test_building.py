import json
import shutil

import numpy as np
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
