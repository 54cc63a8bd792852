"""Period life tables."""

import numpy as np

from yourcast.arrays import Floats, Integers

# Coale and Demeny's years lived by those who die at 0 and at 1-4: an intercept and a slope on the
# infant death rate, and a constant for rates of HIGH_INFANT_RATE or more.
_YOUNG = {
    "male": [(0.045, 2.684, 0.330), (1.651, -2.816, 1.352)],
    "female": [(0.053, 2.800, 0.350), (1.522, -1.518, 1.361)],
}
_SEXES = {"m": "male", "male": "male", "males": "male", "men": "male"}
_SEXES |= {"f": "female", "female": "female", "females": "female", "women": "female"}
HIGH_INFANT_RATE = 0.107
INFANTS_SHARE_OF_UNDER_FIVES = 0.75


def life_expectancy(rates: Floats, ages: Integers, sex: str) -> Floats:
    """The years left at the start of each age group, from death rates (..., A).

    ``ages`` are the groups' lower bounds. The last group is open, and is closed by ``1/m``.
    """
    closed, widths = rates[..., :-1], np.diff(ages)
    # No more than 1/m, at which everyone dies within the group.
    lived = _years_lived_by_the_dying(rates, ages, sex)
    lived /= np.maximum(lived * closed, 1)
    person_years = widths / (1 + (widths - lived) * closed)
    surviving = np.maximum(1 - person_years * closed, 0)
    left = np.empty(rates.shape)
    left[..., -1] = 1 / rates[..., -1]
    for age in reversed(range(len(widths))):
        left[..., age] = person_years[..., age] + surviving[..., age] * left[..., age + 1]
    return left


def _years_lived_by_the_dying(rates: Floats, ages: Integers, sex: str) -> Floats:
    """``ax`` of the closed groups: half their width, but less for the youngest."""
    lived = np.broadcast_to(np.diff(ages) / 2, rates[..., :-1].shape).copy()
    rules = _YOUNG[_SEXES[sex.lower()]] if sex.lower() in _SEXES else np.mean([*_YOUNG.values()], 0)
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
