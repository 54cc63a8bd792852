import weakref
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.results.known import fit_of, surface
from yourcast.fit import results_of
from yourcast.results import evaluator, sampling


@pytest.mark.parametrize(("n", "size"), [(1, 1), (7, 3), (100, 100), (1000, 1), (1001, 333)])
@pytest.mark.parametrize("room", [10**9, 1300])
def test_intervals_from_pieces_are_those_of_all_the_draws(n, size, room, monkeypatch):
    monkeypatch.setattr(evaluator, "MOST_KEPT_VALUES", room)
    draws = np.random.default_rng(n).standard_cauchy((2, n, 3, 2))
    draws[0, n // 2, 1, 1] = np.nan
    wanted = {
        evaluator.Statistic(lambda b, own=own: own[b.number * size :][: b.size]): own[0]
        for own in draws
    }
    batches = [sampling.Batch(k, min(size, n - at)) for k, at in enumerate(range(0, n, size))]
    context = SimpleNamespace(sampling=SimpleNamespace(draws=n), batches=lambda: batches)
    for own, found in zip(draws, evaluator.quantiles(wanted, context).values(), strict=True):
        expected = np.quantile(own, [0.1, 0.9, 0.025, 0.975], axis=0)
        assert_allclose(found, expected.reshape(4, -1), rtol=1e-5)


def test_small_batches_are_distinct_and_keep_a_family_together(monkeypatch):
    monkeypatch.setattr(sampling, "VALUES_IN_A_BATCH", 1)
    widths = {}
    for family in (None, "both"):
        fit = fit_of(*(surface(sex=sex, share=100, family=family) for sex in ("female", "male")))
        row = fit.total_deaths(["age", "sex"]).iloc[-1]
        widths[family] = np.log(row.deaths_upper_95 / row.deaths_lower_95) / (2 * 1.96)
    assert widths == pytest.approx({None: 0.1 / np.sqrt(2), "both": 0.1}, rel=0.08)


def test_surfaces_that_are_read_on_demand_are_not_kept():
    alive, most = weakref.WeakValueDictionary(), []

    class OnDisk(Sequence):
        def __len__(self):
            return 8

        def __getitem__(self, index):
            alive[len(most)] = made = surface(areas=["ABCDEFGH"[index]])
            most.append(len(alive))
            return made

    held = fit_of(*OnDisk())
    expected = held.total_deaths(["age", "area"], draws=20), held.life_table(draws=20)
    lazy = type(held)(replace(results_of(held), surfaces=OnDisk()))
    del held
    most.clear()
    alive.clear()
    pd.testing.assert_frame_equal(lazy.total_deaths(["age", "area"], draws=20), expected[0])
    pd.testing.assert_frame_equal(lazy.life_table(draws=20), expected[1])
    assert max(most) <= 2
