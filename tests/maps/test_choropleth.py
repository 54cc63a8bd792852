from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import yourcast as yc
from tests.maps.boundaries import known_fit
from tests.results.known import fit_of, surface
from yourcast.fit import results_of


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return known_fit(tmp_path_factory.mktemp("map"))


def drawn(fit, **options):
    """The figure, each map's patches, and their values in rows from the south-west."""
    figure = fit.plot("map", figure=Figure(), **options)
    maps = [panel.collections[0] for panel in figure.axes if panel.get_title()]
    x, y = np.array([path.vertices.min(axis=0) for path in maps[0].get_paths()]).T
    order = np.lexsort([x, y > y.mean()])
    return figure, maps, [patches.get_array().filled(np.nan)[order] for patches in maps]


def expected(table, column):
    return table.pivot(index="year", columns="area", values=column).assign(F=np.nan).T


def test_rates_share_a_scale_and_their_change_is_centred(fit):
    figure, (first, last, change), values = drawn(fit, sex="male", cause="heart", ages=(30, 69))
    table = fit.standardised_rates(sex="male", cause="heart", ages=(30, 69), draws=0)
    rates = expected(table, "standardised_rate")[[2002, 2005]]
    assert_allclose(values, [rates[2002], rates[2005], 100 * (rates[2005] / rates[2002] - 1)])
    assert first.get_clim() == last.get_clim() == (rates.min().min(), rates.max().max())
    assert change.norm(0) == 0.5
    assert figure.get_suptitle() == "Age-standardised rate, ages 30 to 69: male, heart"
    figure.draw_without_rendering()
    assert [r == g == b for r, g, b, _ in last.get_facecolor()].count(True) == 1


def test_life_expectancy_changes_in_years(fit):
    figure, _, values = drawn(fit, measure="life_expectancy", age=65)
    years = expected(fit.life_expectancy(65, sex="female", draws=0), "life_expectancy")
    assert_allclose(values, [years[2002], years[2005], years[2005] - years[2002]])
    assert figure.get_suptitle() == "Life expectancy at 65: female"


def test_chosen_areas_fill_the_map_and_no_forecast_leaves_one_year(fit):
    assert [len(values) for values in drawn(fit, area=["A", "D"])[2]] == [2, 2, 2]
    assert len(drawn(yc.Fit(replace(results_of(fit), through=2005)))[1]) == 1


def test_rates_of_different_ages_are_warned_of(fit):
    surfaces = [surface(), surface(areas="B", ages=range(30, 90, 5))]
    with pytest.warns(yc.YourcastWarning, match="not comparable: B"):
        drawn(yc.Fit(replace(results_of(fit), surfaces=surfaces)))


def test_mistakes_are_explained(fit):
    for options, message in [
        ({"measure": "rate"}, "standardised_rate, life_expectancy"),
        ({"age": 65}, "Did you mean 'ages'"),
        ({"measure": "life_expectancy", "cause": "heart"}, "Leave out cause"),
        ({"measure": "life_expectancy", "age": [0, 65]}, "The age of a map"),
    ]:
        with pytest.raises(yc.YourcastError, match=message):
            drawn(fit, **options)
    with pytest.raises(yc.YourcastError, match="GeoJSON"):
        drawn(fit_of(surface()))
