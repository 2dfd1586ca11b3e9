import numpy as np
import pytest

from asv_bench.scoreboard.checkpoints import Checkpoints, Outcome
from asv_bench.scoreboard.page import render
from asv_bench.scoreboard.targets import Target, Verdict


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
    speeds = [
        Verdict("quick", 12, ">=", 10),
        Verdict("large", 2.3, "<=", 1.5),
        Verdict("untimed", np.nan, "<=", 1),
    ]
    return render(checkpoints, "The speeds.", speeds)


def test_each_target_is_listed_on_its_own_side(page):
    missed, held = section(page, "Targets that do not hold"), section(page, "Targets that hold")
    for row in (
        "| `auto` on `abilene`: AUC | 0.89996 | >= 0.9 |",
        "| large | 2.3 | <= 1.5 |",
        "| untimed | not measured | <= 1 |",
        "AUC ahead of `tbsca-aug`, tuned | not run | >= 0.03 |",
    ):
        assert row in missed
        assert row not in held
    for row in ("| `auto` on `abilene`: AP | 0.25 | >= 0.2 |", "| quick | 12 | >= 10 |"):
        assert row in held
        assert row not in missed
    assert "[5 hold](#targets-that-hold), 2 do not" in missed


def test_a_cell_shows_its_figure_or_why_it_has_none(page):
    table = section(page, "Abilene's link loads")
    assert cell(table, "`auto`", "`abilene`") == "**0.900**"
    assert cell(table, "`hankel`", "`abilene`") == "0.750 (0.712)"
    assert cell(table, "`hankel`, tuned", "`abilene`") == "0.950"
    assert cell(table, "`ewma`", "`abilene`") == "not run"
    assert cell(table, "`bsca`", "`abilene`") == "failed"
    assert '"MemoryError: 9 GB": `bsca` on `abilene`' in section(page, "Cells with no figure")
    assert cell(section(page, "Other series"), "`hankel`", "`smd`") == "-"


def test_a_lead_is_over_the_best_rival_and_needs_them_all(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    target = Target("lr-stss", "contiguous", 0, relation=">", rivals=("lr-ts", "lr-ss"))
    fill(checkpoints, "lr-stss", "contiguous", 5, {"AUC": 0.8})
    fill(checkpoints, "lr-ts", "contiguous", 5, {"AUC": 0.7})
    assert not target.judge(checkpoints).holds
    fill(checkpoints, "lr-ss", "contiguous", 5, {"AUC": 0.75})
    assert target.judge(checkpoints).measured == pytest.approx(0.05)
    assert target.judge(checkpoints).holds
