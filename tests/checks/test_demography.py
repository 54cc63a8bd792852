"""Slips that break what real populations obey, and the pandemic, which is no slip."""

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from yourcast.workflow.check import findings

BOTH = yc.denmark(age_width=5).select(years=(1988, 2012)).to_frame()
MEN = BOTH[BOTH.sex == "male"].reset_index(drop=True)
RARE = MEN.assign(cause="rare", deaths=np.random.default_rng(0).poisson(MEN.exposure * 6e-5))


def said(rows):
    return " ".join(findings(yc.read(rows)).split())


def in_year(year, name):
    return MEN.age.map(MEN[MEN.year == year].set_index("age")[name])


SLIPS = {
    "midpoints or the ends": MEN.assign(age=MEN.age + 2),
    "seems to be missing": MEN[MEN.age != 45],
    "leaps in the oldest": MEN.assign(deaths=MEN.deaths.mask(MEN.age == 95, MEN.deaths // 2)),
    "slipped by a row": MEN.assign(exposure=MEN.groupby("year").exposure.shift(1).fillna(2e5)),
    "exactly the same population": BOTH.assign(
        cause="some", exposure=BOTH.groupby(["age", "year"]).exposure.transform("sum")
    ),
    "Men outnumber women": BOTH.assign(exposure=np.roll(BOTH.exposure, len(MEN))),
    "Two causes have different": pd.concat([MEN, RARE.assign(exposure=RARE.exposure / 2)]),
    "far more deaths than the cohorts": RARE.assign(exposure=RARE.exposure / 1000),
    "far fewer deaths among the old": MEN.assign(deaths=MEN.deaths // 2),
    "look for a copy": MEN.assign(
        deaths=MEN.deaths.mask(MEN.year == 2012, in_year(2011, "deaths"))
    ),
    "falls or leaps": MEN.assign(exposure=MEN.exposure.mask(MEN.age == 95, MEN.exposure / 3)),
    "as if copied": MEN.assign(exposure=in_year(2000, "exposure")),
    "stands still": MEN.assign(
        exposure=MEN.exposure.mask(MEN.year > 2008, in_year(2008, "exposure"))
    ),
}


@pytest.mark.parametrize("words", SLIPS)
def test_each_slip_is_named(words):
    assert words in said(SLIPS[words])


def test_a_life_table_doubts_an_open_group_in_which_too_few_die():
    fit = yc.RandomWalk().fit(yc.read(MEN[MEN.age < 90]), to=2013)
    with pytest.warns(yc.YourcastWarning, match="last age group"):
        fit.life_expectancy(draws=0)


def test_sound_data_have_no_warning():
    assert "Warning" not in said(pd.concat([BOTH, RARE]))


def with_waves(last, factors):
    rows = MEN.assign(year=MEN.year + last - 2012)
    return rows.assign(deaths=(rows.deaths * rows.year.map(factors).fillna(1)).round())


def test_the_pandemic_has_one_name_in_a_check_and_a_fit():
    rows = with_waves(2021, {2020: 1.2, 2021: 1.2})
    assert "Warning The data end within the Covid-19 pandemic" in said(rows)
    with pytest.warns(yc.YourcastWarning, match="The data end within the Covid-19") as warned:
        yc.Auto().fit(yc.read(rows), to=2025)
    assert len(warned) == 1


def test_waves_that_are_each_a_small_step_are_the_pandemic_too():
    rows = with_waves(2022, {2020: 1.04, 2021: 1.08, 2022: 1.12})
    assert "Warning The data end within the Covid-19 pandemic" in said(rows)
    assert "Covid" not in said(with_waves(2022, {}))


def test_a_recovery_is_no_incomplete_year_but_a_greater_fall_is():
    waves = {2020: 1.08, 2021: 1.14, 2022: 1.18}
    assert "Warning" not in said(with_waves(2023, waves))
    assert "Covid-19" in " ".join(yc.Auto().fit(yc.read(with_waves(2023, waves)), to=2025).notes)
    assert "shortfall" in said(with_waves(2023, waves | {2023: 0.7}))
