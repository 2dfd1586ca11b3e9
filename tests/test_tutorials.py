"""The tutorials' blocks, run in order as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"


def blocks_of(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def run(page, language, command, folder):
    blocks = blocks_of(page, language)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.check_output(
        [*command, "\n".join(blocks)], cwd=folder, env=os.environ | {"PATH": path}, text=True
    )


def test_the_operator_gets_a_report_and_alerts(tmp_path):
    printed = run("tutorial-operator.md", "sh", ["sh", "-ec"], tmp_path)
    assert "1 failed link, 1 wrong counter" in (tmp_path / "report.html").read_text()
    by_topology = printed[printed.rindex("  alternatives  ") : printed.index("start,end")]
    sentences = re.findall(r"^ ?\d+\. (?:Links?|Flows?) (\S+)", by_topology, re.MULTILINE)
    assert sorted(sentences) == ["AMS-ZRH", "LON>PRG", "MAD>CPH", "MIL-VIE", "VIE>LON", "VIE>PRG"]
    assert printed.count('{"event": "open"') >= 2


def test_the_researcher_runs_trains_and_adds_a_method(tmp_path):
    printed = run("tutorial-researcher.md", "python", [sys.executable, "-c"], tmp_path)
    shown, number = "".join(blocks_of("tutorial-researcher.md", "text")), r"\d+\.\d+"
    assert re.sub(number, "", printed) == re.sub(number, "", shown)
    comp, ref = ([*map(float, re.findall(number, text))] for text in (printed, shown))
    assert comp == pytest.approx(ref, abs=0.01)
