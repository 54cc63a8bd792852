import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.results.known import fit_of, surface
from yourcast.results import evaluator
from yourcast.results.tables.actuarial import Annuity

AGES = range(60, 111)
SINGLE = fit_of(surface(ages=AGES, years=range(2000, 2056)))
GROUPED = fit_of(surface(areas="AB", years=range(2000, 2056)))


def summed(rates, interest, deferred=0, term=200, timing="advance", frequency=1):
    """A payment at a time. Deaths are even over each year, and the last rate holds for ever."""
    alive, total = 1.0, 0.0
    for year in range(deferred + term):
        rate = rates[min(year, len(rates) - 1)]
        dying = rate / (1 + rate / 2)
        for payment in range(frequency if year >= deferred else 0):
            time = (payment + (timing == "arrears")) / frequency
            total += alive * (1 - time * dying) / (1 + interest) ** (year + time) / frequency
        alive *= 1 - dying
    return total


@pytest.mark.parametrize("cohort", [False, True])
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"timing": "arrears"},
        {"frequency": 12, "deferred": 5},
        {"frequency": 4, "timing": "arrears", "deferred": 3, "term": 10},
    ],
)
def test_annuities_and_their_intervals_are_sums_of_payments(cohort, terms):
    fit = fit_of(
        surface(
            lambda age, year: 0.02 * 1.07 ** (age - 60) * 0.999 ** (year - 2000),
            ages=AGES,
            years=range(2000, 2056),
        )
    )
    cells = [(age, 2003 + (age - 65) * cohort) for age in range(65, 111)]
    rates = fit.forecast().set_index(["age", "year"]).rate[cells].to_numpy()
    paths = np.exp(fit.draws(20).droplevel(["area", "sex", "cause"]).loc[cells]).to_numpy().T
    drawn = [summed(path, 0.03, **terms) for path in paths]
    expected = [summed(rates, 0.03, **terms), *np.quantile(drawn, [0.1, 0.9, 0.025, 0.975])]
    found = fit.annuity(cohort=cohort, draws=20, **terms).query("year == 2003")
    assert_allclose(found.filter(like="annuity").iloc[0], expected, rtol=1e-4)


@pytest.mark.parametrize("interest", [-0.005, 0, 0.04])
def test_a_constant_force_has_its_closed_forms(interest):
    def value(*terms, **named):
        return Annuity(interest, *terms, **named).value(np.full(51, 0.02), np.array(AGES), "male")

    force = 0.02 + np.log1p(interest)
    ratio = np.exp(-force)
    assert_allclose(value(), 1 / (1 - ratio), rtol=1e-4)
    assert_allclose(value(timing="arrears"), ratio / (1 - ratio), rtol=1e-4)
    assert_allclose(value(10, 60), (ratio**10 - ratio**70) / (1 - ratio), rtol=1e-4)
    assert_allclose(value(frequency=12), 1 / 12 / (1 - ratio ** (1 / 12)), rtol=2e-4)
    assert_allclose(value(timing="continuous"), 1 / force, rtol=2e-4)


@pytest.mark.parametrize("cohort", [False, True])
def test_continuous_payment_without_interest_is_life_expectancy(cohort):
    options = {
        "age": [67, 110] if cohort else [0, 67, 110],
        "cohort": cohort,
        "area": "B",
        "draws": 20,
    }
    values = GROUPED.annuity(interest=0, timing="continuous", **options)
    years = GROUPED.life_expectancy(single_ages=True, **options)
    assert_allclose(values.filter(like="annuity"), years.filter(like="life_exp"), rtol=1e-6)


def test_a_short_forecast_says_how_long_it_should_be():
    with pytest.raises(yc.YourcastError, match="aged 65 in 2002, fit with to=2047"):
        fit_of(surface()).annuity()
    with pytest.warns(yc.YourcastWarning, match="aged 65 in 2002, fit with to=2007"):
        table = fit_of(surface()).annuity(term=5, draws=0)
    assert table.dropna(subset="annuity").year.tolist() == [2000, 2001]


def test_qx_is_a_matrix_of_periods_or_of_their_diagonals():
    rates = SINGLE.forecast().pivot(index="age", columns="year", values="rate")
    period, cohort = SINGLE.qx(), SINGLE.qx(cohort=True)
    assert_allclose(period.loc[:100], (rates / (1 + rates / 2)).loc[:100])
    assert (period.loc[110] == 1).all()
    assert_allclose(cohort[1942], [period.loc[age, 1942 + age] for age in AGES])
    assert cohort[1990].dropna().index.tolist() == [*range(60, 66)]
    assert (period.columns.name, cohort.columns.name) == ("year", "cohort")


def test_several_populations_index_the_rows():
    matrix = GROUPED.qx()
    assert matrix.index.names == ["area", "sex", "age"]
    assert_allclose(matrix.loc["B", "male"], GROUPED.qx(area="B"))
    table = GROUPED.life_table(single_ages=True, draws=0)
    assert_allclose(matrix[2010], table.query("year == 2010").qx)


@pytest.mark.parametrize("held", [10**8, 60_000])
def test_a_quantile_is_that_of_the_draws(held, monkeypatch):
    monkeypatch.setattr(evaluator, "MOST_KEPT_VALUES", held)
    rates = np.exp(SINGLE.draws(60).xs(2010, level="year")).to_numpy()[:35]
    expected = np.quantile(rates / (1 + rates / 2), 0.05, axis=1)
    assert_allclose(SINGLE.qx(quantile=0.05, draws=60)[2010].iloc[:35], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("qx", {"quantile": 5}, "between 0 and 1"),
        ("qx", {"quantile": 0.1, "draws": 0}, "needs draws"),
        ("annuity", {"interest": 3}, "0.03 for 3%"),
        ("annuity", {"term": 0}, "at least 1"),
        ("annuity", {"deferred": 50}, "start at age 115"),
        ("annuity", {"age": 40}, "from 60 to 110"),
        ("annuity", {"timing": "arears"}, "arrears"),
        ("annuity", {"timing": "continuous", "frequency": 12}, "no frequency"),
    ],
)
def test_bad_arguments_are_refused(method, options, message):
    with pytest.raises(yc.YourcastError, match=message):
        getattr(SINGLE, method)(**options)
