import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc


def danish(width=1):
    return yc.denmark(width).select(years=(None, 2004)).to_frame()


def blanked(table):
    return table.assign(exposure=table.exposure.where(table.year % 10 == 4))


def filled(*data, **files):
    return yc.read(*data, between_censuses=True, **files).to_frame()


@pytest.mark.parametrize(
    ("width", "error", "plain"), [(1, 0.7, 4.3), (5, 1.6, 3.4), (10, 2.4, 2.6)]
)
def test_the_errors_on_danish_data_are_those_in_the_manual(width, error, plain):
    truth = danish(width)
    given = blanked(truth)
    blank, found = given.exposure.isna(), filled(given).exposure
    linear = given.groupby(["sex", "age"]).exposure.transform(pd.Series.interpolate)
    errors = [100 * (x / truth.exposure - 1)[blank].abs().mean() for x in (found, linear)]
    assert errors == pytest.approx([error, plain], abs=0.05)
    assert (found == truth.exposure)[~blank].all()


def cohorts():
    """One cohort is twice the size of the others, and all lose 1% a year."""
    table = pd.MultiIndex.from_product([range(60), range(1990, 2011)], names=["age", "year"])
    table = table.to_frame(index=False)
    return table.assign(
        deaths=10, exposure=1e6 * 0.99**table.age * (1 + (table.year - table.age == 1975))
    )


def test_a_large_cohort_moves_up_and_beyond_the_censuses_with_a_warning():
    truth = cohorts()
    with pytest.warns(yc.YourcastWarning, match="extrapolated beyond the censuses"):
        found = filled(truth.query("year < 2010").pipe(blanked))
    assert_allclose(found.exposure, truth.query("year < 2010").exposure, rtol=1e-5)


def test_years_far_from_a_census_stay_blank():
    with pytest.warns(yc.YourcastWarning) as caught:
        found = filled(blanked(cohorts()))
    assert set(found.year[found.exposure.isna()]) == {2010}
    assert any("stays unknown in 60 cells" in str(warning.message) for warning in caught)


def test_wide_groups_grow_at_a_steady_rate():
    given = blanked(danish(20))
    logs = np.log(given.exposure).groupby([given.sex, given.age]).transform(pd.Series.interpolate)
    panel = yc.read(given, between_censuses=True)
    assert_allclose(panel.to_frame().exposure, np.exp(logs), rtol=1e-5)
    assert "by age group between the censuses of: 1974 and 1984" in panel.notes[0]


def test_censuses_in_their_own_file_keep_their_finer_ages_and_serve_periods():
    censuses = danish().query("year % 10 == 4").drop(columns=["deaths", "cause"])
    deaths = danish(5).drop(columns="exposure").query("1975 <= year")
    deaths["age"] = deaths.age.astype(str).replace("95", "95+")
    censuses["age"] = censuses.age.astype(str).replace("99", "99+")
    single = yc.read(blanked(danish()), between_censuses=True).regroup(5).to_frame()
    assert_allclose(filled(deaths, exposure=censuses).exposure, single.exposure)

    first = deaths.year // 5 * 5
    periods = deaths.assign(year=first.astype(str) + "-" + (first + 4).astype(str))
    periods = periods.groupby(["area", "sex", "age", "year"], as_index=False).deaths.sum()
    single = single.query("1975 <= year")
    expected = single.groupby(["sex", "age", single.year // 5]).exposure.sum()
    assert_allclose(filled(periods, exposure=censuses).exposure, expected)


def test_censuses_with_different_last_ages_are_brought_to_the_same():
    truth = danish(5)
    early = yc.denmark().regroup(range(0, 90, 5)).to_frame().query("year == 1974")
    tables = [early, truth.query("year in [1984, 1994, 2004]")]
    tables = [
        t.assign(age=t.age.astype(str).replace(str(t.age.max()), f"{t.age.max()}+")) for t in tables
    ]
    short = yc.Panel(truth).regroup(range(0, 90, 5)).to_frame()
    with pytest.warns(yc.YourcastWarning, match="Age layouts differ"):
        found = filled(
            short.drop(columns="exposure"), exposure=pd.concat(tables).drop(columns="deaths")
        )
    assert_allclose(found.exposure, filled(blanked(short)).exposure)


def test_causes_with_fewer_ages_share_the_population():
    given = blanked(danish(5))
    found = filled(pd.concat([given, given.query("30 <= age < 70").assign(cause="lung")]))
    assert (found.groupby(["sex", "age", "year"]).exposure.nunique() == 1).all()


def test_no_population_is_an_error():
    with pytest.raises(yc.YourcastError, match="no population to fill in"):
        filled(danish(20).drop(columns="exposure"))
