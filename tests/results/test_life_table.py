import numpy as np
import pytest

from yourcast.results.life_table import life_expectancy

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
    np.testing.assert_allclose(found, [5.5, 0.5, 2])
