"""The solver against plain dense matrices, which are built from the processes' own maps."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import yourcast as yc
from tests.helpers import small_panel
from yourcast.inference.processes import populations
from yourcast.inference.processes.populations import inverses
from yourcast.models.auto.history.events import Events, Excess, explanations, weigh
from yourcast.models.auto.history.jumps import Jumps
from yourcast.models.auto.hyperparameters import Hyperparameters, multiplier_sds
from yourcast.models.auto.local import LocalEffects
from yourcast.models.auto.posterior.field import Field
from yourcast.models.auto.posterior.paths import ProcessPosterior
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.score import Score
from yourcast.models.auto.working import Solution, Working
from yourcast.models.base import study_of

COUNT = 6


@pytest.fixture(scope="module")
def case():
    """Arbitrary hyperparameters, with a covariate, a break, events, and bins of several ages."""
    panel = small_panel(
        areas=3, sexes=["female", "male"], ages=[5, 50, 60, 80], since=1993, to=2007
    )
    model, study = study_of(yc.Auto("log(gdp)", breaks={"Simland 2": [1997]}), panel, None, None)
    cause = model._cause(study.blocks, [model._design(b) for b in study.blocks], study.graph)
    prior = CausePrior(cause, cause.bins(3, most=24), LocalEffects(cause))
    assert prior.bins.shape[0] < 4
    rng, usual, years = np.random.default_rng(0), prior.typical(), np.array([2003, 2004])
    at = Hyperparameters(
        usual.common + rng.normal(0, 0.5, usual.common.shape),
        rng.normal(0, 0.3, usual.own.shape),
        {name: rng.uniform(0.5, 3, scales.shape) for name, scales in usual.scales.items()},
    )
    excess = Excess(np.array([[0.05, 0.1]]), 0.001 * np.eye(2)[None], np.zeros((1, 2)))
    events = Events(years, weigh(years, excess))
    jumps = Jumps(np.zeros((1, 12)), np.pad([[0.5]], [(1, 4), (3, 8)]))
    profile = np.log(cause.deaths.sum((0, 2)) / cause.exposure.sum((0, 2)))[:, None]
    flat = np.zeros(cause.deaths.shape)
    working = Working.about(
        prior.cause, prior, at, prior.covariance(at, jumps, events), profile, flat, hidden=1
    )
    return SimpleNamespace(prior=prior, at=at, history=(jumps, events), working=working)


@pytest.fixture(scope="module", params=["exact", "reduced"])
def covariance(request, case):
    covariance = case.prior.covariance(case.at, *case.history)
    if request.param == "exact":
        return covariance
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(populations, "BATCH", 2)
        patch.setattr(populations, "ALWAYS_EXACT", 2)
        typical = covariance.own.covariances().mean(axis=0)
        batches = populations.plan_batches(case.prior.cause.sex, case.working.precision, typical)
    assert sum(batch.loadings is not None for batch in batches) == 3
    return replace(covariance, layout=replace(covariance.layout, batches=batches))


def dense_covariances(field):
    """Of all cells: what populations share, and their own."""
    cells = field.bins.ages.shape[1] * field.bins.years.shape[1]

    def of_parts(parts, copy=0):
        roots = []
        for part in parts:
            shape = part.process.shape
            normals = np.eye(np.prod(shape)).reshape(-1, *shape) * part.variances[copy] ** 0.5
            roots.append(part.process.surface(normals).reshape(-1, cells))
        return np.vstack(roots).T @ np.vstack(roots)

    terms = np.eye(field.local_variances.shape[1])
    local = np.array([field.local.surface(terms, c).reshape(-1, cells) for c in range(COUNT)])
    loadings = field.local.modes[field.area]
    local = np.einsum("cm,mq,cqi->mqci", loadings, field.local_variances**0.5, local)
    local = local.reshape(-1, COUNT * cells)
    pooled = np.kron(np.ones((COUNT, COUNT)), of_parts(field.all_sexes)) + local.T @ local
    pooled += np.kron(np.equal.outer(field.sex, field.sex), of_parts(field.each_sex))
    return pooled, block_diag(*(of_parts(field.own, c) for c in range(COUNT)))


def dense_system(covariance, working):
    """The covariance of the observed bins, and the cells' posterior mean and sd."""
    field, bins = Field.of(covariance), covariance.bins
    means = np.kron(np.eye(COUNT), np.kron(bins.age_means, bins.year_means))
    kept = [np.eye(bins.size)] * COUNT
    for batch in field.batches:
        for c in batch.rows if batch.loadings is not None else []:
            kept[c] = batch.loadings @ batch.summaries.T
    kept, seen = block_diag(*kept) @ means, working.seen.ravel()
    pooled, own = dense_covariances(field)
    nugget = field.nugget * np.kron(np.equal.outer(field.sex, field.sex), np.eye(bins.size))
    noise = nugget[np.ix_(seen, seen)] + np.diag(1 / working.precision.ravel()[seen])
    means, kept = means[seen], kept[seen]
    observed = means @ pooled @ means.T + kept @ own @ kept.T + noise
    cross = means @ pooled + kept @ own
    gain = np.linalg.solve(observed, cross).T
    variances = (pooled + own - gain @ cross).diagonal()
    return observed, gain @ working.response.ravel()[seen], np.sqrt(variances)


