"""The conditional MAP against a dense calculation, and the properties that it must have."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import yourcast as yc
from tests import dense
from tests.helpers import cube, edited, small_panel
from yourcast.fit import results_of
from yourcast.inference.matrices import cholesky, elimination

FORMULA = "year + log(gdp) + smoking"
EVERY_KIND = [
    yc.Smooth(age=2, sd=0.3),
    yc.Smooth(time=2, sd=0.5),
    yc.Smooth(age=1, time=1, sd=0.2),
    yc.Smooth(area=True, time=1, sd=0.1),
]


def terms(rows):
    return [rows.year, np.log(rows.gdp), rows.smoking]


def with_smoking(panel, rng, by_age=True):
    """Add a covariate that one area lacks."""
    frame = panel.to_frame()
    key = frame.groupby(["area", "age", "year"] if by_age else ["area", "year"]).ngroup()
    frame["smoking"] = pd.Series(rng.normal(size=len(frame))[key]).mask(
        frame.area == panel.areas[1]
    )
    links = panel.neighbours.sample(frac=0.6, random_state=1)
    return yc.Panel(frame, links.assign(weight=rng.uniform(0.5, 2, len(links))))


def random_prior(rng, area):
    def orders():
        return [0, 1, 2, {1: 1.0, 3: 2.0}][rng.integers(4)]

    age_weight = int(rng.integers(3)) * (not area)
    sd = 10 ** rng.uniform(-2, 0.5)
    return yc.Smooth(
        age=orders(),
        time=orders(),
        area=area,
        sd=sd,
        age_weight=age_weight,
        time_weight=rng.uniform(0, 2),
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_solver_equals_a_dense_one(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(elimination, "COST_OF_SUPERNODE", 0)  # Small graphs would be one block.
    monkeypatch.setattr(cholesky, "ROWS_WORTH_CONDENSING", 0)
    elimination._plan.cache_clear()
    panel = with_smoking(small_panel(seed, areas=5, ages=range(40, 80, 10)), rng, by_age=seed % 2)
    priors = [random_prior(rng, area) for area in (False, False, seed % 3 > 0)]
    table = yc.GirosiKing(FORMULA, priors).fit(panel, through=2002).forecast()
    mean, sd = dense.forecast(panel, terms, priors, 2002)
    assert_allclose(table.log_rate, mean, atol=1e-8)
    assert_allclose(table.log_rate_sd, sd, rtol=1e-6)


@pytest.fixture(scope="module")
def panel():
    return with_smoking(small_panel(missing=0), np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(3))
def test_rescaling_and_shuffling_change_nothing(panel, seed):
    model, scale = yc.GirosiKing(FORMULA, EVERY_KIND), 10.0 ** (6 * seed - 5)
    frame = panel.to_frame().sample(frac=1, random_state=seed)
    frame = frame.assign(gdp=frame.gdp * scale, smoking=(7 - frame.smoking) * scale)
    links = panel.neighbours.iloc[::-1].rename(columns={"area": "neighbour", "neighbour": "area"})
    changed = model.fit(yc.Panel(frame, links)).forecast()
    pd.testing.assert_frame_equal(changed, model.fit(panel).forecast(), rtol=1e-9)


@pytest.mark.parametrize(
    "priors", [[], [yc.Smooth(age=2, sd=1e7), yc.Smooth(area=True, time=1, sd=1e7)]]
)
def test_a_huge_sd_gives_least_squares(panel, priors):
    fit = yc.GirosiKing("year + log(gdp)", priors).fit(panel)
    found, coefficients = fit.forecast(), fit.coefficients.set_index(["area", "age"]).coefficient
    for section, rows in panel.to_frame().groupby(["area", "age"]):
        ols = smf.ols("np.log(deaths / exposure) ~ year + np.log(gdp)", rows).fit()
        assert_allclose(found.log_rate[rows.index], ols.predict(rows), atol=1e-8)
        assert_allclose(coefficients[section], ols.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("parts", "orders"),
    [
        ({"age": 2}, (0, 2, 0)),
        ({"time": 2}, (0, 0, 2)),
        ({"age": 1, "time": 1}, (0, 1, 1)),
        ({"area": True, "time": 1}, (1, 0, 1)),
        ({"area": True, "age": 1, "time": 1}, (1, 1, 1)),
    ],
)
@pytest.mark.parametrize("sd", [1e-5, 1e-7])
def test_a_tiny_sd_gives_the_best_fit_in_the_null_space(parts, orders, sd, monkeypatch):
    monkeypatch.setattr(cholesky, "ROWS_WORTH_CONDENSING", 0)
    panel, priors = small_panel(missing=0), [yc.Smooth(sd=sd, **parts)]
    found = cube(yc.GirosiKing("year + log(gdp)", priors, mean_profile="zero").fit(panel))
    roughness = found
    for axis, order in enumerate(orders):
        roughness = np.diff(roughness, order, axis)
    assert np.abs(roughness).max() < 1e-5
    expected = []
    for system in dense.systems(
        panel, lambda rows: terms(rows.assign(smoking=0))[:2], priors, 2004
    ):
        _, singular, right = np.linalg.svd(system.factors[0])
        null, seen = system.z @ right[singular < 1e-10 * singular[0]].T, ~np.isnan(system.y)
        weighted = (
            np.column_stack([null, system.y + system.offset])[seen] / system.sigma[seen, None]
        )
        expected.append(null @ np.linalg.lstsq(weighted[:, :-1], weighted[:, -1])[0])
    assert_allclose(found.ravel(), np.concatenate(expected), atol=1e-4)


def test_an_sd_beyond_arithmetic_is_refused(panel):
    with pytest.raises(yc.YourcastError, match="cannot be solved accurately"):
        yc.GirosiKing("year", [yc.Smooth(age=2, sd=1e-14)]).fit(panel)


def test_an_area_with_no_deaths_is_forecast_from_its_neighbours():
    panel, priors = (
        edited(small_panel(missing=0), "area == 'Simland 2'", deaths=np.nan),
        [yc.Smooth(area=True, sd=0.3)],
    )
    fit = yc.GirosiKing("year", priors).fit(panel)
    mean, sd = cube(fit), cube(fit, "log_rate_sd")
    assert_allclose(mean.ravel(), dense.forecast(panel, lambda r: [r.year], priors, 2004)[0])
    assert_allclose(mean[1], mean[[0, 2, 3]].mean(axis=0))  # All four are neighbours.
    assert (sd[1] > 3 * sd[[0, 2, 3]]).all()
    assert "priors alone: Simland 2" in fit.notes[-1]


def test_sexes_causes_and_batches_are_fitted_apart():
    panel = small_panel(areas=130, causes=2)
    model = yc.GirosiKing("year", EVERY_KIND[:1], mean_profile="zero")
    rows = "area == 'Simland 130' and cause == 'lung_cancer'"
    alone = model.fit(yc.Panel(panel.to_frame().query(rows))).forecast()
    together = model.fit(panel).forecast()
    pd.testing.assert_frame_equal(together.query(rows).reset_index(drop=True), alone)
    assert pd.MultiIndex.from_frame(together.iloc[:, :5]).is_monotonic_increasing


def test_nothing_after_through_reaches_the_fit(panel):
    model = yc.GirosiKing(FORMULA, EVERY_KIND)
    fits = [model.fit(p, through=1999) for p in (panel, edited(panel, "year > 1999", deaths=1))]
    assert (cube(fits[0]) == cube(fits[1])).all()
    with pytest.raises(yc.YourcastError, match="stops in 2000"):
        yc.GirosiKing("lag(deaths, 1)").fit(panel, through=1999)


def test_intervals_cover_a_simulated_truth():
    panel = yc.simulate(30, 2, sexes=["male"], seed=5)
    model = yc.GirosiKing("year + log(gdp) + log(tobacco)", [yc.Smooth(age=2, sd=1)])
    table = (
        model.fit(panel, through=2005, to=2010)
        .forecast()
        .query("year > 2005 and expected_deaths > 30")
    )
    assert 0.92 < table.dropna().eval("deaths_lower_95 <= deaths <= deaths_upper_95").mean() < 0.98


class UnitNoise:
    """In place of random numbers, each unit vector in turn."""

    def normal(self, size):
        return np.eye(size[-1]).reshape(size)


@pytest.mark.parametrize(("priors", "by_age"), [(EVERY_KIND, False), (EVERY_KIND[:3], True)])
def test_paths_have_the_dense_covariance(priors, by_age):
    panel = with_smoking(small_panel(missing=0.4), np.random.default_rng(0), by_age)
    (surface,) = results_of(yc.GirosiKing(FORMULA, priors).fit(panel)).surfaces
    deviations = surface.paths(surface.paths.mean.size, UnitNoise()) - surface.log_rate
    deviations = deviations[:, np.broadcast_to(surface.covered, surface.grid.shape)]
    blocks = [system.solve()[1] for system in dense.systems(panel, terms, priors, 2004)]
    assert_allclose(deviations.T @ deviations, block_diag(*blocks), atol=1e-11)


def test_paths_keep_what_cross_sections_share_once(panel):
    (surface,) = results_of(yc.GirosiKing(FORMULA, EVERY_KIND).fit(panel)).surfaces
    shapes = [term.shape[:2] for term in surface.paths.basis.terms]
    assert shapes == [(1, 1), (1, 1), (4, 1), (4, 5)]
