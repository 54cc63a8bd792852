import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import edited, small_panel
from yourcast.data.labels import describe
from yourcast.models.fitting import fit_the_rest

PANEL = small_panel(areas=5, causes=2, missing=0, ages=[50, 60, 70], since=1995)
FIRST, SECOND = PANEL.causes
BAD = f"area in ('Simland 2', 'Simland 5') and cause == '{SECOND}'"


def without(panel, rows):
    return yc.Panel(panel.to_frame().query(f"not ({rows})"), panel.neighbours)


@pytest.mark.parametrize(
    ("model", "rows", "values", "reason"),
    [
        (yc.RandomWalk(), "year > 1996", {"deaths": np.nan}, "needs 3 observed years"),
        (yc.LeeCarter(), "year == 2000", {"exposure": np.nan}, "deaths without exposure"),
        (yc.LeastSquares(), "year > 1995", {"deaths": np.nan}, "not proper"),
        (yc.Pooled("log(gdp)"), "year == 2000", {"gdp": 0}, "is undefined"),
        (yc.GirosiKing("year + gdp"), "year > 2008", {"gdp": np.nan}, "stops in 2008"),
        (yc.Average([yc.RandomWalk(), yc.Pooled("gdp")]), "year > 2008", {"gdp": np.nan}, "stops"),
    ],
)
def test_the_rest_are_fitted_as_if_the_failures_were_not_there(model, rows, values, reason):
    panel = edited(PANEL, f"{BAD} and {rows}", **values)
    with pytest.raises(yc.YourcastError, match=reason):
        model.fit(panel)
    with pytest.warns(yc.YourcastWarning, match="2 populations could not be fitted"):
        fit = model.fit(panel, skip_failures=True)
    assert fit.failures.iloc[:, :3].to_numpy().tolist() == [
        [area, "male", SECOND] for area in ("Simland 2", "Simland 5")
    ]
    assert all(reason in row.reason and row.area in row.reason for row in fit.failures.itertuples())
    assert any(reason in note for note in fit.notes)
    pd.testing.assert_frame_equal(fit.forecast(), model.fit(without(PANEL, BAD)).forecast())


@pytest.mark.parametrize(
    ("model", "to", "message"),
    [
        (yc.GirosiKing(mean_profile={50: -5}), None, "mean_profile has no value"),
        (yc.GirosiKing("gdp"), 2015, "gdp stops in 2010 for Simland 1"),
    ],
)
def test_if_nothing_can_be_fitted_it_is_a_plain_error(model, to, message):
    with pytest.raises(yc.YourcastError, match=f"^{message}"):
        model.fit(PANEL, to=to, skip_failures=True)


def sorted_out(areas, fault):
    """The areas fitted, those blamed, and the number of attempts."""
    attempts = []

    def fit(populations):
        attempts.append(chosen := [area for area, _, _ in populations])
        if blamed := fault(chosen):
            places = [describe(area, "all", "all") for area in blamed]
            raise yc.YourcastError("Guinea and Mali are mere words.", places=places)
        return chosen

    populations = [(area, "all", "all") for area in areas]
    fitted, failures = fit_the_rest(fit, populations, lambda labels: labels[0] != "Empty")
    return fitted, [area for area, _, _ in failures], len(attempts)


def test_an_area_that_only_needs_its_neighbours_is_not_blamed():
    def fault(areas):
        return ("Mali" in areas or areas == ["Empty"]) and areas[:2]

    assert sorted_out(["Empty", "Chad", "Mali"], fault)[:2] == (["Empty", "Chad"], ["Mali"])


def test_an_error_blames_its_places_whatever_its_words():
    areas = ["Equatorial Guinea", "Guinea", "Niger"]
    found = sorted_out(areas, lambda chosen: areas[0] in chosen and areas[:1])
    assert found[:2] == (areas[1:], areas[:1])


def test_too_large_a_problem_is_not_cut_down_until_it_fits():
    areas = ["Chad", "Mali", "Peru"]
    assert sorted_out(areas, lambda chosen: len(chosen) > 2 and ["elsewhere"]) == (None, areas, 1)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_random_numbers_follow_the_labels_and_the_seed():
    model, rows = yc.Gibbs(chains=1, draws=10, warmup=0), f"cause == '{SECOND}'"
    second = without(PANEL, f"cause == '{FIRST}'")
    alone = model.fit(second, seed=1).forecast()
    beside = model.fit(PANEL, seed=1).forecast().query(rows).reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, beside, check_exact=True)
    assert not alone.equals(model.fit(second, seed=2).forecast())
    walk = yc.RandomWalk().fit(second).forecast()["log_rate"]
    average = yc.Average([yc.RandomWalk(), model]).fit(second, seed=1).forecast()["log_rate"]
    np.testing.assert_allclose(average, (walk + alone["log_rate"]) / 2)
