import json
import re
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.api.detection import Detection
from gpuad.core.containers import Container
from gpuad.core.errors import InputError
from gpuad.core.labels import Labels, numbered
from gpuad.core.routing import Routing
from gpuad.datasets.backbone import Backbone
from gpuad.events.rules import Rules
from gpuad.report.findings import HEAT_COLOURS, UNSCORED
from gpuad.report.topology import find_ends, lay_out

UPLOT_CREDIT = "https://github.com/leeoniya/uPlot"
AWKWARD = '<img src="x">$\\frac{$&'


class Page(HTMLParser):
    def __init__(self, result, folder, **options):
        super().__init__()
        result.report(folder / "report.html", **options)
        self.source = (folder / "report.html").read_text("utf-8")
        self.tags, self.text = [], ""
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def styled(self, name):
        return [attrs for tag, attrs in self.tags if tag == "path" and attrs.get("class") == name]


def direct(scores, names=None, notices=()):
    """A result with the given scores, numbered steps and no routing."""
    steps, shape = len(scores), scores.shape[1:]
    scores = scores.reshape(steps, -1)
    names = numbered(shape) if names is None else pd.Index(names)
    arrays = {"scores": scores, "anomalies": scores, "observed": scores, "expected": 0 * scores}
    labels = Labels(pd.RangeIndex(steps), names, names, shape, shape)
    routing = Routing.identity(len(names), scores.dtype)
    info = {"method": "auto", "notices": list(notices)}
    return Detection(arrays, info, routing, labels, Container("array"))


def noise(*shape):
    return np.abs(np.random.default_rng(0).normal(size=shape))


@pytest.fixture(scope="module")
def routed():
    backbone = Backbone.draw(np.random.default_rng(0), days=4)
    backbone.flows.loc["2026-03-03 12:00":"2026-03-03 12:30", "LON>CPH"] += 2000
    loads = backbone.loads.tz_localize("Europe/Paris")
    loads.iloc[:5, 0] = np.nan
    return gpuad.detect(loads, routing=backbone.routing)


def test_the_page_shows_the_planted_event_and_loads_nothing(routed, tmp_path):
    page = Page(routed, tmp_path)
    assert "2026-03-03 12:00 to 2026-03-03 12:30" in page.text
    assert "LON>CPH crosses LON-AMS, AMS-CPH" in page.text
    assert "5 of 12,288 values are missing, most in AMS-BER" in page.text
    assert len(page.styled("hop")) >= 2
    targets = [attrs[key] for _, attrs in page.tags for key in ("href", "src") if key in attrs]
    assert all(target.startswith(("#", "data:")) for target in targets)
    assert re.findall(r"https?:\S*|url\(|@import", page.source) == [UPLOT_CREDIT]


def test_the_plot_shows_the_planted_size(routed):
    observed, expected = routed.plot().subfigs[1].axes[0].lines
    gap = observed.get_ydata() - expected.get_ydata()
    assert np.nanmax(gap) == pytest.approx(2000, rel=0.1)
    assert observed.get_xdata()[gap > 1000].tolist() == [144, 145, 146]


def test_given_links_and_positions_are_drawn(routed, tmp_path):
    links = {"LON-AMS": ("west", AWKWARD), "AMS-CPH": (AWKWARD, "east")}
    positions = {"west": (0, 0), AWKWARD: (1, 1), "east": (2, 0)}
    page = Page(routed, tmp_path, links=links, positions=positions)
    assert page.styled("hop")[0]["d"].startswith("M36.0 208.0L200.0 22.0")
    assert "img" not in dict(page.tags)


