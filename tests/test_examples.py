import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "examples"
# What each example plants, which is what it must print.
PLANTED = {
    "link_loads.py": ["2026-03-05 12:00:00 2026-03-05 12:30:00  [LON>PRG]"] * 2,
    "long_history.py": ["2026-03-15 23:30:00 2026-03-16 00:30:00  [LON>PRG]"],
    "own_training_loop.py": ["The AUC rose"],
    "many_sites.py": ["2026-03-10 09:00:00 2026-03-10 11:00:00  [mail]", "site-5"],
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.name)
def test_an_example_finds_what_it_planted(path):
    printed = subprocess.check_output([sys.executable, path], text=True, timeout=300)
    for text in PLANTED[path.name]:
        assert printed.count(text) == PLANTED[path.name].count(text), printed
