"""Bayesian Lee-Carter warns when its approximation is poor, whatever the seed."""

import pytest

import yourcast as yc
from tests.models.bayesian import lexis_data as known


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.filterwarnings("ignore:Intervals of the rate are absurdly wide")
def test_a_poor_approximation_is_warned_of(seed):
    # These women's rates had stalled, so β is barely identified. MCMC's means are 0.4 sd away.
    rows = yc.denmark(age_width=5).to_frame().query("sex == 'female' and age >= 50 and year < 1996")
    with pytest.warns(yc.YourcastWarning, match='approximation is poor.*method = "mcmc"'):
        yc.BayesLeeCarter().fit(yc.Panel(rows), seed=seed)


@pytest.mark.parametrize(("people", "seed"), [(500, 2), (1e6, 3)])
def test_a_good_one_is_not(people, seed):
    panel = yc.Panel(known.table(known.LEE_CARTER + known.COHORT[known.COHORT_OF], people))
    assert not any("mcmc" in note for note in yc.BayesLeeCarter().fit(panel, seed=seed).notes)
