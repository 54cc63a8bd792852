import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import cube, expecting
from tests.models.classical.counts import changed, fit, table

ROWS = table()
VARIANTS = ["lee-carter", "renshaw-haberman", "apc", "cbd", "m7"]
MODELS = {"APC": yc.APC()} | {name: yc.PoissonLeeCarter(variant=name) for name in VARIANTS}


def each(*names):
    return pytest.mark.parametrize("model", [MODELS[name] for name in names], ids=names)


def is_finite(found):
    return np.isfinite(found.forecast().filter(regex="rate")).all(axis=None)


@each("APC", "lee-carter", "renshaw-haberman")
@pytest.mark.filterwarnings("ignore:An age group's deaths")
def test_an_age_with_no_deaths_gets_half_of_one(model):
    with pytest.warns(yc.YourcastWarning, match="half a death over all their years: .*age 60"):
        found = fit(model, changed(ROWS, "age == 60", deaths=0))
    assert cube(found, "expected_deaths")[0, 0, :16].sum() == pytest.approx(0.5)
    others = cube(fit(model, ROWS.query("age > 60")))
    assert_allclose(cube(found)[:, 1:, :16], others[..., :16], atol=1e-5)
    assert is_finite(found)


@each("APC", "lee-carter", "m7")
@pytest.mark.filterwarnings("ignore:There are zero deaths")
def test_a_year_with_no_deaths_is_a_gap_like_any_other(model):
    gap = fit(model, ROWS.query("year != 1995"))
    with pytest.warns(yc.YourcastWarning, match="treated as gaps: .*year 1995"):
        assert_allclose(cube(fit(model, changed(ROWS, "year == 1995", deaths=0))), cube(gap))
    assert_allclose(
        cube(fit(model, changed(ROWS, "year == 1995", deaths=0, exposure=0))), cube(gap)
    )
    sd = cube(gap, "log_rate_sd")[0]
    assert (sd[:, 5] > sd[:, 4]).all()
    assert np.abs(cube(gap)[0, :, 5] - ROWS.query("year == 1995")["truth"]).max() < 0.15


@each("APC", "apc", "m7")
@pytest.mark.filterwarnings("ignore:There are zero deaths")
def test_a_cohort_with_no_deaths_is_forecast_from_its_elders(model):
    found = fit(model, changed(ROWS, "year - age == 1945", deaths=0))
    assert "Cohorts with no deaths are not fitted: the population, cohort 1945." in found.notes
    assert_allclose(cube(found), cube(fit(model, ROWS.query("year - age != 1945"))))


@pytest.mark.filterwarnings("ignore:The forecast is barely determined", "ignore:Cohorts are")
@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (yc.APC(), changed(ROWS, "age == 60 and year < 2005", deaths=0)),
        (yc.PoissonLeeCarter(variant="cbd"), changed(ROWS, "age < 67 and year == 1999", deaths=0)),
    ],
)
@pytest.mark.filterwarnings("ignore:There are zero deaths")
@pytest.mark.filterwarnings("ignore:An age group's deaths")
@pytest.mark.filterwarnings("ignore:Some death rates")
@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
def test_a_maximum_at_infinity_is_brought_back_with_a_warning(model, rows):
    with pytest.warns(yc.YourcastWarning, match="without a maximum"):
        assert is_finite(fit(model, rows))


@pytest.mark.filterwarnings("ignore:An age group's deaths")
def test_an_age_with_deaths_in_one_year_has_no_trend():
    with pytest.warns(yc.YourcastWarning, match="no trend: .*age 60"):
        found = fit(MODELS["lee-carter"], changed(ROWS, "age == 60 and year < 2005", deaths=0))
    assert_allclose(cube(found, "rate")[0, 0], ROWS["deaths"][15] / 16e5)


@each("APC", "lee-carter", "apc", "cbd", "m7")
@expecting(
    "Ages with deaths in only one year",
    "Cohorts are forecast from fewer than 5",
    "Intervals of the rate are absurdly wide",
    "Some death rates under age 95",
    "The forecast is barely determined",
    "Zeros left the likelihood",
)
def test_a_tiny_population_has_a_finite_forecast(model):
    rows = table(exposure=25)
    assert (rows["deaths"] == 0).mean() > 0.5
    assert is_finite(fit(model, rows))


