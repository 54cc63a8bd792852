from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import yourcast as yc
from tests.helpers import DANISH_MEN, cube, edited, small_panel
from yourcast.inference.processes import populations
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.learning import Working
from yourcast.models.auto.prior import CausePrior


def error(fit, panel, rows="year > 2004"):
    table = fit.forecast().merge(panel.to_frame()[["area", "sex", "age", "year", "true_log_rate"]])
    return table.query(rows).eval("abs(log_rate - true_log_rate)").mean()


@pytest.fixture(scope="module")
def panel():
    return small_panel(areas=6, missing=0)


@pytest.fixture(scope="module")
def fit(panel):
    return yc.Auto().fit(panel)


@pytest.fixture(scope="module", params=["exact", "reduced"])
def prior(request):
    panel = small_panel(areas=3, sexes=["female", "male"], ages=[5, 50, 80], since=1993, to=2007)
    model, study = yc.Auto("log(gdp)")._study(panel, None, None)
    cause = Cause.of(study.blocks, [model._design(b) for b in study.blocks], study.graph)
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "reduced":
            patch.setattr(populations, "BATCH", 2)
            patch.setattr(populations, "ALWAYS_EXACT", 2)
        prior = CausePrior(cause)
    reduced = [batch.loadings is not None for batch in prior.layout.batches]
    assert sum(reduced) == (3 if request.param == "reduced" else 0)
    return prior


@pytest.fixture(scope="module")
def point(prior):
    """Arbitrary variances and data, some of it missing."""
    rng, shape = np.random.default_rng(0), (6, prior.cause.bins.size)
    at = prior.typical().like(rng.normal(0, 0.7, len(prior.typical().flat())))
    return at, Working(
        rng.normal(0, 0.2, shape),
        rng.uniform(0.001, 0.01, (*shape, 2)),
        1.0 * (rng.uniform(size=shape) > 0.2),
    )


def dense_covariance(prior, at):
    """Of all cells, pooled and own, from the processes' own maps and none of the solver."""
    field, cells = prior.field(at), prior.cause.deaths[0].size
    same_sex = np.equal.outer(field.sex, field.sex)

    def covariance(parts, copy=0):
        roots = []
        for part in parts:
            shape = part.process.shape
            normals = np.eye(np.prod(shape)).reshape(-1, *shape) * part.variances[copy] ** 0.5
            roots.append(part.process.surface(normals).reshape(-1, cells))
        return np.vstack(roots).T @ np.vstack(roots)

    terms = np.eye(field.local_variances.shape[1])
    local = np.array([field.local.surface(terms, c).reshape(-1, cells) for c in range(6)])
    loadings = field.local.modes[field.area]
    local = np.einsum("cm,mq,cqi->mqci", loadings, field.local_variances**0.5, local)
    local = local.reshape(-1, 6 * cells)
    pooled = np.kron(np.ones((6, 6)), covariance(field.all_sexes)) + local.T @ local
    pooled += np.kron(same_sex, covariance(field.each_sex))
    return pooled, block_diag(*(covariance(field.own, c) for c in range(6)))


def dense_system(prior, at, working):
    """The covariance of the observed bins, and the cells' posterior mean and variance."""
    bins, shape = prior.cause.bins, prior.cause.deaths.shape
    means = np.kron(np.eye(6), bins.means(np.eye(np.prod(shape[1:])).reshape(-1, *shape[1:])).T)
    kept = [np.eye(bins.size)] * 6
    for batch in prior.layout.batches:
        for c in batch.rows if batch.loadings is not None else []:
            kept[c] = batch.loadings @ batch.summaries.T
    kept = block_diag(*kept) @ means
    pooled, own = dense_covariance(prior, at)
    precision = working.precision(prior, at).ravel()
    seen = precision > 0
    nugget = 1e-6 * np.kron(np.equal.outer(prior.cause.sex, prior.cause.sex), np.eye(bins.size))
    noise = nugget[np.ix_(seen, seen)] + np.diag(1 / precision[seen])
    means, kept = means[seen], kept[seen]
    covariance = means @ pooled @ means.T + kept @ own @ kept.T + noise
    cross = means @ pooled + kept @ own
    gain = np.linalg.solve(covariance, cross).T
    variances = (pooled + own - gain @ cross).diagonal()
    return covariance, gain @ working.response.ravel()[seen], variances


def test_the_marginal_likelihood_and_the_mean_equal_dense_ones(prior, point):
    at, working = point
    covariance, mean, _ = dense_system(prior, at, working)
    process = prior.process(at, working.precision(prior, at))
    assert process.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-6)
    assert_allclose(prior.smooth(at, process.solve(working.response)).ravel(), mean, atol=1e-6)


