"""Columns that restate the outcome."""

import numpy as np
import pytest

import yourcast as yc
from tests.helpers import DANISH_MEN, small_panel
from yourcast.evaluation.leaks import restatements
from yourcast.panel import data_of

MEN = yc.read(DANISH_MEN).to_frame()
RATE = MEN.deaths / MEN.exposure
COLUMNS = {
    "rounded": (1e5 * RATE).round(1),
    "logarithm": np.log(RATE),
    "survival": np.exp(-5 * RATE),
    "count": (0.9 * MEN.deaths).round(),
    "total": MEN.groupby("year").deaths.transform("sum"),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_restatement_is_found_by_its_numbers_and_blanked(kind):
    seen = []

    def entrant(training):
        seen.append(training.to_frame())
        return yc.LeeCarter()

    result = yc.backtest(entrant, yc.Panel(MEN.assign(x=COLUMNS[kind])), origins=2002, jobs=1)
    assert (seen[0].x.isna() == (seen[0].year > 2002)).all()
    assert any(note.endswith("after each origin: x.") for note in result.notes)


def test_names_and_lags_are_found_and_true_covariates_stay():
    noise = np.random.default_rng(0).random(len(MEN))
    frame = MEN.assign(
        earlier=RATE.groupby(MEN.age).shift(3),
        cancer_deaths=noise,
        smoking_rate=noise,
        people=1.02 * MEN.exposure,
        trend=np.exp(-0.02 * (MEN.year - 2000)),
    )
    assert restatements(data_of(yc.Panel(frame))) == {"earlier": 3, "cancer_deaths": 0}
    for seed in range(5):
        assert not {"gdp", "tobacco"} & set(restatements(data_of(small_panel(seed))))


def test_a_model_that_needs_future_rates_is_told_why_it_has_none():
    panel = yc.Panel(MEN.assign(rate=RATE))
    with pytest.raises(yc.YourcastError, match="backtest blanks rate after the origin"):
        yc.backtest(yc.LeastSquares("lag(log(rate), 1)"), panel, origins=2002)
    with pytest.warns(yc.YourcastWarning, match="a lag reaches back"):
        result = yc.backtest(yc.LeastSquares("lag(log(rate), 10)"), panel, origins=2002)
    assert result.cells().horizon.max() == 10