@each("APC", "lee-carter", "apc", "cbd", "m7")
@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize("ages", [range(40, 80, 5), [0, 1, *range(5, 35, 5)]], ids=["5", "0-1-5"])
def test_wide_age_groups_with_yearly_or_five_year_periods(model, step, ages):
    def truth(rows):
        middles = rows["age"] + rows["age"].map({0: 0.5, 1: 2}).fillna(2.5)
        return -6 + 0.03 * middles - 0.01 * (rows["year"] - 2000)

    rows = table(ages, range(2005 - 15 * step, 2006, step), exposure=1e8)
    rows["deaths"] = np.random.default_rng(0).poisson(1e8 * np.exp(truth(rows)))
    if model is MODELS["m7"] and step == 1 and 1 in ages:
        with pytest.raises(yc.YourcastError, match="M7 needs age groups of one width"):
            fit(model, rows)
        return
    future = fit(model, rows, to=2015).forecast().query("year > 2005")
    assert future["year"].unique().tolist() == list(range(2005 + step, 2016, step))
    assert ((future["log_rate"] - truth(future)).abs() < 4 * future["log_rate_sd"]).all()
    assert future["log_rate_sd"].median() < 0.03


@each("APC", "apc")
@expecting("Deaths at every age are exactly those")
def test_cohorts_of_wide_age_groups_are_indexed_by_birth(model):
    rows = table(range(40, 80, 5), range(1976, 2006)).eval("born = year - age - 2")
    rows["deaths"] = 1e3 * np.exp(0.01 * (rows["age"] - 40) + 0.5 * (rows["born"] == 1930))
    effects = fit(model, rows).cohort_effects.set_index("cohort")
    bends = effects["effect" if "effect" in effects else "gamma"].diff().diff().shift(-1)
    assert bends.idxmin() == 1930
    assert bends.min() == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (yc.PoissonLeeCarter, {}),
        (yc.APC, {"effects": ["age", "period"], "intercept_correction": True}),
    ],
)
@pytest.mark.filterwarnings("ignore:The last year has an excess")
def test_a_pandemic_can_be_left_out_or_trusted_less(kind, settings):
    shocked = ROWS.assign(deaths=ROWS["deaths"] * np.where(ROWS["year"] == 2005, 1.5, 1))
    out, less, whole = (
        cube(fit(kind(**settings, year_weights={2005: weight}), shocked))[0, :, -1]
        for weight in (0, 0.1, 1)
    )
    assert_allclose(out, cube(fit(kind(**settings), ROWS, through=2004))[0, :, -1])
    assert (whole - out > 0.4).all()
    assert (np.abs(less - out) < 0.25 * (whole - out)).all()


@each("APC", "lee-carter")
def test_ages_never_observed_and_years_too_few(model):
    with pytest.warns(yc.YourcastWarning, match="never observed are not forecast: .*age 67"):
        found = fit(model, changed(ROWS, "age == 67", deaths=0, exposure=0))
    assert found.forecast()["age"].max() == 66
    rows = pd.concat([table(area="long"), table(area="short").query("year > 2003")])
    with pytest.raises(yc.YourcastError, match="deaths in 2 fitted years for short"):
        fit(model, rows)


@pytest.mark.parametrize(
    "model",
    [
        yc.APC(exposure=False, effects=["age", "cohort"], origins=[2000]),
        yc.PoissonLeeCarter(variant="li-lee", bootstrap=20, jump_off="observed", ages=[60, 63]),
    ],
    ids=["apc", "li-lee"],
)
def test_a_saved_fit_is_the_same(model, tmp_path):
    found = fit(model, pd.concat([table(area="a"), table(area="b", seed=1, bend=0.002)]))
    found.save(tmp_path / "fit")
    loaded = yc.load(tmp_path / "fit")
    assert loaded.model == found.model
    for get in (yc.Fit.forecast, lambda each: each.draws(5), lambda each: each.age_effects):
        pd.testing.assert_frame_equal(get(loaded), get(found), check_exact=True)