def test_the_gradient_equals_finite_differences(prior, point):
    at, working = point
    gradient, rng = working.log_posterior(prior, at)[1], np.random.default_rng(1)
    for index, part in enumerate(at):
        direction = at.like(0)
        list(direction)[index][:] = rng.normal(size=part.shape)
        up, down = (
            working.log_posterior(prior, at.like(at.flat() + h * direction.flat()))[0]
            for h in (1e-4, -1e-4)
        )
        assert (up - down) / 2e-4 == pytest.approx(gradient @ direction.flat(), rel=1e-4, abs=1e-4)


def test_simulated_errors_have_the_dense_posterior_variance(prior, point):
    at, working = point
    posterior = replace(working.posterior(prior, at), doubt=0, freedom=1e9)
    errors = dict(posterior.errors(4000, np.random.default_rng(0)))
    sd = np.array([errors[c].std(axis=0) for c in range(6)])
    assert_allclose(sd.ravel(), dense_system(prior, at, working)[2] ** 0.5, rtol=0.06)


def test_a_sex_gets_the_same_draws_alone_as_with_the_other(prior, point):
    posterior = point[1].posterior(prior, point[0])
    both, men = (dict(posterior.errors(3, np.random.default_rng(0), s)) for s in (None, [1]))
    assert sorted(men) == [3, 4, 5]
    assert all((men[c] == both[c]).all() for c in men)


def test_small_populations_lose_little_by_being_reduced(monkeypatch):
    frame = small_panel(areas=12, missing=0).to_frame()
    frame["exposure"] = 10 / np.exp(frame.true_log_rate)
    deaths = pd.Series(np.random.default_rng(0).poisson(10, len(frame)))
    panel = yc.Panel(frame.assign(deaths=deaths.where(frame.year < 2005)))
    exact = yc.Auto().fit(panel)
    monkeypatch.setattr(populations, "ALWAYS_EXACT", 0)
    change = cube(yc.Auto().fit(panel)) - cube(exact)
    assert 0 < np.abs(change / cube(exact, "log_rate_sd")).mean() < 0.1


def test_it_beats_lee_carter_on_a_simulated_truth_and_covers_it(panel, fit):
    assert error(fit, panel) < error(yc.LeeCarter().fit(panel), panel)
    future = (
        fit.forecast().assign(truth=np.exp(panel.to_frame().true_log_rate)).query("year > 2004")
    )
    assert future.eval("rate_lower_95 < truth < rate_upper_95").mean() > 0.9


def test_a_useful_covariate_helps_and_a_useless_one_does_no_harm(panel, fit):
    rng, frame = np.random.default_rng(0), panel.to_frame()
    steps = rng.normal(size=(6, 1, 26)).cumsum(axis=-1)
    frame["x"] = np.broadcast_to(steps, (6, 5, 26)).ravel()
    assert error(yc.Auto("x").fit(yc.Panel(frame, panel.neighbours)), panel) < 1.15 * error(
        fit, panel
    )
    driven = frame.assign(true_log_rate=frame.true_log_rate + 0.1 * frame.x)
    driven["deaths"] = pd.Series(rng.poisson(driven.exposure * np.exp(driven.true_log_rate))).where(
        driven.year < 2005
    )
    driven = yc.Panel(driven, panel.neighbours)
    assert error(yc.Auto("x").fit(driven), driven) < 0.4 * error(yc.Auto().fit(driven), driven)


def test_a_pandemic_in_the_last_years_is_not_a_trend(panel, fit):
    frame = panel.to_frame()
    frame.loc[frame.year >= 2003, "deaths"] *= 1.25
    shocked = yc.Auto().fit(yc.Panel(frame, panel.neighbours))
    change = cube(shocked) - cube(fit)
    assert shocked.notes[-1].endswith("circulatory, 2003; circulatory, 2004.")
    assert not fit.notes
    assert change[..., 19].mean() > 0.18
    assert abs(change[..., -1].mean()) < 0.06


def test_an_area_without_data_borrows_and_is_less_certain(panel, fit):
    found = yc.Auto().fit(edited(panel, "area == 'Simland 2'", deaths=np.nan))
    assert np.abs(cube(found) - cube(fit))[1].mean() < 0.3
    assert cube(found, "log_rate_sd")[1].mean() > 2 * cube(fit, "log_rate_sd")[1].mean()


def test_sparse_counts_are_not_biased_by_zeros(panel):
    frame = panel.to_frame()
    frame["exposure"] = 0.4 / np.exp(frame.true_log_rate)
    frame["deaths"] = pd.Series(np.random.default_rng(0).poisson(0.4, len(frame))).where(
        frame.year < 2005
    )
    past = yc.Auto().fit(yc.Panel(frame)).forecast().query("year < 2005")
    assert past.expected_deaths.sum() == pytest.approx(past.deaths.sum(), rel=0.05)


