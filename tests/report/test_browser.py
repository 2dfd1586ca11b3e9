"""The report in Chromium, with no network."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import gpuad
from gpuad.datasets.measured import MeasuredBackbone
from gpuad.evaluation.suites.routing import routing_of
from tests.live.servers import program

pytestmark = pytest.mark.live
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's report. Any error in the console, or any request, fails the test."""
    faults = []

    def open_report(result, width):
        result.report(tmp_path / "report.html")
        page = browser.new_page(
            viewport={"width": width, "height": 900}, offline=True, timezone_id="Asia/Tokyo"
        )
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    assert faults == []


@pytest.fixture(scope="module")
def week(data_dir):
    backbone = MeasuredBackbone.load("abilene")
    loads = backbone.weeks()[9] @ routing_of(backbone).T
    loads.iloc[900:930, 4] *= 8
    return gpuad.detect(loads * 1e6, topology=backbone.graph, unit="bit/s")


@pytest.mark.parametrize("width", [1280, 375])
def test_a_real_week_zooms_and_filters(show, week, width, tmp_path):
    page, events = show(week, width), week.events()
    page.screenshot(path=tmp_path / "report.png")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    chart = page.locator("#event-1 .chart")

    def span():
        return chart.evaluate("chart => chart.plot.scales.x.max - chart.plot.scales.x.min")

    whole = span()
    page.click("#event-1 >> text=Zoom in")
    assert span() == pytest.approx(whole / 2)
    chart.scroll_into_view_if_needed()
    box = chart.locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50, steps=4)
    expect(page.locator("#event-1 output")).to_contain_text("bit/s, expected")
    page.mouse.up()
    assert span() == pytest.approx(0.4 * whole / 2, rel=0.1)

    shown = page.locator(".event:visible")
    page.select_option("[name=cause]", "counter")
    expect(shown).to_have_count(int((events["cause"] == "counter").sum()))
    page.select_option("[name=cause]", "")
    page.fill("[name=size]", "0.5 Gbit/s")
    expect(shown).to_have_count(int((events["size"].abs() >= 5e8).sum()))
    page.fill("[name=size]", "")
    page.fill("[name=series]", "sttl")
    named = (events["series"] + events["links"] + events["alternatives"]).astype(str)
    assert 0 < named.str.contains("STTL").sum() < len(events)
    expect(shown).to_have_count(int(named.str.contains("STTL").sum()))


def test_ten_thousand_series_and_a_name_that_is_markup(show, tmp_path):
    values = np.random.default_rng(0).normal(1000, 10, (200, 10_000)).astype("f4")
    steps = np.arange(300) % 150 + 30
    values[steps, np.arange(300) * 33] *= 9
    names = ["</script><img src=x onerror=alert(1)>", *(f"port {n}" for n in range(1, 10_000))]
    page = show(gpuad.detect(pd.DataFrame(values, columns=names), period=1), 375)
    assert (tmp_path / "report.html").stat().st_size < 3e6
    assert (page.locator("img").count(), page.locator("canvas").count()) == (0, 5)
    page.fill("[name=series]", "</script>")
    expect(page.locator(".event:visible")).to_have_count(1)
