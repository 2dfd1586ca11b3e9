from types import SimpleNamespace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from gpuad.cli import timing
from gpuad.cli.doctor import doctor
from gpuad_emulator import counts
from gpuad_kernels import _verify
from tests.gpu.hardware import replaced_cupy


def run_doctor(*flags):
    app = typer.Typer()
    app.command()(doctor)
    return CliRunner().invoke(app, flags, env={"COLUMNS": "200"}, catch_exceptions=False)


def test_with_no_gpu_it_says_why_and_checks_the_cpu():
    with replaced_cupy({"cupy": None}):
        result = run_doctor()
    assert result.exit_code == 0, result.output
    for words in ('pip install ".[cuda13]"', np.__version__, "BLAS", *_verify.families()):
        assert words in result.output
    assert "All checks passed on cpu." in result.output


def test_it_checks_every_gpu(emulated, monkeypatch):
    # One family will do: tests/gpu/test_cases.py runs them all on a GPU.
    monkeypatch.setattr(_verify, "families", lambda: ["routes"])
    result = run_doctor()
    assert "All checks passed on cpu, cuda:0, cuda:1." in result.output
    assert counts().numba_launches > 0


@pytest.mark.parametrize(
    ("kernel", "reason"),
    [(lambda x: x + 1, "the error is over"), (lambda x: x[5], "IndexError")],
)
def test_a_failed_check_is_named_and_exits_with_1(monkeypatch, kernel, reason):
    plain = SimpleNamespace(cases=lambda dtype, rng: [("copy", kernel, [np.ones(2)], np.ones(2))])
    monkeypatch.setattr("gpuad.cli.doctor.gpu_names", dict)
    monkeypatch.setattr("gpuad.cli.doctor.gpu_problem", lambda: "hidden")
    monkeypatch.setattr(_verify, "families", lambda: ["broken"])
    monkeypatch.setattr(_verify, "import_module", lambda name: plain)
    result = run_doctor()
    assert result.exit_code == 1
    assert f"copy failed on cpu in float32: {reason}" in result.output


def timed_rows(monkeypatch):
    """The figures of each job that `--time` prints."""
    for name, value in {"PERIOD": 24, "RUNS": 1, "STREAMED_ROWS": 3}.items():
        monkeypatch.setattr(timing, name, value)
    result = run_doctor("--time", "--series", "20")
    assert result.exit_code == 0, result.output
    rows = [line.split("│")[2:-1] for line in result.output.splitlines() if "│" in line]
    assert len(rows) == 4
    return np.array(rows, float)


def test_with_no_gpu_it_times_the_cpu_alone(monkeypatch):
    with replaced_cupy({"cupy": None}):
        (seconds,) = timed_rows(monkeypatch).T
    assert (seconds > 0).all()


@pytest.mark.matrix
def test_it_times_the_cpu_and_the_gpu_side_by_side(gpu, monkeypatch):
    on_cpu, on_gpu, speed_up, difference = timed_rows(monkeypatch).T
    np.testing.assert_allclose(speed_up, on_cpu / on_gpu, rtol=0.06)
    assert 0 < difference.max() < 0.02
