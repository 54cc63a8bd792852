from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nbinom

import yourcast as yc
from tests.helpers import cube, edited, expecting, small_panel
from yourcast.calibration.candidates import formulas

YEARS, AGES = np.arange(1971, 2011), np.array([50, 60, 70])
TRENDS = {
    "steady": -0.02 * (YEARS - 1971),
    "turning": 0.03 * np.minimum(YEARS - 1971, 19) - 0.03 * (YEARS - 1990).clip(0),
}


def panel_of(*causes, exposure=1e5, step=1):
    index = [causes, ["a", "b", "c"], AGES, YEARS]
    frame = pd.MultiIndex.from_product(index, names=["cause", "area", "age", "year"]).to_frame(
        False
    )
    trend = np.concatenate([np.tile(TRENDS[cause], 9) for cause in causes])
    deaths = np.random.default_rng(0).poisson(exposure * np.exp(-10 + 0.08 * frame.age + trend))
    return yc.Panel(frame.assign(deaths=deaths, exposure=exposure)[frame.year % step == 0])


def tuned(model, panel, **options):
    return yc.calibrate(model, panel, tune=True, jobs=1, **options)


def test_a_half_life_is_a_weight_for_each_year():
    panel, weights = panel_of("turning"), {year: 0.5 ** ((2005 - year) / 4) for year in YEARS}
    ours = yc.GirosiKing(half_life=4).fit(panel, through=2005)
    same = yc.GirosiKing(year_weights=weights).fit(panel, through=2005)
    np.testing.assert_allclose(cube(ours), cube(same))
    with pytest.raises(yc.YourcastError, match="'turnin', which is no cause"):
        yc.GirosiKing(half_life={"turnin": 4}).fit(panel)


def test_a_half_life_does_not_shrink_a_learned_sigma():
    model, panel = yc.GirosiKing(estimator="marginal", sigma_sd=0.1), panel_of("steady")
    whole, recent = (replace(model, half_life=x).fit(panel).sigma.sigma.mean() for x in (None, 4))
    assert recent == pytest.approx(whole, rel=0.25)


def test_old_years_are_forgotten_only_where_the_trend_has_turned():
    model = tuned(yc.GirosiKing(), panel_of("steady", "turning")).model
    assert model.half_life["turning"] <= 3
    assert model.half_life.get("steady", np.inf) >= 10
    assert model.intervals == "empirical"


def test_a_score_is_that_of_ordinary_fits_at_the_origins():
    panel = panel_of("turning")
    tuning, tables = tuned(yc.GirosiKing(), panel, to=2020), []
    model = replace(tuning.model, intervals="model")
    for origin in (1995, 1998, 2001, 2004, 2007):
        fit = model.fit(panel, through=origin, to=origin + 10)
        tables.append(fit.forecast().query("year > @origin").dropna(subset="deaths"))
    cells = pd.concat(tables)
    best, ours = (
        nbinom.logpmf(cells.deaths, 10, 10 / (10 + cells[m])) for m in ("deaths", "expected_deaths")
    )
    errors = cells.assign(x=(best - ours) / 5).groupby(["area", "age"]).x.mean() ** 0.5
    expected = np.exp(np.log(errors.groupby("area").mean()).mean())
    assert tuning.table.query("chosen").error.item() == pytest.approx(expected, rel=1e-3)
    assert f"{tuning.table.query('chosen').error.item():.4f} as chosen" in tuning.summary()


def test_rare_deaths_get_a_count_likelihood():
    model = tuned(yc.GirosiKing(), panel_of("steady", exposure=100)).model
    assert model.likelihood != "normal"


def test_nothing_after_through_is_seen():
    panel = panel_of("turning")
    changed = edited(panel, "year > 2000", deaths=3)
    pd.testing.assert_frame_equal(
        *(tuned(yc.GirosiKing(), p, through=2000).table for p in (panel, changed))
    )


def test_what_the_user_stated_is_kept():
    priors = (yc.Smooth(age=2, sd=0.123), yc.Smooth(time=2, sd=0.7))
    given = yc.Gibbs("year + log(gdp)", priors, half_life=7, year_weights={1999: 0})
    model = tuned(given, small_panel()).model
    assert "log(gdp)" in model.formula
    assert model == replace(given, formula=model.formula, intervals="empirical")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("x + year", ["x + year", "x + C", "x + year + C"]),
        (
            "log(a / b) ~ year + year_x",
            [
                "log(a / b) ~ year + year_x",
                "log(a / b) ~ C + year_x",
                "log(a / b) ~ year + C + year_x",
            ],
        ),
        ("x", ["x", "x + year", "x + C", "x + year + C"]),
        ("year + log(year - 1800)", ["year + log(year - 1800)"]),
        ("bs(year, 4)", ["bs(year, 4)"]),
    ],
)
def test_shapes_in_time(given, expected):
    curves = [text.replace("C", "log(year - 1910)") for text in expected]
    assert formulas(yc.GirosiKing(given), 1950) == curves


@expecting("Mortality jumps to a new level")
def test_periods_of_five_years_are_tuned_and_refitted():
    panel = panel_of("turning", step=5)
    model = tuned(yc.GirosiKing(), panel).model
    assert model.half_life >= 7.5
    assert (np.diff(cube(model.fit(panel), "log_rate_sd")[..., -4:]) > 0).all()


def test_mistakes_are_explained():
    with pytest.raises(yc.YourcastError, match="not of LeeCarter"):
        tuned(yc.LeeCarter(), small_panel())
    with pytest.raises(yc.YourcastError, match="Leave out targets, holdout"):
        tuned(yc.GirosiKing(), small_panel(), holdout=5)
    with pytest.raises(yc.YourcastError, match="Tuning needs over 5 observed years"):
        tuned(yc.GirosiKing(), small_panel(since=2001))
