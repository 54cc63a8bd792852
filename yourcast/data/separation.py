"""How long those who die in an age group live in it, which ties its ``qx`` to its rate."""

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.labels import standard_sexes

# Coale and Demeny's years lived by those who die at 0 and at 1-4: an intercept and a slope on the
# infant death rate, and a constant for rates of HIGH_INFANT_RATE or more.
_YOUNG = {
    "male": [(0.045, 2.684, 0.330), (1.651, -2.816, 1.352)],
    "female": [(0.053, 2.800, 0.350), (1.522, -1.518, 1.361)],
}
HIGH_INFANT_RATE = 0.107
INFANTS_SHARE_OF_UNDER_FIVES = 0.75
MOST_BY_THE_RULE = 0.5  # Of ax times the rate.


def years_lived_by_the_dying(rates: Floats, ages: Integers, sex: str) -> Floats:
    """``ax`` of the closed groups: half their width, but less for the youngest."""
    lived = np.full_like(rates[..., :-1], np.diff(ages) / 2, dtype=float)
    (sex,) = standard_sexes([sex])
    rules = _YOUNG[sex] if sex in _YOUNG else np.mean([*_YOUNG.values()], 0)
    first = rates[..., 0]
    infant, child = (np.where(first < HIGH_INFANT_RATE, a + b * first, c) for a, b, c in rules)
    bounds = ages[:3].tolist()
    if bounds[:2] == [0, 1]:
        lived[..., 0] = infant
    if bounds == [0, 1, 5]:
        lived[..., 1] = child
    if bounds[:2] == [0, 5]:
        share = INFANTS_SHARE_OF_UNDER_FIVES
        lived[..., 0] = share * infant + (1 - share) * (1 + child)
    return lived


def rates_of(dying: Floats, ages: Integers, sex: str) -> Floats:
    """The rates for which our life tables have these ``qx``, (..., A). The last is unknown."""
    rates, closed, widths = np.full(dying.shape, np.nan), dying[..., :-1], np.diff(ages)
    rates[..., :-1] = closed / widths
    for _ in range(8):  # The infants' ``ax`` depends on their rate.
        lived = years_lived_by_the_dying(rates, ages, sex)
        usual = np.minimum(closed / (widths - (widths - lived) * closed), MOST_BY_THE_RULE / lived)
        surviving = 1 - widths * usual / (1 + (widths - lived) * usual)
        wanted = np.where(closed < 1, 1 - closed, np.nan)
        rates[..., :-1] = usual + np.log(surviving / wanted) / widths
    return np.where(rates < 0, 0, rates)
