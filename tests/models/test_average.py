"""An average keeps all that its members say."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import expecting, small_panel
from yourcast.fit import results_of
from yourcast.models.catalogue import MODELS

SAVED = Path(__file__).parents[1] / "storage/saved"
DENMARK = yc.denmark(age_width=25).select(years=(2000, None))
MEN = yc.Panel(DENMARK.to_frame().query("sex == 'male'"))
LEXIS = yc.denmark(age_width=5).to_frame().query("year >= 2000 and 60 <= age < 80")
COUNTS = yc.Panel(LEXIS.drop(columns="exposure"))
CAUSES = small_panel(areas=2, missing=0, ages=[50, 60, 70], since=1995, causes=2)
WALKS = {name: {"precision": 100} for name in ("age", "period", "cohort")}
FIXED = {"hyperpriors": WALKS | {"overdispersion": {"precision": 1000}}}
QUICK = {"gibbs": {"chains": 1, "draws": 600, "warmup": 20}, "bayes-apc": FIXED}
QUICK["bayes-lee-carter"] = {"hyperpriors": FIXED["hyperpriors"] | {"beta": {"precision": 1000}}}
QUICK["correlated-apc"] = FIXED | {"age": "shared", "cohort": "none"}
CASES = {name: (model(**QUICK.get(name, {})), DENMARK) for name, model in MODELS.items()} | {
    "apc": (yc.APC(), yc.Panel(LEXIS)),
    "nordpred": (yc.Nordpred(), yc.denmark(age_width=5).select(sexes="male", ages=(60, 79))),
    "areas and causes": (yc.Auto(), CAUSES),
    "pooled areas": (yc.Pooled(), CAUSES),
    "li-lee": (yc.PoissonLeeCarter(variant="li-lee"), DENMARK),
    "some ages": (yc.PoissonLeeCarter(ages=[25, 50]), MEN),
    "no exposure": (yc.APC(), COUNTS),
    "binomial": (yc.BayesAPC(likelihood="binomial", **FIXED), MEN),
    "nested": (yc.Average([yc.Auto(), yc.RandomWalk()]), DENMARK),
}


@pytest.mark.parametrize(("model", "panel"), CASES.values(), ids=CASES)
@expecting("Rates are high probabilities", "The chains have not converged")
def test_the_average_of_a_model_with_itself_is_that_model(model, panel):
    fits = [m.fit(panel, to=2016, jobs=1) for m in (model, yc.Average([model, model], [1, 2]))]
    pd.testing.assert_frame_equal(*(fit.forecast() for fit in fits), rtol=1e-9)
    assert set(fits[0].notes) == set(fits[1].notes)
    alone, averaged = ({s.grid.last_age for s in results_of(fit).surfaces} for fit in fits)
    assert alone == averaged
    alone, averaged = (fit.draws(600).query("year == 2016") for fit in fits)
    pd.testing.assert_index_equal(alone.index, averaged.index)
    # The difference of two correlations of 600 draws has an sd of up to 0.06.
    np.testing.assert_allclose(np.corrcoef(averaged), np.corrcoef(alone), atol=0.22)
    np.testing.assert_allclose(averaged.std(axis=1), alone.std(axis=1), rtol=0.2)


def test_each_joint_draw_comes_from_one_member():
    # In fitted years, a random walk's draws are the observed rates.
    fit = yc.Average([yc.RandomWalk(), yc.LeastSquares()], [1, 3]).fit(CAUSES)
    walk = yc.RandomWalk().fit(CAUSES).draws(1).query("year == 2000").to_numpy()
    is_walk = fit.draws(400).query("year == 2000").to_numpy() == walk
    assert (is_walk == is_walk[0]).all()
    assert is_walk.mean() == pytest.approx(0.25, abs=0.07)


def test_an_average_ends_with_the_ages_that_all_members_have(tmp_path):
    fit = yc.Average([yc.RandomWalk(), yc.PoissonLeeCarter(ages=[25, 50])]).fit(MEN)
    fit.save(tmp_path / "fit")
    assert yc.load(tmp_path / "fit").draws(3).equals(fit.draws(3))
    with pytest.warns(yc.YourcastWarning, match="ends at 74"):
        assert set(fit.life_table(draws=10).age) == {25, 50}


@expecting("Deaths after 2012 need the future population", "The chains have not converged")
def test_a_member_with_few_draws_does_not_stop_a_table():
    fit = yc.Average([yc.Gibbs(chains=1, draws=10, warmup=0), yc.RandomWalk()]).fit(MEN)
    assert fit.total_deaths().query("year == 2012").deaths_upper_95.notna().all()


def test_logs_of_counts_are_not_averaged_with_counts():
    with pytest.raises(yc.YourcastError, match="only with other APC models"):
        yc.Average([yc.APC(exposure=False), yc.LeastSquares("deaths ~ year")]).fit(COUNTS)


def test_a_saved_average_draws_as_it_did():
    with np.load(SAVED / "average-draws.npz") as kept:
        draws = yc.load(SAVED / "average.yourcast").draws(12, seed=1)
        np.testing.assert_allclose(draws, kept["average"], rtol=0, atol=1e-9)
