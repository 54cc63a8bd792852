import base64
import json
import re
import zlib
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import DANISH_MEN
from tests.results.known import counts_only, fit_of, surface
from yourcast.fit import results_of
from yourcast.messages import Note
from yourcast.report import page
from yourcast.report.contents import Options, Report
from yourcast.workflow.report import write_report

LABELS = ["<b>", r"$\x$", "=1+1", "../a", '"></tr></script><i>']


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def charts(self):
        return {
            row["data-name"]: {
                chart["title"]: chart
                for chart in json.loads(zlib.decompress(base64.b64decode(row["data-charts"])))
            }
            for _, row in self.tags
            if "data-charts" in row
        }


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Writes a fit's report without its figures, which take most of the time."""
    monkeypatch.setattr(page, "pictures", lambda *_: [])

    def write(fit, settings="", **options):
        write_report(Report(results_of(fit), Options(draws=20, **options)), tmp_path, settings)
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return write


def test_two_commands_give_life_expectancy_and_a_page_that_stands_alone(command, monkeypatch):
    monkeypatch.setattr(page, "DPI", 20)
    flags = ["--model", "lee-carter", "--to", 2020, "--plots", 0, "--out", "out"]
    assert not command("forecast", DANISH_MEN, *flags).failed
    Path("own.csv").write_text("age,population\n0,3\n50,1\n")
    flags = ["--close", "kannisto", "--standard", "own.csv", "--draws", 30, "--seed", 4]
    printed = command("report", "out", *flags).out

    fit, draws = yc.load("out"), {"draws": 30, "seed": 4}
    for name, expected in {
        "life_expectancy": fit.life_expectancy([0, 65], close="kannisto", **draws),
        "life_table": fit.life_table(close="kannisto", **draws),
        "standardised_rates": fit.standardised_rates({0: 3, 50: 1}, **draws),
        **{f"model_{name}": getattr(fit, name) for name in results_of(fit).extra_names},
    }.items():
        pd.testing.assert_frame_equal(pd.read_csv(f"out/{name}.csv"), expected, check_dtype=False)
    found = Page(Path("out/report.html").read_text("utf-8"))
    assert 'model = "lee-carter"' in found.text
    last = f"{fit.life_expectancy(close='kannisto', draws=0).life_expectancy.iloc[-1]:.1f}"
    assert last in found.text
    assert f"{last} in 2020" in printed
    assert [own["src"][:15] for _, own in found.tags if "src" in own] == ["data:image/png;"] * 5
    links = [own["href"] for _, own in found.tags if "href" in own]
    assert all(link.startswith(("#", "data:")) or Path("out", link).is_file() for link in links)

    for flags, message in [
        (["absent"], "absent"),
        (["out", "--standard", "segy"], "one of who, segi, european"),
        (["out", "--close", "makeham"], "kannisto, gompertz"),
        (["out", "--coherent"], "needs a forecast of all causes together"),
    ]:
        assert message in command("report", *flags).error
    again = command("forecast", DANISH_MEN, "--model", "map", "--plots", 0, "--out", "out")
    assert "report.html and its tables are of an earlier run" in again.out


def test_the_charts_carry_the_tables_numbers(report):
    fit = fit_of(surface(areas="AB"))
    (line,) = report(fit).charts()["B, male"]["Life expectancy at 65"]["lines"]
    expected = fit.life_expectancy(65, area="B", draws=20).iloc[:, -5:].T
    assert_allclose(np.cumsum(line["series"][1:], axis=1) * line["quantum"], expected, atol=1e-3)
    assert line["series"][0][3:] == [None] * 3


def test_labels_warnings_and_failures_are_shown_as_text(report, tmp_path):
    fit = fit_of(surface(areas=LABELS, sex="<b>"), failures=[("<i>", "<b>", "all", "<b>No mode.")])
    notes = [Note("Look at <b>", (*LABELS, "x", "y"), serious=True)]
    found = report(
        yc.Fit(replace(results_of(fit), notes=notes, facts={"Formula": "<b>"})), settings="# <b>"
    )
    tags = [tag for tag, _ in found.tags]
    assert not {"b", "i"} & set(tags)
    assert tags.count("script") == 1
    assert set(found.charts()) == {f"{label}, <b>" for label in LABELS}
    for text in ["1 population could not be fitted", "<b>No mode.", "Look at <b>", "x; y"]:
        assert text in found.text
    assert set(pd.read_csv(tmp_path / "life_table.csv").area) == set(LABELS)


def test_labels_do_not_become_paths(command):
    frame = pd.read_csv(DANISH_MEN).query("age >= 80").assign(area="../a", sex="<b>", cause="=1+1")
    frame.to_csv("data.csv", index=False)
    assert not command("forecast", "data.csv", "--model", "least-squares", "--out", "out").failed
    assert {path.name for path in Path().iterdir()} == {"data.csv", "out"}
    assert all(re.fullmatch(r"\w[\w.-]*", path.name) for path in Path("out").iterdir())


def test_causes_give_life_expectancy_only_if_said_to_be_all_deaths(report, tmp_path):
    fit = fit_of(surface(cause="heart", share=0.7), surface(cause="other", share=0.3))
    assert "add --sum-causes" in report(fit).text
    assert not (tmp_path / "life_table.csv").exists()
    charts = report(fit, sum_causes=True).charts()
    assert "Life expectancy at birth" in charts["A, male, sum of causes"]
    assert "Life expectancy at birth" not in charts["A, male, heart"]


def test_a_coherent_report_writes_the_coherent_forecast(report, tmp_path):
    shares = {"all": 1, "heart": 0.7, "other": 0.305}
    fit = fit_of(*(surface(cause=cause, share=share) for cause, share in shares.items()))
    report(fit, coherent=True)
    for name, method in [("coherent_forecast", fit.forecast), ("total_deaths", fit.total_deaths)]:
        found = pd.read_csv(tmp_path / f"{name}.csv")
        pd.testing.assert_frame_equal(found, method(coherent=True, draws=20), check_dtype=False)


def test_deaths_without_exposure_are_reported_as_counts(report, tmp_path):
    (charts,) = report(counts_only()).charts().values()
    assert [chart["label"] for chart in charts.values()] == [
        "All ages together",
        "Deaths",
        "Deaths",
    ]
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "total_deaths.csv"}
    with pytest.raises(yc.YourcastError, match="needs rates"):
        report(counts_only(), standard="segi")


@pytest.mark.parametrize(("header", "word"), [("cases", "Cases"), ("deaths", "Deaths")])
def test_the_page_and_the_plots_say_cases_where_the_data_did(tmp_path, header, word):
    rows = yc.denmark(age_width=10).to_frame().query("age >= 40 and year >= 2000")
    rows = rows.assign(cause="colon").rename(columns={"deaths": header})
    yc.RandomWalk().fit(yc.read(rows), to=2020).save(tmp_path / "fit.zip")
    fit = yc.load(tmp_path / "fit.zip")
    write_report(Report(results_of(fit), Options(draws=0)), tmp_path, "")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<small>{word}</small>" in page
    assert ("<h1>Incidence forecast" in page) == (header == "cases")
    figure = fit.plot("lexis", figure=Figure())
    assert f"{word} per person-year" in [axes.get_ylabel() for axes in figure.axes]