def test_a_path_is_listed_where_it_cannot_be_drawn(routed, tmp_path):
    page = Page(routed, tmp_path, links={})
    assert "LON>CPH crosses" in page.text
    assert not page.styled("hop")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": {"nowhere": ("a", "b")}}, "none of the data's links"),
        ({"links": {"LON-AMS": "ab"}}, "source, target"),
        ({"links": {"LON-AMS": ("a", "b")}, "positions": {"a": 1, "b": 2}}, "two numbers"),
        ({"false_alarm_rate": 2}, "between 0 and 1"),
    ],
)
def test_a_refusal_leaves_the_old_file(routed, tmp_path, options, message):
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(InputError, match=message):
        Page(routed, tmp_path, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_ends_are_read_only_from_names_that_form_a_network():
    assert find_ends(["A-1->B", "B->A-1"], None) == {0: ("A-1", "B"), 1: ("B", "A-1")}
    assert find_ends(["eth-0", "eth-1"], None) == find_ends([0, 1], None) == {}


def test_nodes_in_one_place_are_drawn_apart():
    points = lay_out({0: ("a", "b")}, {"a": (5, 5), "b": (5, 5)}).points
    assert np.linalg.norm(points["a"] - points["b"]) > 20


@pytest.mark.parametrize(
    "pairs", ["ab bc cd de ef fa", "ab ac ad ae af", "ab bc cd", "ab bc ca de ef", "ab ba aa"]
)
def test_nodes_are_drawn_apart_and_nearest_to_a_neighbour(pairs):
    points = lay_out(dict(enumerate(map(tuple, pairs.split()))), None).points
    gaps = {a + b: np.linalg.norm(points[a] - points[b]) for a in points for b in points if a != b}
    assert min(gaps.values()) > 20
    linked = [gaps[pair] for pair in pairs.split() if pair in gaps]
    assert np.mean(linked) <= np.mean(list(gaps.values()))


@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
def test_a_chart_holds_the_values_of_any_size_and_their_gaps(unit, tmp_path):
    scores = noise(300, 2)
    scores[100, 0] = 50
    result = direct(scores)
    observed = result._host["observed"] = unit * np.where(scores < 0.1, np.nan, scores)
    source = Page(result, tmp_path).source
    chart = json.loads(re.search(r'application/json">(.*?)</script', source)[1])["events"][0][
        "chart"
    ]
    line = np.frombuffer(b64decode(chart["lines"][0]), "<f4").astype(float) * chart["scale"]
    np.testing.assert_allclose(line, observed[:, 0], rtol=1e-6)
    assert np.frombuffer(b64decode(chart["x"]), "<f8").tolist() == list(range(300))


def test_names_and_notices_stay_text(tmp_path):
    scores = noise(300, 2)
    scores[100, 0] = 50
    result = direct(scores, [AWKWARD, "$\\frac{$"], notices=[f"Mended {AWKWARD}"])
    page = Page(result, tmp_path)
    assert f"Mended {AWKWARD}" in page.text
    assert f"Series {AWKWARD}" in page.text
    assert "img" not in dict(page.tags)
    result.plot().savefig(BytesIO(), format="svg")


def test_steps_with_repeated_labels_are_numbered():
    traffic = pd.DataFrame(noise(300, 4) + 10, index=list("abc") * 100)
    traffic.iloc[100, 1] += 50
    observed = gpuad.detect(traffic).plot().subfigs[1].axes[0].lines[0]
    assert observed.get_xdata()[observed.get_ydata() > 50].tolist() == [100]


def test_warm_up_and_no_events(tmp_path):
    scores = noise(200, 2, 3)
    scores[:20] = np.nan
    result = direct(scores)
    page = Page(result, tmp_path, false_alarm_rate=1e-9)
    assert "No events" in page.text
    assert "warm-up: 20." in page.text
    assert result.plot(1e-9).axes[0].images[0].get_array().mask.sum() == 20 * 6


def test_pooling_keeps_one_cell_among_100_000_flows():
    scores = np.zeros((4, 100_000))
    scores[0], scores[2, -1] = np.nan, 50
    findings = replace(direct(noise(200, 2))._findings(Rules()), scores=scores, threshold=5)
    expected = np.zeros((150, 4))
    expected[:, 0], expected[-1, 2] = UNSCORED, len(HEAT_COLOURS) - 1
    np.testing.assert_array_equal(findings.heat(), expected)


def test_many_events_are_capped_and_the_page_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuad.report.page.MAX_EVENTS_LISTED", 25)
    monkeypatch.setattr("gpuad.report.page.MAX_EVENTS_DRAWN", 20)
    scores = noise(4000, 10)
    scores[np.arange(50, 4000, 100), np.arange(40) % 10] = 60
    page = Page(direct(scores), tmp_path, false_alarm_rate=1e-4)
    assert re.search(r"The worst 25 of 4\d events are listed", page.text)
    assert re.search(r"The worst 20 of 4\d events are drawn", page.text)
    assert page.tags.count(("div", {"class": "chart"})) == 20
