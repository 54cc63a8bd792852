from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.results.known import fit_of, surface
from yourcast.results.tables.change_in_deaths import split


def in_every_order(exposure, rates):
    factors = [exposure.sum(axis=0), (exposure / exposure.sum(axis=0)).T, rates.T]

    def deaths(changed):
        size, shares, rate = (factor[int(i in changed)] for i, factor in enumerate(factors))
        return size * shares @ rate

    parts = np.zeros(3)
    for order in permutations(range(3)):
        for done, factor in enumerate(order):
            parts[factor] += (deaths(order[: done + 1]) - deaths(order[:done])) / 6
    return [*parts, deaths((0, 1, 2)) - deaths(())]


def test_every_draw_is_the_mean_over_the_six_orders():
    exposure, rates = np.random.default_rng(0).uniform(size=(2, 20, 7, 2))
    assert_allclose(split(exposure, rates), list(map(in_every_order, exposure, rates)))


def test_a_small_case_by_hand():
    # The size goes from 100 to 200, the old from 20% to 50%, and their rate from 0.1 to 0.05.
    exposure, rates = np.array([[80.0, 100], [20, 100]]), np.array([[0, 0], [0.1, 0.05]])
    assert_allclose(split(exposure, rates), [2.5, 3.25, -2.75, 3])


@pytest.fixture(scope="module")
def danish():
    return yc.LeeCarter().fit(yc.denmark(5), to=2040)


def test_the_parts_are_those_of_the_projected_population(danish):
    chosen = {"sex": "male", "ages": (65, None), "migration": 0, "draws": 100}
    table = danish.change_in_deaths(exposure="projected", **chosen)
    people = danish.population(**chosen).pivot(index="age", columns="year", values="population")
    rates = danish.forecast().query("sex == 'male' and age >= 65")
    rates = rates.pivot(index="age", columns="year", values="rate")
    assert table.part.tolist() == ["growth", "ageing", "rates", "total"]
    assert_allclose(
        table.change, in_every_order(*(x[[2012, 2040]].values for x in (people, rates)))
    )
    assert table.change.between(table.change_lower_80, table.change_upper_80).all()


def test_with_a_fixed_population_all_the_change_is_in_the_rates():
    fit = fit_of(part := surface())
    table = fit.change_in_deaths((2000, 2005), draws=200).set_index("part")
    assert (table.loc[["growth", "ageing"]].filter(like="change") == 0).all(axis=None)
    people = part.observed["exposure"][0, :, 0]
    first, last = (people @ np.exp(fit.draws(200).xs(y, level="year")) for y in (2000, 2005))
    assert_allclose(table.change_upper_95[["rates", "total"]], (last - first).quantile(0.975), 1e-5)


@pytest.mark.filterwarnings("ignore:The future population does not go on")
def test_coherent_causes_add_up_in_each_part():
    other = surface(cause="other", share=0.4)
    other = replace(other, log_rate=other.log_rate + 0.1 * (other.grid.years > 2002))
    fit = fit_of(surface(), surface(cause="heart", share=0.6), other)
    future = pd.DataFrame({"age": other.grid.ages, "year": 2005, "exposure": 2e5})
    table = fit.change_in_deaths(exposure=future, coherent=True, draws=0)
    parts = table.pivot(index="part", columns="cause", values="change")
    assert_allclose(parts.heart + parts.other, parts["all"])


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ((2012, 2040), 'in 2012 and 2040, the population, so project it with exposure="projected"'),
        ((2012, 2050), "no year 2050"),
        ((2012, 2000), "an earlier and a later year"),
        (2040, "an earlier and a later year"),
    ],
)
def test_years_that_cannot_be_compared_are_refused(danish, years, message):
    with pytest.raises(yc.YourcastError, match=message):
        danish.change_in_deaths(years, draws=0)
