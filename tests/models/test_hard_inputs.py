import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import cube, edited, expecting, small_panel

AGE = yc.Smooth(age=2, sd=0.3)
MODEL = yc.GirosiKing("year", [AGE])


@pytest.fixture(scope="module")
def panel():
    return small_panel(missing=0)


def without(panel, rows):
    return yc.Panel(panel.to_frame().query(f"not ({rows})"), panel.neighbours)


@pytest.mark.filterwarnings("ignore:There are zero deaths")
@pytest.mark.parametrize(
    "rows", ["age == 40", "year == 1985", "year == 1990 and age > 40 and age < 80"]
)
@pytest.mark.filterwarnings("ignore:Mortality jumps")
@pytest.mark.filterwarnings("ignore:Mortality is far from")
def test_zero_deaths_count_as_a_half(panel, rows):
    zero, half = (
        MODEL.fit(edited(panel, rows, deaths=deaths), through=2004) for deaths in (0, 0.5)
    )
    assert np.isfinite(zero.forecast().iloc[:, 7:]).all(axis=None)
    assert_allclose(cube(zero), cube(half))


def test_a_cause_that_cannot_occur_is_skipped_and_listed():
    panel = edited(small_panel(sexes=["female", "male"]), "sex == 'male' and year < 2005", deaths=0)
    with pytest.warns(yc.YourcastWarning, match="Skipped.*: male, circulatory"):
        assert set(MODEL.fit(panel).forecast().sex) == {"female"}


def test_absent_rows_blank_deaths_and_zero_exposure_are_no_observation(panel):
    rows = "1990 <= year <= 1993"
    expected = cube(MODEL.fit(without(panel, rows)))
    assert_allclose(cube(MODEL.fit(edited(panel, rows, deaths=np.nan, exposure=np.nan))), expected)
    assert_allclose(cube(MODEL.fit(edited(panel, rows, deaths=0, exposure=0))), expected)
    with pytest.warns(
        yc.YourcastWarning, match="zero exposure.*Simland 1, male, circulatory, age 40, 1990"
    ):
        assert_allclose(cube(MODEL.fit(edited(panel, rows, exposure=0))), expected)


def test_deaths_without_exposure_are_named(panel):
    with pytest.raises(yc.YourcastError, match=r"4 cells, first for Simland 1, .* age 60, 1990"):
        MODEL.fit(edited(panel, "age == 60 and year == 1990", exposure=np.nan))


def test_an_age_with_no_data_is_filled_by_the_prior(panel):
    fit = MODEL.fit(edited(panel, "age == 60", deaths=np.nan))
    mean, sd = cube(fit), cube(fit, "log_rate_sd")
    assert ((mean[:, 1] < mean[:, 2]) & (mean[:, 2] < mean[:, 3])).all()
    assert (sd[:, 2] > sd[:, 3]).all()


def test_neighbours_carry_an_area_with_two_years(panel):
    short = edited(panel, "area == 'Simland 1' and year < 2003", deaths=np.nan)
    model = yc.GirosiKing("year + log(gdp)", [AGE, yc.Smooth(area=True, time=1, sd=0.1)])
    full, fit = model.fit(panel), model.fit(short)
    assert np.abs(cube(fit) - cube(full))[0, :, -10:].max() < 0.25
    assert cube(fit, "log_rate_sd")[0].mean() > cube(full, "log_rate_sd")[0].mean()


def test_areas_keep_their_own_ages_and_first_years(panel):
    ragged = without(panel, "area == 'Simland 2' and (age == 80 or year < 1990)")
    with pytest.warns(yc.YourcastWarning, match="no rows for age groups.*Simland 2, .* age 80"):
        table = MODEL.fit(ragged).forecast()
    assert table.groupby("area").age.max().tolist() == [80, 70, 80, 80]
    assert table.groupby("area").year.min().tolist() == [1985, 1990, 1985, 1985]


def test_five_year_periods(panel):
    fit = MODEL.fit(without(panel, "year % 5 != 0"), to=2022)
    assert sorted(set(fit.forecast().year)) == list(range(1985, 2021, 5))


@pytest.mark.parametrize(
    ("rows", "priors", "message"),
    [
        ("area == 'Simland 3'", [AGE], "Simland 3, male, circulatory has no observations"),
        (
            "area == 'Simland 3'",
            [yc.Smooth(area=True, time=1, sd=1)],
            "Simland 3, .* no observations",
        ),
        ("area == 'Simland 3' and year != 1999", [AGE], r"Simland 3, .* age \d+ has 1 observation"),
        ("age == 70", [yc.Smooth(area=True, sd=1e-3)], "age 70 has 0 observations"),
        ("age == 70", [yc.Smooth(age=1, time=1, sd=1e5)], "age 70 has 0 observations"),
    ],
)
def test_an_improper_posterior_is_named(panel, rows, priors, message):
    with pytest.raises(yc.YourcastError, match=f"not proper: .*{message}"):
        yc.GirosiKing("year", priors).fit(edited(panel, rows, deaths=np.nan))


