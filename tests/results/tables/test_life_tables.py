import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit

import yourcast as yc
from tests.results.known import ABRIDGED, fit_of, schedule, surface

COLUMNS = ["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]


def textbook(ages, rates):
    """Preston, Heuveline and Guillot's box 3.1 for men, a row at a time."""
    rows, alive = [], 100_000.0
    for age, end, m in zip(ages, [*ages[1:], None], rates, strict=True):
        if end is None:
            ax, q, lived = 1 / m, 1.0, alive / m
        else:
            young = {(0, 1): 0.045 + 2.684 * rates[0], (1, 5): 1.651 - 2.816 * rates[0]}
            ax = young.get((age, end), (end - age) / 2)
            q = (end - age) * m / (1 + (end - age - ax) * m)
            lived = (end - age) * alive * (1 - q) + ax * alive * q
        rows.append([m, q, ax, alive, alive * q, lived])
        alive *= 1 - q
    table = pd.DataFrame(rows, columns=COLUMNS[:6])
    table["Tx"] = table.Lx[::-1].cumsum()
    return table.assign(ex=table.Tx / table.lx)


@pytest.mark.parametrize("ages", [ABRIDGED, range(20, 90, 5), range(100), [80]])
def test_the_period_table_is_the_textbook_table(ages):
    table = fit_of(surface(ages=ages, areas="AB")).life_table()
    rows = table.query("area == 'B' and year == 2001")
    expected = textbook(list(ages), 1.1 * schedule(np.array(ages), 2001))
    assert_allclose(rows[COLUMNS], expected, rtol=1e-10)
    assert (table.drop(columns="observed_ex").select_dtypes("number") >= 0).all(axis=None)
    assert_allclose(rows.observed_ex.iloc[0], expected.ex[0], rtol=1e-3)
    assert table.query("year > 2002").observed_ex.isna().all()


@pytest.mark.filterwarnings("ignore:Life expectancy takes the last age group to be 85")
def test_intervals_are_quantiles_of_the_tables_of_joint_draws():
    fit = yc.LeeCarter().fit(_danish_men(), to=2015)
    paths = np.exp(fit.draws(40, seed=3).xs(2015, level="year"))
    ages = paths.index.get_level_values("age").tolist()
    drawn = [textbook(ages, paths[draw].to_numpy()).ex[9] for draw in paths]
    found = fit.life_expectancy(65, draws=40, seed=3).iloc[-1]
    assert_allclose(
        found.iloc[-4:].astype(float), np.quantile(drawn, [0.1, 0.9, 0.025, 0.975]), 1e-6
    )


def _danish_men():
    return yc.Panel(yc.denmark(5).to_frame().query("sex == 'male' and 20 <= age < 90"))


def test_rates_so_high_that_no_one_survives_leave_no_negative_or_blank():
    fit = fit_of(surface(lambda age, year: 0.01 * (age - 79) ** 2, ages=range(80, 115, 5)))
    table = fit.life_table()
    assert (table[[*COLUMNS, "ex_lower_95"]] >= 0).all(axis=None)
    assert_allclose(table.groupby("year").dx.sum(), 100_000)


@pytest.mark.parametrize(("law", "link"), [("kannisto", expit), ("gompertz", np.exp)])
@pytest.mark.parametrize("ages", [range(60, 111), range(60, 90, 5)])
def test_a_law_recovers_the_life_expectancy_of_its_own_hazard(law, link, ages):
    def hazard(age):
        return link(-10.5 + 0.1 * age)

    def rate(age, year):
        spoiled = age >= min(95, ages[-1])
        return np.where(spoiled, 0.001, hazard(age + ages.step / 2))

    table = fit_of(surface(rate, ages=ages)).life_table(close=law).query("year == 2005")
    old = table[table.age >= min(95, ages[-1])]
    assert old.age.tolist() == list(range(min(95, ages[-1]), 111))
    assert_allclose(old.mx, hazard(old.age + 0.5))
    exact = quad(lambda x: np.exp(-quad(hazard, 60, x)[0]), 60, 125)[0]
    assert table.ex.iloc[0] == pytest.approx(exact, abs=0.05 if ages.step > 1 else 0.005)


@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
def test_a_last_group_that_cannot_be_open_is_pointed_out():
    fit = fit_of(surface(ages=range(30, 65, 5)))
    with pytest.warns(yc.YourcastWarning, match="60 and over, but its rate is too low"):
        fit.life_expectancy()
    assert fit.life_expectancy(close="kannisto").life_expectancy.between(45, 65).all()
    with pytest.raises(yc.YourcastError, match="two groups from age 40"):
        fit_of(surface(ages=range(0, 30, 5))).life_table(close="gompertz")


@pytest.mark.parametrize(
    ("ages", "step"), [(range(96), 1), (ABRIDGED, 1), (ABRIDGED, 5), (range(60, 100, 5), 5)]
)
def test_a_cohort_meets_each_age_in_its_own_year(ages, step):
    def rate(age, year):
        """The open group's rate rises, so that no limit applies to it."""
        return schedule(age, np.where(age < ages[-1], year, 2000 - (year - 2000) / 5))

    fit = fit_of(surface(rate, ages=ages, years=range(2000, 2120, step)))
    rows = fit.life_table(cohort=True, draws=20).query("cohort == 2005")
    rates = [
        np.mean([rate(age, (2005 + x) // step * step) for x in range(age, end)])
        for age, end in zip(ages, [*ages[1:], ages[-1] + 1], strict=True)
    ]
    assert (rows.year == 2005 + rows.age).all()
    assert_allclose(rows[COLUMNS], textbook(list(ages), rates), rtol=1e-10)
    assert (rows.ex_lower_95 < rows.ex).all()


def test_cohorts_that_outlive_the_forecast_have_survivors_but_no_life_expectancy():
    fit = fit_of(surface(ages=range(111), years=range(2000, 2041)))
    table = fit.life_table(cohort=True, draws=10).set_index(["cohort", "age"])
    assert table.year.between(2000, 2040).all()
    assert table.lx[1935, 65] == 100_000
    assert table.ex.loc[[(1900, 100), (1932, 68)]].notna().all()
    assert table.loc[1960, ["ex", "Tx", "ex_upper_80"]].isna().all(axis=None)
    assert table.lx.loc[1960].is_monotonic_decreasing
    with pytest.raises(yc.YourcastError, match="aged 0 in 2002, fit with to=2112"):
        fit.life_expectancy(cohort=True, draws=0)


def test_all_causes_are_not_counted_beside_their_parts():
    whole = fit_of(surface()).life_table(draws=0)
    parts = [surface(cause="heart", share=0.7), surface(cause="other", share=0.3)]
    fit = fit_of(surface(cause="All causes"), surface(cause="stroke", share=0.1), *parts)
    assert_allclose(fit.life_table(draws=0).ex, whole.ex)
    assert_allclose(fit.life_table(sum_causes=["heart", "other"], draws=0).ex, whole.ex)
    with pytest.warns(yc.YourcastWarning, match="hold only if each death is in just one"):
        summed = fit_of(*parts).life_table(draws=0)
    assert set(summed.cause) == {"sum of causes"}
    assert_allclose(summed[["ex", "observed_ex"]], whole[["ex", "observed_ex"]])


def test_one_cause_has_no_life_expectancy_unless_it_is_all_deaths():
    fit = fit_of(surface(cause="registered"))
    with pytest.warns(yc.YourcastWarning, match="Tx and ex are blank"):
        table = fit.life_table()
    assert table.filter(regex=r"Tx|(\b|_)ex").isna().all(axis=None)
    assert table.qx.notna().all()
    with pytest.raises(yc.YourcastError, match="has only registered"):
        fit.life_expectancy()
    assert fit.life_expectancy(sum_causes=True).life_expectancy.between(70, 85).all()


def test_a_failed_cause_is_not_taken_for_no_deaths():
    parts = surface(areas="AB", cause="heart", share=0.7), surface(cause="other", share=0.3)
    fit = fit_of(*parts, failures=[("B", "male", "other", "It did not converge.")])
    with pytest.warns(yc.YourcastWarning, match="blank for want of a forecast of: B, male, other"):
        assert set(fit.life_expectancy(sum_causes=True).area) == {"A"}


def test_a_sampler_with_few_draws_needs_no_argument():
    def paths(n, rng):
        assert n <= 60
        return surface().paths(n, rng)

    fit = fit_of(surface(paths=paths, chains={"sigma": np.zeros((2, 30, 1))}))
    assert fit.life_table().ex_lower_80.notna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"age": 62}, "No age group of A, male starts at 62"),
        ({"close": "kanisto"}, "Did you mean 'kannisto'"),
        ({"area": "a"}, "Did you mean 'A'"),
        ({"draws": -1}, "draws must be at least 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit_of(surface()).life_expectancy(**arguments)
