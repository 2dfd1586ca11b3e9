"""What commit dd9346e offered and saved. `tests/surface.py`, run there, wrote the list."""

import json
from pathlib import Path

import pytest

import gpuad
from tests.surface import describe_surface

FIXTURES = Path(__file__).parent / "fixtures"
# The default list of events is no longer that of a rate. The rate itself means what it meant.
CORRECTED_DEFAULTS = {"false_alarm_rate", "patience"}


def test_every_name_argument_and_flag_is_still_there():
    released, now = json.loads((FIXTURES / "surface-v1.json").read_text()), describe_surface()
    assert released.keys() - now.keys() == set()
    for name, arguments in released.items():
        for argument, (kind, place, default) in arguments.items():
            assert now[name].get(argument, [])[:2] == [kind, place], (name, argument)
            if default and argument not in CORRECTED_DEFAULTS:
                assert now[name][argument][2] == default, (name, argument)
        required = (
            a for a, (kind, _, default) in now[name].items() if not default and "VAR" not in kind
        )
        assert set(required) <= set(arguments), name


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
