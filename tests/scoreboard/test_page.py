import pytest

from asv_bench.scoreboard.checkpoints import Checkpoints, Outcome
from asv_bench.scoreboard.page import MARKER, render


def fill(checkpoints, entrant, protocol, count, figures):
    for number in range(count):
        checkpoints.write(entrant, protocol, number, Outcome(figures))


def section(page, title):
    return page.split(f"# {title}\n")[1].split("\n#")[0]


def cell(table, row, column):
    lines = [line.strip("|").split("|") for line in table.strip().splitlines()]
    header, *rows = [[text.strip() for text in line] for line in lines]
    return next(each for each in rows if each[0] == row)[header.index(column)]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    checkpoints = Checkpoints(tmp_path_factory.mktemp("checkpoints"))
    fill(checkpoints, "auto", "abilene", 11, {"AUC": 0.89996, "AP": 0.25})
    fill(checkpoints, "hankel", "abilene", 11, {"AUC": 0.75})
    fill(checkpoints, "hankel-tuned", "abilene", 11, {"AUC": 0.95})
    fill(checkpoints, "auto", "abilene-events", 11, {"AUC": 0.99})
    checkpoints.write("bsca", "abilene", 3, Outcome(problem="failed", cause="MemoryError: 9 GB"))
    return render(f"Our words.\n{MARKER}\nOld tables.", checkpoints, "The speeds.")


def test_what_precedes_the_marker_is_kept(page):
    assert page.startswith("Our words.")
    assert "Old tables." not in page


def test_a_cell_shows_its_figure_or_why_it_has_none(page):
    table = section(page, "Abilene's link loads")
    assert cell(table, "`auto`", "`abilene`") == "**0.900**"
    assert cell(table, "`hankel`", "`abilene`") == "0.750 (0.712)"
    assert cell(table, "`hankel`, tuned", "`abilene`") == "0.950"
    assert cell(table, "`ewma`", "`abilene`") == "not run"
    assert cell(table, "`bsca`", "`abilene`") == "failed"
    assert '"MemoryError: 9 GB": `bsca` on `abilene`' in section(page, "Cells with no figure")
    assert cell(section(page, "Other series"), "`hankel`", "`smd`") == "-"
