import numpy as np
import pandas as pd

import yourcast as yc
from tests.helpers import DANISH_MEN


def test_the_seed_fixes_the_panel():
    first, again, other = (yc.simulate(3, 1, seed=seed).to_frame() for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_the_panel_looks_like_mortality():
    panel = yc.simulate(40, 7, since=1990)
    frame = panel.to_frame()
    assert (len(panel.areas), len(panel.causes)) == (40, 7)
    assert frame.query("year > 2010").deaths.isna().all()
    past = frame.query("year <= 2010")
    assert 0.05 < past.deaths.isna().mean() < 0.25
    assert 0.01 < (past.deaths == 0).mean() < 0.3
    by_age = (
        past.dropna().groupby("age")[["deaths", "exposure"]].sum().eval("7 * deaths / exposure")
    )
    assert by_age[0] > by_age[10] < by_age[50] < by_age[80] < 0.2
    seen = past.dropna()
    assert abs(seen.deaths.sum() / (seen.exposure * np.exp(seen.true_log_rate)).sum() - 1) < 0.01


def test_neighbours_are_alike():
    panel = yc.simulate(100, 1, sexes=["male"], ages=[60])
    level, links = panel.to_frame().groupby("area").true_log_rate.mean(), panel.neighbours
    assert np.corrcoef(level[links.area], level[links.neighbour])[0, 1] > 0.3


def test_the_shipped_danish_data_add_up_to_the_reference_groups():
    men = yc.denmark(age_width=5).to_frame().query("sex == 'male' and age < 90")
    pd.testing.assert_frame_equal(men.reset_index(drop=True), yc.read(DANISH_MEN).to_frame())
