"""Faults planted in sound data, and what a fit says of them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import SHARED, cube, needs_shared
from yourcast.checks.findings import DATA, LEFT_OUT, notes_of
from yourcast.fit import results_of
from yourcast.models.base import screen_of, study_of

DENMARK = yc.denmark(age_width=5).select(years=(1993, 2012)).to_frame()
MEN = DENMARK.query("sex == 'male'")
AREAS = ["East", "North", "South", "West"]


def regions(areas=AREAS, seed=0):
    """Danish men, dealt out at random."""
    shares = np.full(len(areas), 1 / len(areas))
    deaths = np.random.default_rng(seed).multinomial(MEN.deaths.astype(int), shares)
    parts = (
        MEN.assign(area=area, deaths=1.0 * own, exposure=MEN.exposure / len(areas))
        for area, own in zip(areas, deaths.T, strict=True)
    )
    return pd.concat(parts, ignore_index=True)


def scaled(frame, rows, **factors):
    chosen = frame.eval(rows)
    return frame.assign(**{n: frame[n] * np.where(chosen, f, 1) for n, f in factors.items()})


def warned(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", yc.YourcastWarning)
        result = work()
    return result, [str(warning.message) for warning in caught]


def fitted(frame, model=None, **options):
    return warned(lambda: (model or yc.LeastSquares()).fit(yc.Panel(frame), **options))


def swapped(frame, column, one, other):
    return frame.assign(**{column: frame[column].replace({one: other, other: one})})


FAULTS = {
    "in thousands (give": scaled(MEN, "age >= 0", exposure=0.001),
    "seem to be swapped": MEN.assign(deaths=MEN.exposure, exposure=MEN.deaths),
    "implausibly high": scaled(MEN, "age >= 0", exposure=0.1),
    "implausibly low": scaled(MEN, "age >= 0", exposure=12),
    "blank): Denmark, male, 2012.": scaled(MEN, "year == 2012", deaths=0),
    "blank): Denmark, male, 1993 to 1994.": scaled(MEN, "year < 1995", deaths=0),
    "blank): Denmark, male, ages 70 to 75, 2000.": scaled(
        MEN, "year == 2000 and 70 <= age <= 75", deaths=0
    ),
    "unit, or leave the deaths blank): Denmark, male, 2003.": scaled(
        MEN, "year == 2003", exposure=10
    ),
    "blank): Denmark, male, 1993 to 2007.": scaled(MEN, "year < 2008", exposure=0.001),
    "blank): Denmark, male, age 40, 2012.": scaled(MEN, "year == 2012 and age == 40", exposure=100),
    "year before): Denmark, male, 2012 (×0.9).": scaled(MEN, "year == 2012", deaths=0.9),
    "has an excess": scaled(MEN, "year == 2012", deaths=1.3),
    "new level": scaled(MEN, "year >= 2001", deaths=0.8),
    "year_weights): Denmark, male, 1999 (×2": scaled(MEN, "year == 1999", deaths=2.1),
    "year_weights): Denmark, male, 2004 (×0.": scaled(MEN, "year == 2004", deaths=0.5),
    "breaks): Denmark, male, 2007 (×1.2)": scaled(MEN, "year >= 2007", exposure=1.2),
    "blank): Denmark, male, age 30, 1998 (×": scaled(MEN, "year == 1998 and age == 30", deaths=10),
    "blank): Denmark, male, age 30, 1993 (×": scaled(MEN, "year == 1993 and age == 30", deaths=10),
    "numbers: Denmark, male, age 50.": scaled(MEN, "age == 50", exposure=5),
    "these ages: Denmark, male, ages 60 to 65.": swapped(MEN, "age", 60, 65),
    "sexes are swapped: Denmark.": swapped(DENMARK.astype({"sex": str}), "sex", "male", "female"),
    "year_weights): 1939.": MEN.assign(year=MEN.year.replace(1993, 1939)),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_the_first_warning_of_a_fit_and_is_what_check_says(command, words):
    fit, said = fitted(FAULTS[words], to=2013)
    assert words in said[0]
    assert said[0] in fit.notes
    assert sum(n.serious and n.kind in (DATA, LEFT_OUT) for n in results_of(fit).notes) == 1
    FAULTS[words].to_csv("d.csv", index=False)
    assert said[0].replace(" ", "") in "".join(command("check", "d.csv").out.split())


def test_rows_that_are_absent_for_want_of_deaths_are_told_from_other_blanks():
    rare = MEN.assign(cause="rare", deaths=np.random.default_rng(0).poisson(MEN.deaths / 300))
    assert "--absent zero" in fitted(rare.query("deaths > 0"), yc.Auto())[1][0]
    one_blank = scaled(
        rare.assign(deaths=rare.deaths + 1), "age == 80 and year == 2000", deaths=np.nan
    )
    assert not fitted(one_blank, yc.Auto())[1]


@pytest.mark.parametrize("seed", range(5))
def test_sound_populations_of_any_size_get_no_warning(seed):
    assert not fitted(regions([f"R{k}" for k in range(3**seed)], seed), yc.GirosiKing())[1]


def test_a_step_is_judged_by_the_series_own_changes():
    rng = np.random.default_rng(0)
    flu = dict(zip(range(1993, 2013), rng.lognormal(0, 0.15, 20), strict=True)) | {2011: 1, 2012: 1}
    restless = MEN.assign(deaths=MEN.deaths * MEN.year.map(flu))
    assert not fitted(scaled(restless, "year == 2012", deaths=0.8))[1]


def test_a_shortfall_too_small_to_see_in_any_area_is_found_in_their_total():
    frame = scaled(regions([f"R{k}" for k in range(100)]), "year == 2012", deaths=0.88)
    (said,) = fitted(frame, yc.GirosiKing())[1]
    assert "year before): male, 2012 (×0.8" in said


def test_true_events_of_the_past_are_only_notes():
    war = scaled(MEN, "2000 <= year <= 2002 and 15 <= age < 50", deaths=8)
    fit, said = fitted(scaled(war, "year >= 2007", deaths=1.3, exposure=1.3))
    assert not said
    assert "Denmark, male, 2000 to 2002" in fit.notes[0]
    assert "new border or census: Denmark, male, 2007" in fit.notes[1]


def test_what_is_declared_or_not_fitted_is_not_warned_of():
    short, stepped = (scaled(MEN, f"year >= {year}", deaths=0.5) for year in (2012, 2001))
    assert not fitted(short, through=2011)[1]
    assert not fitted(short, yc.LeastSquares(year_weights={2012: 0}))[1]
    assert not fitted(stepped, yc.GirosiKing(breaks=[2001]))[1]
    assert fitted(stepped, yc.GirosiKing(breaks=[2005]))[1]
    assert not fitted(stepped, yc.Average([yc.GirosiKing(breaks=[2001])] * 2))[1]
    assert fitted(stepped, yc.Average([yc.GirosiKing(breaks=[2001]), yc.GirosiKing()]))[1]


def test_rates_alone_are_checked_too():
    rates = MEN.assign(rate=MEN.deaths / MEN.exposure).drop(columns=["deaths", "exposure"])
    assert not fitted(rates)[1]
    assert "shortfall" in fitted(scaled(rates, "year == 2012", rate=0.8))[1][0]


@pytest.mark.parametrize(
    "frame",
    [
        scaled(MEN, "year == 2012", deaths=0.85),
        scaled(MEN, "year >= 2001", deaths=0.6),
        scaled(regions(), "area == 'West' and year >= 2007", exposure=1.2),
    ],
)
def test_the_default_model_and_the_checks_do_not_both_warn_of_one_event(frame):
    assert len(fitted(frame, yc.Auto())[1]) == 1


@pytest.mark.parametrize(
    "model", [yc.Auto(), yc.GirosiKing(), yc.Average([yc.Auto(), yc.GirosiKing()])]
)
@pytest.mark.parametrize(
    ("rows", "factors"),
    [
        ("year >= 2010", {"deaths": 0}),
        ("year > 0", {"deaths": 0}),
        ("year == 2011", {"exposure": 1000}),
        ("year > 0", {"exposure": 0.001}),
        ("year > 0", {"exposure": 100}),
    ],
)
def test_what_cannot_be_true_is_left_out_and_spares_the_neighbours(model, rows, factors):
    fit, said = fitted(scaled(regions(), f"area == 'West' and {rows}", **factors), model)
    assert "left out of the fit: West, male" in said[0]
    clean, _ = fitted(regions(), model)
    east = [each.life_expectancy(area="East", draws=0).life_expectancy for each in (fit, clean)]
    assert np.abs(east[0] - east[1]).max() < 0.3


def test_what_may_be_true_is_only_warned_of():
    new_cause = scaled(regions().assign(cause="new"), "year < 2000", deaths=0)
    fit, said = fitted(new_cause, yc.GirosiKing())
    assert "zero deaths" in said[0]
    assert "left out" not in said[0]
    assert (cube(fit, "deaths")[..., 0] == 0).all()


def test_a_resumed_run_warns_again_and_reuses_no_block_of_other_data(command):
    regions().to_csv("d.csv", index=False)
    words = "forecast", "d.csv", "--model", "map", "--plots", 0, "--out", "out"
    command(*words)
    scaled(regions(), "area == 'West' and year >= 2010", deaths=0).to_csv("d.csv", index=False)
    first, second = (" ".join(command(*words).out.split()) for _ in range(2))
    assert "Reused" not in first
    assert "Reused 1 of 1" in second
    assert (
        first.count("left out of the fit: West") == second.count("left out of the fit: West") == 1
    )
    command("report", "out", "--draws", 100)
    assert Path("out/report.html").read_text("utf-8").count("left out of the fit: West") == 1


def test_a_backtest_and_a_calibration_warn_once():
    panel = yc.Panel(scaled(MEN, "year == 1997", exposure=10))
    models = [yc.GirosiKing(), yc.LeastSquares()]
    for work in [
        lambda: yc.backtest(models, panel, origins=[2002, 2005], horizon=3, jobs=1),
        lambda: yc.calibrate(models[0], panel, holdout=3, grid=2, jobs=1),
    ]:
        result, said = warned(work)
        (once,) = (text for text in said if "Exposure is out" in text)
        assert once.endswith("left out of the fit: Denmark, male, 1997.")
        assert "Exposure is out" in result.summary()


def test_a_backtest_warns_of_a_short_year_at_its_origin():
    panel = yc.Panel(scaled(MEN, "year == 2005", deaths=0.85))
    _, said = warned(lambda: yc.backtest(yc.LeeCarter(), panel, origins=[2005, 2008], horizon=3))
    assert ["shortfall" in text and "2005" in text for text in said] == [True]


@needs_shared
def test_wars_and_epidemics_in_twenty_countries_are_no_warning():
    panel = yc.read(SHARED / "data/hmd_5x1.csv.gz")
    model, study = study_of(yc.LeeCarter(), panel, 2019, 2019)
    notes = notes_of(screen_of(model)(study)[1])
    assert not any(note.serious for note in notes)
    assert any("FRA, male, 1914" in place for note in notes for place in note.places)


def test_one_cause_without_a_name_is_a_note_until_it_gives_a_life_expectancy():
    rows = yc.denmark(age_width=5).to_frame()
    rows["deaths"] = (rows.deaths * 0.02 * (rows.age >= 30)).round()
    fit = yc.Poisson().fit(yc.Panel(rows.query("age >= 30")))
    assert any("deaths of one cause" in note for note in fit.notes)
    with pytest.warns(yc.YourcastWarning, match="impossibly high"):
        fit.life_expectancy(draws=0)
