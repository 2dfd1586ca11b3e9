"""What commit dd9346e offered and saved. `tests/surface.py`, run there, wrote the list."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuad
from tests.surface import describe_surface

FIXTURES = Path(__file__).parent / "fixtures"
# Defaults that gave wrong events. Each argument still takes its old value.
CORRECTED_DEFAULTS = {
    ("gpuad.Auto", "patience"),
    *((f"gpuad.Detection.{name}", "false_alarm_rate") for name in ("events", "plot", "report")),
}


def test_every_name_argument_and_flag_is_still_there():
    released, now = json.loads((FIXTURES / "surface-v1.json").read_text()), describe_surface()
    assert released.keys() - now.keys() == set()
    for name, arguments in released.items():
        for argument, (kind, place, default) in arguments.items():
            assert now[name].get(argument, [])[:2] == [kind, place], (name, argument)
            if default and (name, argument) not in CORRECTED_DEFAULTS:
                assert now[name][argument][2] == default, (name, argument)
        required = (
            a for a, (kind, _, default) in now[name].items() if not default and "VAR" not in kind
        )
        assert set(required) <= set(arguments), name


def test_the_tracker_of_auto_scores_as_the_causal_auto():
    rows = np.random.default_rng(0).normal(100, 1, (60, 3))
    expected = gpuad.detect(rows, causal=True).scores
    np.testing.assert_array_equal(
        gpuad.detect(rows, method=gpuad.Auto().tracker()).scores, expected
    )
    np.testing.assert_array_equal(
        gpuad.Stream(method=gpuad.Auto().tracker()).update(rows).scores,
        gpuad.Stream().update(rows).scores,
    )


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*-v1.npz")), ids=lambda path: path.name)
def test_what_it_saved_opens_and_is_saved_again(path, tmp_path):
    kinds = {
        "detection": gpuad.Detection,
        "weights": gpuad.Weights,
        "stream": gpuad.Stream,
        "watch": gpuad.Stream,
    }
    kind = kinds.get(path.name.partition("-")[0], gpuad.AutoencoderWeights)
    gpuad.load(path).save(tmp_path / "again.npz")
    assert type(gpuad.load(tmp_path / "again.npz")) is kind
