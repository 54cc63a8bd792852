import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.results.known import fit_of, schedule, surface
from yourcast.results.tables.standardised_rates import STANDARDS

FIVES = np.arange(0, 90, 5)
# Each standard in per cent, as it is usually printed: 0-4, 5-9, ... 85+.
PRINTED = {
    "who": "8.86 8.69 8.60 8.47 8.22 7.93 7.61 7.15 6.59 6.04 5.37 4.55 3.72 2.96 2.21 "
    "1.52 .91 .635",
    "segi": "12 10 9 9 8 8 6 6 6 6 5 4 4 3 2 1 .5 .5",
    "european": "5 5.5 5.5 5.5 6 6 6.5 7 7 7 7 6.5 6 5.5 5 4 2.5 2.5",
}


@pytest.mark.parametrize("name", STANDARDS)
def test_the_rate_is_the_weighted_mean_with_the_intervals_of_its_draws(name):
    weights = np.array(PRINTED[name].split(), dtype=float)
    fit = fit_of(surface(ages=FIVES))
    row = fit.standardised_rates(name, draws=50, seed=2).iloc[1]
    expected = 1e5 * np.average(schedule(FIVES, 2001), weights=weights)
    assert_allclose([row.observed, row.standardised_rate], expected)
    paths = np.exp(fit.draws(50, seed=2).xs(2001, level="year"))
    drawn = 1e5 * np.average(paths, axis=0, weights=weights)
    assert_allclose(row.iloc[-4:].astype(float), np.quantile(drawn, [0.1, 0.9, 0.025, 0.975]), 1e-6)


def test_finer_ages_share_out_the_weight_of_their_group():
    def stepped(age, year):
        return schedule(np.minimum(age // 5 * 5, 85) + 1, year)

    single, grouped = (
        fit_of(surface(stepped, ages=ages)).standardised_rates("segi", draws=0).standardised_rate
        for ages in (range(111), FIVES)
    )
    assert_allclose(single, grouped)


def test_the_very_old_do_not_get_the_weight_of_the_whole_open_group():
    fit = fit_of(surface(lambda age, year: 1e-12 + (age >= 100), ages=range(111)))
    share = fit.standardised_rates("segi", draws=0).standardised_rate[0] / 1e5
    assert share == pytest.approx(0.005 * 5 / 635, rel=1e-3)


def test_a_range_of_ages_and_a_standard_of_ones_own():
    fit = fit_of(surface(ages=FIVES))
    table = fit.standardised_rates({0: 9, 30: 2, 40: 4, 50: 7}, ages=(30, 49), draws=0)
    expected = np.average(schedule(np.arange(30, 50, 5), 2000), weights=[1, 1, 2, 2])
    assert (table.from_age[0], table.standardised_rate[0]) == (30, pytest.approx(1e5 * expected))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"standard": "WHO"}, "Did you mean 'who'"),
        ({"standard": {0: -1}}, "must be zero or more"),
        ({"standard": {0: 1, 20: 0}, "ages": (30, None)}, "has no one in the age groups 30"),
        ({"ages": (30, 70)}, "would split an age group of A, male at 71"),
        ({"ages": 30}, "the first and the last age"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit_of(surface(ages=FIVES)).standardised_rates(**arguments)


def test_part_of_the_open_group_gets_part_of_its_weight():
    fit = fit_of(surface(lambda age, year: 1e-12 + (age == 85), ages=range(0, 100, 5)))
    share = fit.standardised_rates("segi", ages=(80, 89), draws=0).standardised_rate[0] / 1e5
    assert share == pytest.approx(1 / (1 + 635 / 440), rel=1e-3)


def test_a_last_group_that_is_not_open():
    panel = yc.denmark(age_width=5)
    fit = yc.PoissonLeeCarter(ages=[30, 65]).fit(panel)
    wanted = yc.RandomWalk().fit(panel).standardised_rates(ages=(30, 69), draws=0).observed
    assert_allclose(fit.standardised_rates(draws=0).observed, wanted)
    with pytest.warns(yc.YourcastWarning, match="it ends at 69"):
        fit.life_expectancy(draws=0)
    selected = panel.select(ages=(30, 65))
    assert_allclose(yc.RandomWalk().fit(selected).standardised_rates(draws=0).observed, wanted)
    cut = yc.RandomWalk().fit(yc.Panel(selected.to_frame()))
    with pytest.warns(yc.YourcastWarning, match="65 and over, but it has few people"):
        cut.standardised_rates(draws=0)
    assert_allclose(cut.standardised_rates(ages=(30, 69), draws=0).observed, wanted)
