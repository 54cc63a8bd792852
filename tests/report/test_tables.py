"""The tables that are asked for by name, and the population that a report uses."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import expecting
from tests.report.test_page import Page
from tests.results.known import counts_only, fit_of, surface
from yourcast.fit import results_of
from yourcast.report import contents, page
from yourcast.report.contents import Options, Report

DRAWS = {"draws": 20, "seed": 3}


@pytest.fixture(scope="module")
def data():
    """Two sexes, with all deaths and two causes. One cause has a comma in its name."""
    whole = yc.denmark(age_width=10).to_frame().query("year >= 1995").assign(cause="all")
    part = (whole.deaths * 0.3).round()
    cancer = whole.assign(cause="cancer, any", deaths=part)
    return pd.concat([whole, cancer, whole.assign(cause="other", deaths=whole.deaths - part)])


@pytest.fixture(scope="module")
def fit(data):
    return yc.LeeCarter().fit(yc.Panel(data), through=2009, to=2060)


@pytest.fixture
def run(command, monkeypatch, fit):
    """The command, without the figures that take most of its time."""
    monkeypatch.setattr(page, "pictures", lambda *_: [])
    fit.save("fit.yourcast")

    def report(*tables, flags=()):
        asked = [word for table in tables for word in ("--table", table)]
        draws = ["--draws", 20, "--seed", 3]
        return command("report", "fit.yourcast", "--out", "out", *draws, *asked, *flags)

    return report


def assert_written(**tables):
    for name, expected in tables.items():
        found = pd.read_csv(f"out/{name}.csv")
        pd.testing.assert_frame_equal(found, expected.rename(columns=str), check_dtype=False)


def report_of(fit, **options):
    return Report(results_of(fit), Options(**DRAWS, **options))


def notes_of(report):
    return " ".join(map(str, report.notes))


@expecting("15 years of data say little")
def test_all_writes_every_answer_as_python_gives_it(run, fit):
    printed = " ".join(run("all").out.split())
    projected = {"exposure": "projected", **DRAWS}
    tables = {
        "total_deaths": fit.total_deaths(**projected),
        "population": fit.population("age", **DRAWS),
        "change_in_deaths": fit.change_in_deaths((2009, 2060), **projected),
        "change_in_life_expectancy": fit.change_in_life_expectancy((2009, 2060), **DRAWS),
        "chance_of_dying": fit.chance_of_dying(**DRAWS),
        "years_of_life_lost": fit.years_of_life_lost(**projected),
        "excess_deaths": fit.excess_deaths(**DRAWS),
        "qx": fit.qx().reset_index().rename_axis(columns=None),
        "annuity": fit.annuity(**DRAWS),
    }
    assert_written(**tables)
    found = Page(Path("out/report.html").read_text("utf-8"))
    assert "future deaths use a projected one" in printed
    assert "future deaths use a projected one" in found.text
    files = {f"{name}.csv" for name in tables}
    assert files <= {own.get("href") for _, own in found.tags}
    manifest = json.loads(Path("out/yourcast-files.json").read_text())
    assert files <= {entry["name"] for entry in manifest["files"]}

    charts = next(own for name, own in found.charts().items() if name.endswith(" male"))
    assert {"Population", "Chance of dying", "Excess deaths", "Annuity at 65"} <= set(charts)
    (line,) = charts["Years of life lost"]["lines"]
    lost = tables["years_of_life_lost"].query("sex == 'male' and cause == 'all'")
    drawn = np.cumsum(line["series"][1]) * line["quantum"]
    assert_allclose(drawn, lost.years_of_life_lost, atol=line["quantum"])

    Path("out/yourcast-files.json").unlink()
    assert not run().failed
    assert {path.name for path in Path("out").iterdir()} & files == {"total_deaths.csv"}


@expecting("The rate of cancer, any is above")
def test_arguments_and_flags_reach_their_tables(run, fit):
    outcome = run(
        "annuity age=60,67 interest=0.02 cohort=false",
        "annuity term=5",
        "life_expectancy without='cancer, any' single_ages=True age=67",
        "change-in-life-expectancy years=2009 sex=male,female over=cause",
        "years_of_life_lost limit=70 cause=other",
        "population over= ages=(80, None) migration=0",
        "qx cohort=true quantile=0.1 sex=male",
        flags=["--close", "kannisto"],
    )
    assert not outcome.failed, outcome.error
    shared = {"close": "kannisto", **DRAWS}
    qx = fit.qx(cohort=True, quantile=0.1, sex="male", **shared)
    assert_written(
        annuity=fit.annuity([60, 67], interest=0.02, cohort=False, **shared),
        annuity_2=fit.annuity(term=5, **shared),
        life_expectancy=fit.life_expectancy(0, **shared),
        life_expectancy_2=fit.life_expectancy(
            67, without="cancer, any", single_ages=True, **shared
        ),
        change_in_life_expectancy=fit.change_in_life_expectancy(
            2009, sex=("male", "female"), over="cause", **shared
        ),
        years_of_life_lost=fit.years_of_life_lost(
            limit=70, cause="other", exposure="projected", **DRAWS
        ),
        population=fit.population(ages=(80, None), migration=0, **DRAWS),
        qx=qx.reset_index().rename_axis(columns=None),
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("anuity", "Did you mean 'annuity'"),
        ("annuity intrest=0.02", "Did you mean 'interest'"),
        ("annuity 67", "name=value"),
        ("annuity age=60 age=67", "age twice"),
        ("annuity draws=5", "Use --draws"),
        ("annuity interest=2", "Write 0.03"),
        ("annuity area='A", "not closed"),
        ("life_expectancy without=cancr", "cancr"),
        ("population births=absent.csv", "absent.csv"),
        ("all age=3", "no arguments"),
    ],
)
def test_a_bad_request_is_refused_before_the_draws(run, monkeypatch, table, message):
    monkeypatch.delattr(contents, "evaluate")
    assert message in run(table).error
    assert not Path("out").exists()


def test_a_users_file_of_the_same_name_is_kept(run, monkeypatch):
    monkeypatch.delattr(contents, "evaluate")
    Path("out").mkdir()
    Path("out/population.csv").write_text("mine")
    assert "will not be overwritten" in run("population").error
    assert Path("out/population.csv").read_text() == "mine"


def test_a_given_population_takes_the_place_of_the_projection(run, fit, data):
    last = data.query("year == 2012 and cause == 'all'")[["area", "sex", "age", "exposure"]]
    future = last.merge(pd.DataFrame({"year": range(2013, 2061)}), how="cross")
    future.to_csv("future.csv", index=False)
    assert "projected" not in run("change_in_deaths", flags=["--exposure", "future.csv"]).out
    assert_written(
        total_deaths=fit.total_deaths(exposure=future, **DRAWS),
        change_in_deaths=fit.change_in_deaths(exposure=future, **DRAWS),
    )
    assert "absent.csv" in run(flags=["--exposure", "absent.csv"]).error


def test_a_population_that_cannot_be_projected_is_explained(data):
    cancer = yc.LeeCarter().fit(yc.Panel(data[data.cause == "other"]), to=2020)
    report = report_of(cancer, tables=["all"])
    assert "needs the mortality of all causes" in notes_of(report)
    assert "There is no annuity.csv" in notes_of(report)
    assert report.tables["total_deaths"].year.max() == 2012
    assert "chance_of_dying" in report.tables

    rates = data.query("cause == 'all'").eval("rate = deaths / exposure")
    fit = yc.LeeCarter().fit(yc.Panel(rates.drop(columns=["deaths", "exposure"])), to=2020)
    assert "the data have only rates" in notes_of(report_of(fit))
    for complete in (fit_of(surface()), counts_only()):
        assert "projected" not in notes_of(report_of(complete))


def test_declared_causes_carry_the_population_without_a_warning(data):
    fit = yc.LeeCarter().fit(yc.Panel(data[data.cause != "all"]), to=2015)
    for declared in (False, True):
        notes = report_of(fit, sum_causes=declared).notes
        assert any(n.serious and "sum of causes" in n.text for n in notes) != declared


def test_sexes_are_made_to_add_up(data):
    fit = yc.LeeCarter().fit(yc.read(data.query("cause == 'all'"), totals="keep"), to=2016)
    tables = report_of(fit, coherent_over=["sex"], tables=["all", "life_table sex=male"]).tables
    deaths = tables["total_deaths"].pivot(index="year", columns="sex", values="expected_deaths")
    assert deaths.index[-1] == 2016
    assert_allclose(deaths.sum(axis=1), 2 * (deaths.male + deaths.female))
    rates = tables["coherent_forecast"].query("age == 50").rate
    assert_allclose(tables["life_table"].query("age == 50").mx, rates)
    assert_allclose(tables["life_table_2"].ex, tables["life_table"].query("sex == 'male'").ex)
    assert {"coherent_forecast", "change_in_life_expectancy"} <= set(tables)
    with pytest.raises(yc.YourcastError, match="Did you mean 'area'"):
        Options(coherent_over=["areas"])


@pytest.mark.parametrize("coherent", [False, True])
def test_the_number_of_threads_changes_nothing(fit, coherent):
    one, several = (report_of(fit, jobs=jobs, coherent=coherent) for jobs in (1, 3))
    assert one.charts == several.charts
    assert one.notes == several.notes
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(several.tables[name], table, check_exact=True)


def test_charts_by_age_have_each_areas_own_cells():
    covered = np.ones((3, 19, 6), bool)
    covered[1, :, :2] = covered[2, 10:] = False
    known = surface(areas="ABC", covered=covered)
    report = report_of(fit_of(known))
    for index, (ages, years) in enumerate([(19, 6), (19, 4), (10, 6)]):
        over_time, over_age = map(json.loads, report.charts["ABC"[index], "male", "all"][-2:])
        assert np.cumsum(over_time["x"]).tolist() == list(range(2006 - years, 2006))
        last = over_age["lines"][-1]
        drawn = np.cumsum(last["series"][1]) * last["quantum"]
        assert_allclose(drawn, known.log_rate[index, :ages, -1], atol=last["quantum"])
