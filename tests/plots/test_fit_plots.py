import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy.stats import poisson

import yourcast as yc
from tests.helpers import small_panel
from tests.results.known import counts_only, fit_of, surface
from yourcast.plots import trends

BROKEN_MATHEMATICS = r"$\x$"


def plot(fit, kind, **options):
    return fit.plot(kind, figure=Figure(), **options)


@pytest.fixture(scope="module")
def fit():
    return yc.LeastSquares().fit(small_panel(causes=2, areas=2, missing=0))


def test_the_lexis_map_has_each_cell_at_its_age_and_year():
    fit = fit_of(surface(years=range(1990, 2020, 5)))
    level, change = (panel.collections[0] for panel in plot(fit, "lexis").axes[:2])
    assert_allclose(level.get_array().ravel(), fit.forecast().rate)
    assert level.get_coordinates()[:4, 1].tolist() == [[1995, age] for age in (0, 1, 5, 10)]
    assert_allclose(change.get_array(), 100 * np.expm1(-0.015))


def test_residuals_are_signed_roots_of_the_deviance(fit):
    rows = fit.forecast().query("area == 'Simland 1' and cause == 'circulatory' and year <= 2004")
    deaths, expected = rows.deaths, rows.expected_deaths
    deviance = 2 * (poisson.logpmf(deaths, deaths) - poisson.logpmf(deaths, expected))
    shown = plot(fit, "residuals").axes[0].collections[0].get_array().ravel()
    assert_allclose(shown, np.sign(deaths - expected) * np.sqrt(deviance), atol=1e-5)


def test_life_expectancy_has_a_panel_for_each_age_and_a_line_for_each_sex():
    fit = fit_of(surface(areas="AB", sex="female", share=0.7), surface(areas="AB"))
    figure = plot(fit, "life_expectancy", area="B", age=[0, 65], draws=10)
    expected = fit.life_expectancy(65, area="B", sex="male", draws=0).life_expectancy
    assert figure.axes[1].get_title() == "Period life expectancy at age 65"
    assert_allclose(figure.axes[1].lines[3].get_ydata(), expected)


def test_small_multiples_say_when_they_leave_areas_out(monkeypatch):
    monkeypatch.setattr(trends, "MOST_PANELS", 2)
    fit = fit_of(surface(areas="ABC", cause="accidents", share=0.1), surface(areas="ABC"))
    figure = plot(fit, "areas", standard="segi", draws=10)
    assert figure.get_suptitle() == "The 2 areas with most deaths, of 3"
    assert [panel.get_title() for panel in figure.axes] == ["B", "C"]
    expected = fit.standardised_rates("segi", area="C", cause="all", draws=0).standardised_rate
    assert_allclose(figure.axes[1].lines[1].get_ydata(), expected)


def test_deaths_without_exposure_are_drawn_as_counts():
    fit = counts_only()
    panel = plot(fit, "time").axes[0]
    assert panel.get_ylabel() == "Deaths"
    assert_allclose(panel.lines[1].get_ydata(), fit.forecast().query("age == 0").expected_deaths)
    assert plot(fit, "causes", draws=10).get_supylabel() == "Deaths"


@pytest.mark.parametrize("kind", ["lexis", "life_expectancy", "areas", "causes"])
def test_labels_stay_text_even_on_one_cell(kind):
    labels = {"areas": [BROKEN_MATHEMATICS], "cause": BROKEN_MATHEMATICS, "ages": [85]}
    fit = fit_of(*(surface(sex=s, years=range(2002, 2003), **labels) for s in ("$_$", "_other")))
    options = {"sum_causes": True} if kind == "life_expectancy" else {}
    figure = plot(fit, kind, **options)
    figure.savefig(io.BytesIO(), dpi=20)
    assert any(BROKEN_MATHEMATICS in text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("lexus", {}, "Did you mean 'lexis'"),
        ("areas", {"standart": "who"}, "Did you mean 'standard'"),
        ("life_expectancy", {"cause": "lung_cancer"}, "is of all deaths"),
    ],
)
def test_bad_arguments_are_named(fit, kind, options, message):
    with pytest.raises(yc.YourcastError, match=message):
        plot(fit, kind, **options)


def test_effects_are_those_of_the_tables(fit):
    apc = yc.APC(effects=["age", "period"]).fit(small_panel(areas=2, missing=0))
    shown = {panel.get_title(): panel for panel in plot(apc, "effects", area="Simland 2").axes}
    table, panel = apc.period_effects.query("area == 'Simland 2'"), shown["Period: effect"]
    assert_allclose(panel.lines[0].get_xydata(), table[["year", "effect"]])
    highest = panel.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx((table.effect + 1.95996 * table.effect_sd).max(), rel=1e-4)
    two = plot(yc.LeeCarter(components=2).fit(small_panel(missing=0)), "effects").axes
    assert len(two) == 5
    with pytest.raises(yc.YourcastError, match="no effects of age"):
        plot(fit, "effects")
