"""Forecasts that run far beyond their data, and data that thin out at the oldest ages."""

import numpy as np
import pytest

import yourcast as yc
from tests.results.known import fit_of, surface


def test_a_forecast_three_times_as_long_as_its_data_is_a_warning():
    panel = yc.denmark(age_width=10).select(years=(2001, 2012))
    yc.LeastSquares().fit(panel, to=2048)
    with pytest.warns(yc.YourcastWarning, match="12 years of data say little .* 37 years ahead"):
        yc.LeastSquares().fit(panel, to=2049)


def test_deaths_of_centenarians_with_no_exposure_are_only_a_note():
    rows = yc.denmark().select(sexes="male", ages=(80, None)).to_frame()
    rows.loc[(rows.age == 99) & (rows.year == 1990), "exposure"] = 0
    with pytest.warns(yc.YourcastWarning, match="zero exposure"):
        yc.LeastSquares().fit(yc.Panel(rows))
    fit = yc.LeastSquares().fit(yc.Panel(rows.assign(age=rows.age + 1)))
    assert any("zero exposure" in note for note in fit.notes)


def test_a_law_for_old_ages_is_the_remedy_for_centenarians_with_no_forecast():
    ages = np.arange(60, 111)
    covered = np.broadcast_to((ages < 108)[:, None], (1, len(ages), 80))
    fit = fit_of(surface(ages=ages, years=range(2000, 2080), covered=covered))
    with pytest.warns(yc.YourcastWarning, match="blank unless you close old ages"):
        assert fit.annuity(draws=0).annuity.isna().all()
    closed = fit.annuity(close="kannisto", draws=0)
    assert closed.query("year <= 2030").annuity.between(10, 20).all()
    assert "blank for cohorts that outlive the forecast" in closed.attrs["notes"][-1]
