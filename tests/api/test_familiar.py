"""What users of other libraries expect."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from typer.testing import CliRunner

import gpuad
from gpuad.api.registry import METHODS
from gpuad.cli.main import app
from tests.traffic import SPIKE, spiked_loads


@pytest.fixture
def tables():
    loads, routing = spiked_loads()
    times = pd.date_range("2026-03-02", periods=len(loads), freq="h", tz="Europe/Paris", name="at")
    links = pd.Index([f"<l{n}>" for n in range(len(routing))], name="link")
    loads[3, 2] = np.nan
    return pd.DataFrame(loads, times, list(links)), pd.DataFrame(routing, links).add_prefix("<f")


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "arrow"])
def test_polars_and_arrow_go_in_and_come_out(tables, convert):
    def results(loads, routing):
        model = gpuad.fit(loads[:120], routing=routing)
        return (
            gpuad.detect(loads, routing=routing),
            model.score(loads[120:]),
            model.stream().update(loads[120:]),
        )

    foreign = [convert(table.reset_index()) for table in tables]
    for comp, ref in zip(results(*foreign), results(*tables), strict=True):
        assert comp.events()["summary"].tolist() == ref.events()["summary"].tolist() != []
        for name in ("scores", "expected", "step_scores"):
            assert type(getattr(comp, name)) is type(foreign[0])
            table = getattr(comp, name).to_pandas().set_index("at")
            assert list(table.index) == list(ref.scores.index)
            np.testing.assert_array_equal(table.squeeze(), getattr(ref, name))
    with pytest.raises(gpuad.InputError, match="'at' holds text"):
        gpuad.detect(convert(tables[0].reset_index().astype({"at": str})))


def test_a_result_and_a_model_show_themselves(tables):
    result, model = (make(tables[0], routing=tables[1]) for make in (gpuad.detect, gpuad.fit))
    assert f"1. Flow <f{SPIKE[1]} rose" in repr(result)
    assert f"1. Flow &lt;f{SPIKE[1]} rose" in result._repr_html_()
    assert "A step of 3600 s" in repr(model)
    assert "&lt;l0&gt;" in model._repr_html_()


def test_every_settings_class_is_exported():
    assert all(getattr(gpuad, type(method).__name__) is type(method) for method in METHODS.values())


def test_the_version():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"gpuad {gpuad.__version__}\n"


def test_an_editor_knows_the_types(tmp_path):
    code = "import gpuad, numpy\nreveal_type(gpuad.detect(numpy.ones(3)).scores)\n"
    code += "reveal_type(gpuad.load('a'))"
    (tmp_path / "use.py").write_text(code)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    scores, loaded, *_ = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    assert "numpy.ndarray" in scores
    assert "Model" in loaded
