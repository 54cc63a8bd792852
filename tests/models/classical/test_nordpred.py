import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import SHARED, needs_shared

AGES, STARTS = np.arange(40, 90, 5), np.arange(1980, 2035, 5)


def registry(bend=0.0, exposure=2e5, seed=0):
    """Six periods in which the model holds, and five more."""
    cells = pd.MultiIndex.from_product([AGES, STARTS], names=["age", "year"])
    rows = cells.to_frame(index=False).eval("period = (year - 1980) // 5")
    root = rows.eval(f"0.15 + 0.004 * (age - 40) + 0.003 * period + {bend} * period ** 2")
    cases = np.random.default_rng(seed).poisson(exposure * root**5)
    return rows.assign(
        cause="colon", exposure=exposure, deaths=np.where(rows.period < 6, cases, np.nan)
    )


def fitted(rows, **settings):
    panel = yc.Panel(rows.drop(columns="period"))
    return yc.Nordpred(**settings).fit(panel, to=int(rows.year.max()))


@needs_shared
def test_it_gives_the_published_cases_of_colon_cancer_in_norway():
    def long(name, values):
        wide = pd.read_csv(SHARED / f"data/offices/{name}.txt", index_col=0)
        wide.index = pd.Index(range(0, 90, 5), name="age")
        wide.columns = pd.Index([1958 + (int(c[:2]) - 58) % 100 for c in wide], name="year")
        return wide.stack().rename(values)

    people = pd.concat([long(name, "exposure") for name in ("men-Norway", "men-Norway-pred")])
    rows = pd.concat([people, long("colon-men-Norway", "deaths")], axis=1).reset_index()
    model = yc.Nordpred(fit_from=20, forecast_from=25)
    table = model.fit(yc.Panel(rows.assign(cause="colon"))).periods.query("year >= 1998")
    cases = table.pivot(index="age", columns="year", values="expected_deaths")
    assert_allclose(cases.sum(), [5826.9, 6250.0, 6666.4, 7061.2, 7453.1], atol=0.06)
    assert_allclose(cases.loc[70], [1001.3, 1006.4, 1130.0, 1367.2, 1413.6], atol=0.06)


@pytest.mark.filterwarnings("ignore:The Power link")
@pytest.mark.parametrize(("bend", "slope"), [(0, "average"), (0.001, "recent")])
def test_it_agrees_with_a_glm_carried_on_by_hand(bend, slope):
    rows = registry(bend).eval("cohort = period + (85 - age) // 5")
    past = rows.dropna()
    parts = [pd.get_dummies(past[name], prefix=name) for name in ("age", "period", "cohort")]
    design = pd.concat([*parts, past.period], axis=1).astype(float)
    design = design.drop(columns=["period_0", "period_5", "cohort_0", "cohort_14"])
    family = sm.families.Poisson(sm.families.links.Power(1 / 5), check_link=False)
    glm = sm.GLM(past.deaths / past.exposure, design, family, var_weights=past.exposure)
    effect = glm.fit(tol=1e-13).params
    pace = effect["period"] - effect["period_4"] * (slope == "recent")

    fit = fitted(rows.drop(columns="cohort"), forecast_from=45)
    assert fit.choices[["slope", "first_year", "forecast_from"]].values.tolist() == [
        [slope, 1980, 45]
    ]
    rates = fit.forecast().set_index(["age", "year"]).rate
    for row in rows.query("period > 5 and age >= 45").itertuples():
        kept = [1, 1.75, 2.25, 2.5, 2.75][row.period - 6]
        root = effect[f"age_{row.age}"] + 5 * effect["period"] + kept * pace
        root += effect.get(f"cohort_{min(row.cohort, 13)}", 0)
        assert rates[row.age, row.year] == pytest.approx(root**5, rel=1e-6)
    held = past.query("age == 40 and period >= 4").eval("deaths / exposure").mean()
    assert_allclose(rates[40].loc[2010:], held)


def test_early_periods_that_do_not_fit_are_dropped():
    rows = registry()
    rows.loc[rows.eval("year == 1980 and age == 70"), "deaths"] *= 2
    assert fitted(rows).choices.first_year.tolist() == [1985]


@pytest.mark.filterwarnings("ignore:.*look for a copy")
def test_single_years_are_pooled_into_the_periods_that_end_with_the_last():
    rows = registry()
    fifths = rows.assign(deaths=rows.deaths / 5, exposure=rows.exposure / 5)
    yearly = pd.concat(fifths.assign(year=fifths.year + k) for k in range(5))
    early = yearly.query("year < 1982").eval("year = year - 2")
    by_year, by_period = fitted(pd.concat([early, yearly])), fitted(rows)
    pd.testing.assert_frame_equal(by_year.periods, by_period.periods)
    middles = by_year.forecast().query("year % 5 == 2")
    assert_allclose(middles.rate, by_period.forecast().rate)


def test_missing_years_and_cells_make_no_bend_and_are_no_zeros():
    cells = pd.MultiIndex.from_product([AGES, range(1990, 2035)], names=["age", "year"])
    rows = cells.to_frame(index=False).assign(cause="colon", exposure=1e6, period=0)
    cases = np.random.default_rng(0).poisson(
        1e6 * rows.eval("(0.004 * age + (year - 1990) / 800) ** 5")
    )
    rows["deaths"] = np.where(rows.year < 2020, cases, np.nan)
    gaps = rows.eval("2015 <= year <= 2017 or (age == 60 and 1995 <= year < 2000)")
    whole, part = fitted(rows), fitted(rows.assign(deaths=rows.deaths.mask(gaps)))
    assert part.choices[["fit_from", "forecast_from"]].values.tolist() == [[40, 40]]
    totals = (fit.periods.query("year == 2030").expected_deaths.sum() for fit in (whole, part))
    assert next(totals) == pytest.approx(next(totals), rel=0.02)


def test_the_errors_of_fitted_rates_are_those_of_repeated_samples():
    tables = [
        fitted(registry(seed=s), fit_from=40).forecast().query("year == 2005") for s in range(40)
    ]
    errors = np.std([table.log_rate for table in tables], axis=0, ddof=1)
    assert (errors / np.mean([t.log_rate_sd for t in tables], axis=0)).mean() == pytest.approx(
        1, abs=0.12
    )


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (registry().query("year >= 1995"), {}, "needs 4 periods"),
        (registry().query("age % 10 == 0"), {}, "age groups of 5 years"),
        (registry(), {"fit_from": 42}, "starts at 42"),
        (registry(), {"fit_from": 50, "forecast_from": 45}, "cannot be below"),
        (registry(), {"fit_from": 80}, "needs 3 age groups"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*age groups")
def test_what_it_cannot_fit_is_refused(rows, settings, message):
    with pytest.raises(yc.YourcastError, match=message):
        fitted(rows, **settings)


def test_a_cohort_with_no_cases_is_warned_of():
    rows = registry(exposure=2e4)
    rows.loc[rows.eval("year == 2005 and age == 40"), "deaths"] = 0
    with pytest.warns(yc.YourcastWarning, match="half a case in each period"):
        assert np.isfinite(fitted(rows, fit_from=40).forecast().rate_upper_95).all()
