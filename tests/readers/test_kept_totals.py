import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from yourcast.fit import results_of

KEYS, COUNTS = ["age", "year"], ["deaths", "exposure"]
PARTS = yc.simulate(3, 1, ages=[50, 60, 70], since=1990, missing=0).to_frame()
PARTS = PARTS.dropna(subset="deaths")[["area", "sex", *KEYS, *COUNTS]]
COUNTRY = PARTS.groupby(["sex", *KEYS], as_index=False)[COUNTS].sum()


def test_absent_totals_are_added_as_sums():
    table = yc.read(PARTS, totals="keep").to_frame()
    top = table.query("area == 'total' and sex == 'both'")
    assert_allclose(top[COUNTS], PARTS.groupby(KEYS)[COUNTS].sum())
    assert len(table) == len(PARTS) * 2


@pytest.mark.parametrize("name", ["Total", "Simland"])
def test_a_given_total_is_kept_as_it_is(name):
    given = pd.concat([PARTS, COUNTRY.assign(area=name, deaths=COUNTRY.deaths + 1)])
    panel = yc.read(given, totals="keep")
    assert len(panel.areas) == 4
    own = panel.select(areas=name, sexes=["female", "male"]).to_frame()
    assert_allclose(own.deaths, COUNTRY.deaths + 1)
    for default in (yc.read(given), yc.Panel(given)):
        assert (name in default.areas) == (name == "Simland")


def test_a_total_without_population_takes_that_of_its_parts():
    deaths = pd.concat([PARTS, COUNTRY.assign(area="Total")]).assign(
        exposure=lambda rows: rows.exposure.where(rows.area != "Total")
    )
    own = yc.read(deaths, totals="keep").select(areas="Total", sexes=["female", "male"])
    assert_allclose(own.to_frame().exposure, COUNTRY.exposure)


def test_totals_survive_reshaping_saving_and_backtests(tmp_path):
    panel = yc.read(PARTS, totals="keep").select(years=(1992, None)).regroup([50, 70])
    panel = panel.merge(areas={"North": ["Simland 1", "Simland 2"]})
    assert (panel.areas, panel.sexes[0]) == (("North", "Simland 3", "total"), "both")
    yc.RandomWalk().fit(panel).save(tmp_path / "fit.yourcast")
    saved = results_of(yc.load(tmp_path / "fit.yourcast")).panel
    pd.testing.assert_frame_equal(saved.to_frame(), panel.to_frame())
    cells = yc.backtest(yc.RandomWalk(), panel, origins=[panel.years[-3]], horizon=2).cells()
    assert len(cells.query("area == 'total' and sex == 'both'")) == 4


def test_a_total_is_not_merged_with_its_parts():
    with pytest.raises(yc.YourcastError, match="twice, since 'total' holds"):
        yc.read(PARTS, totals="keep").merge(areas={"X": ["total", "Simland 1"]})
    panel = yc.read(pd.concat([PARTS, COUNTRY.assign(area="Simland")]))
    with pytest.warns(yc.YourcastWarning, match="count deaths twice"):
        panel.merge(areas={"X": ["Simland", "Simland 1"]})


def test_rates_alone_cannot_be_added_up():
    rates = PARTS.assign(rate=PARTS.deaths / PARTS.exposure).drop(columns=COUNTS)
    with pytest.raises(yc.YourcastError, match="rates alone cannot be added"):
        yc.read(rates, totals="keep")
