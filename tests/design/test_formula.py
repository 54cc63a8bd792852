import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import cube, edited, small_panel

PRIORS = [yc.Smooth(age=2, sd=0.3)]


@pytest.fixture(scope="module")
def panel():
    return small_panel(missing=0)


def fit(formula, data, **window):
    panel = data if isinstance(data, yc.Panel) else yc.Panel(data)
    return yc.GirosiKing(formula, PRIORS).fit(panel, **window)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.log(gdp)", lambda f: np.log(f.gdp)),
        ("I((year - 1930)**2 / -3)", lambda f: (f.year - 1930) ** 2 / -3),
        ("gdp:tobacco", lambda f: f.gdp * f.tobacco),
        ("maximum(year, 1995)", lambda f: f.year.clip(1995)),
        ("I((year > 1990) & (year < 2000))", lambda f: f.year.between(1991, 1999)),
        ("where(age >= 60, gdp)", lambda f: f.gdp.where(f.age >= 60)),
        ("where(area in ['Simland 2'], gdp)", lambda f: f.gdp.where(f.area == "Simland 2")),
        ("sqrt(`GDP per head`)", lambda f: np.sqrt(f.gdp)),
        ("`GDP per head`", lambda f: f.gdp),
    ],
)
def test_a_term_equals_the_column_worked_out_by_hand(panel, term, column):
    frame = panel.to_frame().assign(by_hand=column, **{"GDP per head": lambda f: f.gdp})
    assert_allclose(cube(fit(f"year + {term}", frame)), cube(fit("year + by_hand", frame)))


def test_a_lag_stays_in_its_cross_section_and_counts_years(panel):
    frame = panel.to_frame()
    frame["by_hand"] = frame.groupby(["area", "age"]).gdp.shift(4)
    frame.loc[frame.year < 1989, "deaths"] = np.nan
    lagged = fit("lag(gdp, 4)", frame.query("year <= 2006").sample(frac=1, random_state=0), to=2010)
    frame.loc[frame.year > 2006, "exposure"] = np.nan
    assert_allclose(cube(lagged), cube(fit("by_hand", frame)))


def test_years_lost_to_a_lag_are_reported(panel):
    with pytest.warns(yc.YourcastWarning, match="lag reaches back.*until 1990"):
        assert fit("lag(gdp, 5)", panel).forecast().year.min() == 1990


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "has no values"), (0.1, "is constant")])
def test_an_absent_or_constant_covariate_is_left_out_there(panel, value, reason):
    found = fit("year + log(gdp)", edited(panel, "area == 'Simland 2'", gdp=value))
    assert_allclose(cube(found)[1], cube(fit("year", panel))[1])
    assert_allclose(cube(found)[0], cube(fit("year + log(gdp)", panel))[0])
    assert f"log(gdp) is left out where it {reason}: Simland 2, male, circulatory." in found.notes


def test_a_repeated_term_is_left_out(panel):
    found = fit("year + I(year - age)", panel)
    assert_allclose(cube(found), cube(fit("year", panel)))
    assert any("only repeats earlier terms" in note for note in found.notes)


def test_another_count_is_treated_as_deaths_are(panel):
    frame = panel.to_frame().rename(columns={"deaths": "births", "exposure": "women"})
    assert fit("log(births / women) ~ year", frame).forecast().equals(fit("year", panel).forecast())


def test_any_response_can_be_forecast(panel):
    frame = panel.to_frame().drop(columns=["deaths", "exposure"])
    truth = 1000 + 2.0 * frame.age + 3.0 * frame.year
    frame["height"] = (truth + np.random.default_rng(0).normal(0, 0.1, len(frame))).where(
        frame.year < 2005
    )
    found = yc.GirosiKing("height ~ year", PRIORS, mean_profile="zero").fit(yc.Panel(frame))
    table = found.forecast()
    assert (np.abs(table.log_rate - truth) < 4 * table.log_rate_sd).all()
    assert_allclose(found.sigma.sigma, 0.1, rtol=0.25)
    assert table.response.equals(frame.height)
    assert table.rate.isna().all()


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [
        (
            "year > 2007",
            np.nan,
            r"stops in 2007 for Simland 1, .* runs to 2010(.|\n)*lag\(gdp, 3\)",
        ),
        ("year == 1990 and age == 50", np.nan, "has no value for Simland 1, .* age 50, 1990"),
        (
            "year == 1990 and age == 50",
            0,
            "undefined for Simland 1, .* age 50, 1990, where gdp is 0",
        ),
        ("area == 'Simland 3'", -2, "undefined for Simland 3, .* where gdp is -2"),
    ],
)
def test_bad_covariates_name_the_cell(panel, rows, value, message):
    with pytest.raises(yc.YourcastError, match=rf"log\(gdp\) .*{message}"):
        fit("log(gdp)", edited(panel, rows, gdp=value))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(GDP)", "Did you mean 'gdp'"),
        ("lgo(gdp)", "Did you mean 'log'"),
        ("remark", r"has text such as 'n\.b\.' \(row 0\)"),
        ("year +", "Cannot read the formula"),
        ("year - 1", "removes the constant"),
        ("I(year^2)", r"Write powers with \*\*"),
        ("area", "own regression"),
        ("lag(gdp, -1)", "bad lag"),
        ("log(gdp, 2)", "wrong number of arguments"),
        ("a + b ~ year", "more than one response"),
        ("year | gdp", "several parts"),
        ("open('made', 'w')", "unknown function 'open'"),
        ("I(__import__('os').getcwd())", "not plain arithmetic"),
        ("I([x for x in year])", "not plain arithmetic"),
        ("I(9**9**9**9)", "undefined"),
    ],
)
def test_bad_formulas_are_explained(panel, formula, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit(formula, panel.to_frame().assign(remark="n.b."))
