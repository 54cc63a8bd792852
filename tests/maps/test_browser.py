"""The report and its map in Chromium, against the tables that were written beside the page."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from playwright.sync_api import expect, sync_playwright

from tests.maps.boundaries import known_fit
from tests.results.known import fit_of, surface
from yourcast.fit import results_of
from yourcast.report import page
from yourcast.report.contents import Options, Report
from yourcast.workflow.report import write_report

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
AREAS = ["Aarhus", "Bø", 'C"><b>', "Dover", "Essex", "Fife"]
GREY = "rgb(196, 196, 196)"


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        stop = pytest.fail if os.environ.get("YOURCAST_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


def write(fit, folder):
    with pytest.MonkeyPatch.context() as patch:  # One small figure, since they are slow to draw.
        figures = page._figures
        patch.setattr(page, "_figures", lambda *given: [next(figures(*given))])
        write_report(Report(results_of(fit), Options(draws=20)), folder)
    return folder


@pytest.fixture(scope="module")
def folder(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return write(known_fit(folder, AREAS), folder)


@pytest.fixture
def visit(browser):
    """Opens a report. Any message in the console, or request for anything else, fails the test."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1200, "height": 1000}), []
    page.set_default_timeout(15_000)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))

    def open_report(folder):
        url = (folder / "report.html").as_uri()
        page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
        page.goto(url)
        page.wait_for_selector("#charts svg")
        return page

    yield open_report
    page.close()
    assert faults == []


def table(folder, name, column, query):
    rows = pd.read_csv(folder / f"{name}.csv").query(query)
    return rows.pivot(index="area", columns="year", values=column)


def area(page, name):
    return page.locator(f"#map-areas [data-index='{AREAS.index(name)}']")


def show(page, **menus):
    for name, label in menus.items():
        page.select_option(f"#map-{name}", label)
        page.wait_for_selector("#map[aria-busy=false]")


def test_rows_are_searched_sorted_and_charted(visit, folder):
    page = visit(folder)
    rows = page.locator("#overview tbody tr:visible")
    expect(rows).to_have_count(20)
    page.fill("#search", "male hea")
    expect(page.locator("#matches")).to_have_text("5 of 20")
    expect(page.locator("#chosen")).to_have_text("Aarhus, male, heart")

    query = "sex == 'male' and cause == 'heart'"
    rates = table(folder, "standardised_rates", "standardised_rate", query)[2005].sort_values()
    heading = page.locator("#overview thead th", has_text=re.compile("standardised.*2005"))
    for order in (rates.index, rates.index[::-1]):
        heading.click()
        expect(rows.locator("th")).to_have_text(list(order))

    rows.first.click()
    expect(page.locator("#chosen")).to_have_text(f"{rates.index[-1]}, male, heart")
    chart = page.locator(".chart", has_text="Age-standardised rate")
    chart.locator("summary").click()
    expect(chart.locator("tbody td").nth(2)).to_have_text(f"{rates.iloc[-1]:,.0f}")
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True]


def test_a_report_without_shapes_has_charts_and_no_map(visit, tmp_path):
    page = visit(write(fit_of(surface(areas="AB")), tmp_path))
    expect(page.locator("#map")).to_have_count(0)
    widths = page.locator(".chart svg").evaluate_all(
        """(charts) => charts.map((chart) => ["polygon", "path[stroke-width='1.5']"].map(
            (part) => Math.max(...[...chart.querySelectorAll(part)].map((x) => x.getBBox().width))
        ))"""
    )
    assert len(widths) >= 5
    assert np.min(widths) > 50


def test_colours_and_tips_follow_the_tables(visit, folder):
    page = visit(folder)

    def check(values, palette, low, high, texts):
        for name, value in values.items():
            fill = area(page, name).evaluate("(path) => getComputedStyle(path).fill")
            shades = 255 * colormaps[palette](np.arange(256))[:, :3]
            errors = np.abs(shades - [*map(int, re.findall(r"\d+", fill))]).sum(axis=1)
            assert errors.min() < 3
            assert errors.argmin() / 255 == pytest.approx((value - low) / (high - low), abs=1 / 64)
            area(page, name).hover()
            expect(page.locator("#map-tip")).to_have_text(f"{name}: {texts(value)}")

    def rounded(rate):
        return f"{rate:,.{0 if rate >= 120 else 1}f}"

    query = "sex == 'male' and cause == 'heart'"
    rates = table(folder, "standardised_rates", "standardised_rate", query)[[2002, 2005]]
    show(page, measure="Age-standardised rate", sex="male", cause="heart")
    for year in rates:
        show(page, view=f"Level in {year}")
        check(rates[year], "viridis_r", rates.min().min(), rates.max().max(), rounded)

    def signed(unit):
        return lambda x: f"{x:+.{1 if abs(x) >= 1 else 2}f}{unit}".replace("-", "−")

    show(page, view="Change from 2002 to 2005")
    change = 100 * (rates[2005] / rates[2002] - 1)
    check(change, "RdYlBu_r", -change.abs().max(), change.abs().max(), signed("%"))

    show(page, measure="Life expectancy at 65", sex="female")
    years = table(folder, "life_expectancy", "life_expectancy", "sex == 'female' and age == 65")
    change = years[2005] - years[2002]
    check(change, "RdYlBu", -change.abs().max(), change.abs().max(), signed(" years"))
    expect(area(page, "Fife")).to_have_css("fill", GREY)
    area(page, "Fife").hover()
    expect(page.locator("#map-tip")).to_have_text("Fife: No forecast")


def test_clicks_and_keys_choose_the_population(visit, folder):
    page = visit(folder)
    chosen, tip = page.locator("#chosen"), page.locator("#map-tip")
    show(page, sex="male", cause="heart")
    west, east, north = (area(page, name).bounding_box() for name in ("Aarhus", "Bø", "Dover"))
    assert west["x"] < east["x"]
    assert north["y"] < west["y"]

    page.fill("#search", "dover")
    area(page, AREAS[2]).click()
    expect(chosen).to_have_text(f"{AREAS[2]}, male, heart")
    expect(page.locator("#overview tr[aria-current]")).to_be_visible()
    expect(page.locator("#map-chosen")).to_have_attribute(
        "d", area(page, AREAS[2]).get_attribute("d")
    )
    area(page, "Fife").click()
    expect(chosen).to_have_text(f"{AREAS[2]}, male, heart")

    page.mouse.move(0, 0)
    page.focus("#map-view")
    for key in ("Tab", "Home", "ArrowRight"):
        page.keyboard.press(key)
    query = "sex == 'male' and cause == 'heart'"
    rate = table(folder, "standardised_rates", "standardised_rate", query).loc["Bø", 2005]
    expect(tip).to_have_text(f"Bø: {rate:,.0f}")
    expect(tip).to_be_visible()
    page.keyboard.press("Enter")
    expect(chosen).to_have_text("Bø, male, heart")
    page.keyboard.press("Tab")
    expect(page.locator("#charts :focus")).to_have_count(1)
    expect(tip).to_be_hidden()