@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
@pytest.mark.filterwarnings("ignore:The covariate gdp jumps after 2004")
def test_a_covariate_constant_until_the_future_needs_a_prior_over_time(panel):
    flat = edited(panel, "year <= 2004", gdp=5000.0)
    with pytest.raises(yc.YourcastError, match="not proper"):
        yc.GirosiKing("year + gdp", [AGE]).fit(flat)
    assert np.isfinite(cube(yc.GirosiKing("year + gdp", [yc.Smooth(time=2, sd=1)]).fit(flat))).all()


def test_a_prior_that_acts_on_nothing_is_reported(panel):
    with pytest.warns(yc.YourcastWarning, match=r"Smooth\(time=2, sd=0.01\) has no effect"):
        fit = yc.GirosiKing("year", [AGE, yc.Smooth(time=2, sd=0.01)]).fit(panel)
    assert_allclose(cube(fit), cube(MODEL.fit(panel)))


def test_an_island_keeps_its_own_fit(panel):
    links = panel.neighbours.query("area != 'Simland 4' and neighbour != 'Simland 4'")
    fit = yc.GirosiKing("year", [AGE, yc.Smooth(area=True, sd=0.01)]).fit(
        yc.Panel(panel.to_frame(), links)
    )
    assert_allclose(cube(fit)[3], cube(MODEL.fit(panel))[3])
    assert fit.notes[-1].endswith("not smoothed over areas: Simland 4.")


def test_an_area_prior_needs_neighbours(panel):
    with pytest.raises(yc.YourcastError, match="--neighbours"):
        yc.GirosiKing("year", [yc.Smooth(area=True, sd=1)]).fit(yc.Panel(panel.to_frame()))


EVERY_KIND = [
    MODEL,
    yc.Auto(),
    yc.LeastSquares(),
    yc.Poisson(),
    yc.Pooled(),
    yc.RandomWalk(),
    yc.LeeCarter(),
]


@pytest.mark.parametrize("model", EVERY_KIND, ids=lambda model: type(model).__name__)
@expecting("Mortality is implausibly high", "Years in which only some ages were observed")
def test_awkward_but_sound_data_give_the_true_rates(model):
    """Abridged ages, five-year periods, fractions, a rate above one and a cell without exposure."""
    ages, years = np.array([0, 1, *range(5, 110, 5)]), np.arange(1970, 2020, 5)
    age, year = (grid.ravel() for grid in np.meshgrid(ages, years, indexing="ij"))
    rate = np.exp(-9 + 0.095 * age - 0.01 * (year - 1970))
    exposure = np.where((age == 105) & (year == 1970), 0, 1e7 + 0.5)
    labels = dict(
        zip(ages, ["<1", "1-4", *(f"{a}-{a + 4}" for a in ages[2:-1]), "105+"], strict=True)
    )
    table = pd.DataFrame({"age": [labels[a] for a in age], "year": [f"{y}-{y + 4}" for y in year]})
    panel = yc.Panel(table.assign(deaths=rate * exposure, exposure=exposure))
    last = model.fit(panel, to=2020).forecast().query("year == 2020")
    assert last.rate.max() > 1
    assert_allclose(last.log_rate, -9.5 + 0.095 * ages, atol=0.06)


def test_a_changed_age_layout_is_fitted_in_the_common_groups(panel):
    frame, merged = panel.to_frame(), panel.regroup([40, 50, 60, 70])
    mixed = [merged.to_frame().query("year < 1995"), frame.query("year >= 1995")]
    with pytest.warns(yc.YourcastWarning, match=r"merged to the common groups 70\+"):
        fit = MODEL.fit(yc.Panel(pd.concat(mixed)))
    assert_allclose(cube(fit), cube(MODEL.fit(merged)))
    assert any("common groups" in note for note in fit.notes)


def test_totals_and_a_transposed_matrix_give_the_plain_fit(panel):
    one = panel.select(areas="Simland 1", years=(1985, 2004))
    deaths, exposure = (
        one.to_frame().pivot(index="age", columns="year", values=name)
        for name in ("deaths", "exposure")
    )
    deaths.loc["All ages"], deaths.loc["Unknown"] = deaths.sum(), 0
    assert_allclose(cube(MODEL.fit(yc.read(deaths.T, exposure=exposure))), cube(MODEL.fit(one)))


def test_strangers_and_repeats_among_the_neighbours_change_nothing(panel):
    links = panel.neighbours
    back = links.rename(columns={"area": "neighbour", "neighbour": "area"})
    model = yc.GirosiKing("year", [AGE, yc.Smooth(area=True, sd=0.1)])
    fit = model.fit(yc.Panel(panel.to_frame(), pd.concat([links, back, links.assign(area="Mars")])))
    assert_allclose(cube(fit), cube(model.fit(panel)))
    assert "Neighbours not in the data are ignored: Mars." in fit.notes
