"""Results that cannot be right."""

from dataclasses import replace

import numpy as np
import pytest

import yourcast as yc
from tests.checks.test_data import MEN, fitted, regions, scaled, warned
from yourcast.checks.bounds import highest_rates, lowest_rates
from yourcast.fit import results_of
from yourcast.fit.tables import request
from yourcast.models.base import fitter_of
from yourcast.models.fitting import cautions
from yourcast.results.evaluator import Evaluation, evaluate
from yourcast.results.life.life_table import life_expectancy


@pytest.fixture(scope="module")
def sound():
    return results_of(yc.GirosiKing().fit(yc.Panel(MEN), to=2020))


@pytest.mark.parametrize(("bound", "years"), [(lowest_rates, 100), (highest_rates, 10)])
def test_the_bounds_have_the_life_expectancies_that_they_claim(bound, years):
    ages = np.arange(96)
    assert life_expectancy(bound(ages), ages, "female")[0] == pytest.approx(years, abs=3)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("log_rate", np.nan, "not finite"),
        ("log_rate", 1.0, "impossible"),
        ("log_rate_sd", 0.0, "no width"),
        ("log_rate_sd", 9.0, "absurdly wide"),
    ],
)
def test_a_faulty_rate_is_named(sound, field, value, words):
    (surface,), formula = sound.surfaces, fitter_of(sound.model).formula()
    assert not cautions(surface, formula, 2012)
    values = getattr(surface, field).copy()
    values[0, 8, -3:] = value
    (note,) = cautions(replace(surface, **{field: values}), formula, 2012)
    assert words in note.text
    assert note.places == ("Denmark, male, 2018",)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda draws: draws, None),
        (lambda draws: 0 * draws + 80, "no width"),
        (lambda draws: draws + 10, "outside"),
        (lambda draws: draws + 300 * (draws - draws.mean(axis=0)), "absurdly wide"),
    ],
)
def test_a_faulty_interval_of_a_table_is_named(sound, change, words):
    evaluation = Evaluation(*request(sound, "life_expectancy", {"draws": 200}))
    (rows,) = evaluation.rows
    own = rows.columns["life_expectancy"]
    rows.columns["life_expectancy"] = replace(
        own, draws=lambda batch: change(own.draws(batch)) if batch else own.draws(None)
    )
    (result,) = evaluate([evaluation])
    assert [words in note.text for note in result.notes if note.serious] == [True] * bool(words)


def test_an_interval_that_the_model_does_not_estimate_is_blank():
    table = yc.LeeCarter().fit(yc.Panel(MEN), to=2020).life_expectancy(draws=100)
    assert (table.life_expectancy_lower_95.isna() == (table.year <= 2012)).all()


@pytest.mark.parametrize(
    ("rows", "factors", "words", "year"),
    [
        ("year > 0", {"deaths": 0}, "impossibly high in fitted years", 1993),
        ("year == 2005", {"deaths": 0}, "impossibly high in fitted years", 2005),
        ("year > 0", {"exposure": 0.001}, "impossibly low", 1993),
    ],
)
def test_an_impossible_life_expectancy_gets_advice_that_fits(rows, factors, words, year):
    fit, _ = fitted(scaled(regions(), f"area == 'West' and {rows}", **factors), yc.RandomWalk())
    _, said = warned(lambda: fit.life_expectancy(draws=0))
    assert any(words in text and text.endswith(f": West, male, {year}.") for text in said)
    assert not any("kannisto" in text for text in said)
