import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

from yourcast.results.life.life_table import life_expectancy, life_table

AGES = np.array([0, 1, *range(5, 90, 5)])
ADULT = 5e-5 * np.exp(0.09 * AGES[2:])


def textbook(rates, first_ax):
    """The columns q, l, d, L and T, one row at a time."""
    alive, survivors, lived = 100_000.0, [], []
    for row, width in enumerate(np.diff(AGES)):
        ax = first_ax[row] if row < 2 else 2.5
        dying = alive * width * rates[row] / (1 + (width - ax) * rates[row])
        survivors.append(alive)
        lived.append(width * (alive - dying) + ax * dying)
        alive -= dying
    return np.cumsum([*lived, alive / rates[-1]][::-1])[::-1] / [*survivors, alive]


@pytest.mark.parametrize(
    ("sex", "infant_rate", "first_ax"),
    [
        ("male", 0.01, [0.07184, 1.62284]),
        ("Female", 0.01, [0.081, 1.50682]),
        ("female", 0.2, [0.35, 1.361]),
        ("all", 0.2, [0.34, 1.3565]),
    ],
)
def test_life_expectancy_matches_the_textbook_table(sex, infant_rate, first_ax):
    rates = np.array([infant_rate, 0.002, *ADULT])
    found = life_expectancy(np.tile(rates, (2, 3, 1)), AGES, sex)
    np.testing.assert_allclose(found[1, 2], textbook(rates, first_ax), rtol=1e-12)


@pytest.mark.parametrize("ages", [AGES, [20, 25, 30], [0, 5, 10], [60]])
def test_a_constant_rate_gives_its_inverse(ages):
    found = life_expectancy(np.full(len(ages), 0.04), np.array(ages), "male")
    np.testing.assert_allclose(found, 25)


def test_no_deaths_and_very_many():
    found = life_expectancy(np.array([0, 2.0, 0.5]), np.array([90, 95, 100]), "male")
    surviving = np.exp(1 - 5 * 2.0) / 3
    at_95 = (1 - surviving) / 2.0 + surviving * 2
    np.testing.assert_allclose(found, [5 + at_95, at_95, 2])


def test_wide_groups_of_the_very_old_agree_with_a_continuous_table():
    ages = np.linspace(90, 130, 40_001)
    force = 1 / (1 + np.exp((101 - ages) / 7.5))
    alive = np.exp(-cumulative_trapezoid(force, ages, initial=0))
    starts = np.array([0, 5000, 10_000, 15_000])
    rates = np.add.reduceat(force * alive, starts) / np.add.reduceat(alive, starts)
    table = life_table(rates, np.arange(90, 110, 5), "female")
    np.testing.assert_allclose(table["lx"], 1e5 * alive[starts], rtol=0.25)
    assert table["ex"][0] == pytest.approx(trapezoid(alive, ages), abs=0.05)
    np.testing.assert_allclose(table["dx"] / table["Lx"], rates)
    lived = 5 * (table["lx"] - table["dx"]) + table["ax"] * table["dx"]
    np.testing.assert_allclose(lived, table["Lx"])
