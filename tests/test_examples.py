import runpy
from pathlib import Path


def test_the_example_finds_its_surge_both_ways(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "link_loads.py"))
    assert capsys.readouterr().out.count("LON>PRG") == 2