def test_zeros_where_no_death_is_expected_are_not_read_as_underdispersion():
    frame = small_panel(areas=2, missing=0, ages=range(0, 60, 5), since=1995).to_frame()
    expected = np.where(frame.age == 0, 1, 0.001)
    deaths = pd.Series(np.random.default_rng(0).poisson(expected)).where(frame.year < 2005)
    sds = yc.Auto().fit(yc.Panel(frame.assign(exposure=1000, deaths=deaths))).sds
    assert sds.query("part == 'counting'").sd.between(0.9, 1.1).all()


def test_a_swing_in_rates_past_100_is_not_carried_on():
    cells = pd.MultiIndex.from_product(
        [range(70, 115, 5), range(1980, 2020)], names=["age", "year"]
    )
    frame = cells.to_frame(index=False).eval("exposure = 1e6 * exp((70 - age) / 5)")
    swing = 0.05 * (frame.year - 2005).clip(0) * (frame.age > 100)
    rate = 0.8 / (1 + np.exp((98 - frame.age) / 7)) * np.exp(swing)
    frame["deaths"] = np.random.default_rng(0).poisson(rate * frame.exposure)
    oldest = yc.Auto().fit(yc.Panel(frame), to=2070).forecast().query("age == 110")
    assert 0.5 < oldest.rate.iloc[-1] < rate.max()


def test_humps_that_the_sexes_share_are_not_carried_on_as_parabolas():
    labels = {"area": [*"ABCDEF"], "sex": ["female", "male"], "age": [50, 60, 70]}
    cells = pd.MultiIndex.from_product([*labels.values(), range(1990, 2015)])
    frame = cells.to_frame(index=False, name=[*labels, "year"])
    height = frame.area.map(dict(zip("ABCDEF", np.linspace(-0.4, 0.4, 6), strict=True)))
    log_rate = -10 + 0.08 * frame.age + height * (1 - ((frame.year - 2003) / 12) ** 2)
    deaths = np.random.default_rng(0).poisson(1e5 * np.exp(log_rate))
    panel = yc.Panel(frame.assign(exposure=1e5, deaths=deaths))
    near, far = (
        yc.Auto().fit(panel, to=to).forecast().query("year == 2034 and age == 50").log_rate
        for to in (2034, 2100)
    )
    np.testing.assert_allclose(near, far, atol=0.01)
    assert np.ptp(near) < 2  # The parabolas would be 4.5 apart.


def test_sexes_do_not_drift_apart_and_are_drawn_together():
    fit = yc.Auto().fit(yc.denmark(age_width=25), to=2212)
    gap = (
        fit.forecast()
        .pivot_table("log_rate", "year", ["sex", "age"])
        .pipe(lambda t: t.male - t.female)
    )
    assert (gap.loc[2212] - gap.loc[2162]).abs().max() < 0.02
    draws = fit.draws(200).xs((75, 2030), level=["age", "year"])
    assert np.corrcoef(draws)[0, 1] > 0.5


def test_single_ages_keep_their_detail():
    table = yc.Auto().fit(yc.denmark(), to=2012).forecast().query("year > 2002")
    totals = (
        table.groupby(["sex", "age"])[["deaths", "expected_deaths"]].sum().query("deaths > 1000")
    )
    assert_allclose(totals.expected_deaths, totals.deaths, rtol=0.1)


@pytest.mark.parametrize(
    "rows", ["age == 60", "year == 2000", "year % 5 == 0", "area == 'Simland 1' or age < 80"]
)
@pytest.mark.filterwarnings("ignore:Some areas have no rows")
def test_thin_or_ragged_tables_fit(panel, rows):
    table = yc.Auto().fit(yc.Panel(panel.to_frame().query(rows)), to=2010).forecast()
    truth = table.merge(panel.to_frame()[["area", "age", "year", "true_log_rate"]]).query(
        "year <= 2000"
    )
    assert np.isfinite(table.log_rate_sd).all()
    assert truth.eval("abs(log_rate - true_log_rate)").mean() < 0.05


def test_nothing_after_through_or_in_an_excluded_year_reaches_the_fit(panel):
    changed = edited(panel, "year > 2000 or year == 1990", deaths=1)
    fits = [yc.Auto(year_weights={1990: 0}).fit(p, through=2000) for p in (panel, changed)]
    assert (cube(fits[0]) == cube(fits[1])).all()


def test_it_is_the_commands_default_and_runs_again(command):
    assert "Auto" in command("forecast", DANISH_MEN, "--plots", 0, "--out", "a").out
    assert not command("forecast", "--config", "a/run.toml", "--out", "b").failed
    assert Path("a/forecast.csv").read_bytes() == Path("b/forecast.csv").read_bytes()
    assert "use the model map" in command("forecast", DANISH_MEN, "--formula", "C(year)").error