def dense_observed(case, at):
    """With the noises that go with these hyperparameters."""
    prior, working = case.prior, case.working
    scatter, counting = (prior.noise(at, n) / prior.noise(case.at, n) for n in prior.noise_sizes)
    changed = replace(
        working,
        overdispersion=working.overdispersion * scatter,
        counting=working.counting * counting**working.dispersed,
    )
    return dense_system(prior.covariance(at, *case.history), changed)[0]


def moved(at, common, own, length):
    return replace(at, common=at.common + length * common, own=at.own + length * own)


@pytest.fixture(scope="module")
def score(case):
    solution = Solution.of(case.working, case.prior.covariance(case.at, *case.history))
    return Score(case.prior, case.at, solution)


def test_the_mean_and_the_sds_equal_dense_ones(case, covariance):
    _, mean, sd = dense_system(covariance, case.working)
    solution = Solution.of(case.working, covariance)
    assert_allclose(solution.surface.ravel(), mean, atol=1e-6)
    assert_allclose(covariance.posterior_sd(solution.system).ravel(), sd, rtol=1e-4)


def test_the_gradient_equals_finite_differences_of_the_dense_log_posterior(case, score):
    hyperprior, response = case.prior.hyperprior, case.working.response[case.working.seen]

    def log_posterior(at):
        squares = np.sum(((at.common - hyperprior.means) / hyperprior.sds) ** 2)
        squares += np.sum((at.own / multiplier_sds()) ** 2)
        return multivariate_normal.logpdf(response, cov=dense_observed(case, at)) - squares / 2

    rng = np.random.default_rng(1)
    directions = [(row, 0 * score.own) for row in np.eye(len(score.common))[::7]]
    directions += [(rng.normal(size=score.common.shape), 0 * score.own) for _ in range(3)]
    directions += [(0 * score.common, rng.normal(size=score.own.shape)) for _ in range(2)]
    for common, own in directions:
        up, down = (log_posterior(moved(case.at, common, own, h)) for h in (1e-3, -1e-3))
        expected = score.common @ common + np.vdot(score.own, own)
        assert (up - down) / 2e-3 == pytest.approx(expected, rel=2e-3, abs=2e-3)


def test_the_information_equals_the_dense_one(case, score):
    rng, observed = np.random.default_rng(2), dense_observed(case, case.at)
    solved = np.linalg.solve(observed, case.working.response[case.working.seen])
    common, own = rng.normal(size=score.common.shape), rng.normal(size=score.own.shape)
    by_common, by_own = (
        np.subtract(*(dense_observed(case, moved(case.at, *way, h)) for h in (1e-3, -1e-3)))
        @ solved
        / 2e-3
        for way in [(common, 0), (0, own)]
    )
    found, weighted = score.information(), np.linalg.solve(observed, by_common) / 2
    hyperprior = np.sum((common / case.prior.hyperprior.sds) ** 2)
    assert common @ found.common @ common == pytest.approx(by_common @ weighted + hyperprior, 1e-3)
    assert np.vdot(own, found.cross @ common) == pytest.approx(by_own @ weighted, 1e-3)


@pytest.mark.parametrize("quick", [True, False])
def test_draws_have_the_dense_posterior_variance(case, covariance, quick):
    posterior = ProcessPosterior(Field.of(covariance), case.working.precision, quick=quick)
    errors = dict(posterior.errors(4000, np.random.default_rng(0)))
    sd = np.array([errors[c].std(axis=0) for c in range(COUNT)])
    assert_allclose(sd.ravel(), dense_system(covariance, case.working)[2], rtol=0.05)


def test_a_sex_gets_the_same_draws_alone_as_with_the_other(case, covariance):
    posterior = ProcessPosterior(Field.of(covariance), case.working.precision, quick=True)
    both, men = (dict(posterior.errors(3, np.random.default_rng(0), s)) for s in (None, [1]))
    assert sorted(men) == [3, 4, 5]
    assert all((men[c] == both[c]).all() for c in men)


def test_inverses_by_halves_equal_plain_ones():
    roots = np.random.default_rng(0).normal(size=(2, 171, 200))
    assert_allclose(inverses(roots @ roots.mT), np.linalg.inv(roots @ roots.mT), atol=1e-12)
    with pytest.raises(np.linalg.LinAlgError):
        inverses(roots[..., :100] @ roots[..., :100].mT - np.eye(171))


def test_the_odds_of_a_shift_and_a_shortfall_equal_those_of_a_simulation():
    years, excess, covariance = np.array([2004]), -0.5, 0.1**2
    series = Excess(np.array([[excess]]), np.array([[[covariance]]]), np.zeros((1, 1)))
    found = weigh(years, series).probabilities[0]
    by_kind = dict(zip((each.kind for each in explanations(years)), found, strict=True))
    normals = np.random.default_rng(0).normal(size=(2, 1_000_000))
    shift = 0.6 * np.exp(0.8 * normals[0]) * normals[1]
    shortfall = -0.2 * np.exp(1.3 * normals[0]) * np.abs(normals[1])
    likelihoods = [np.exp(-((excess - x) ** 2) / covariance / 2).mean() for x in (shift, shortfall)]
    odds = 0.005 * likelihoods[0] / (0.06 * likelihoods[1])
    assert by_kind["shift"] / by_kind["shortfall"] == pytest.approx(odds, rel=0.05)
