import pickle

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import small_panel


@pytest.fixture(scope="module")
def fit():
    panel = small_panel(causes=2)
    frame = panel.to_frame().replace({"Simland 4": r"$\x$"})
    return yc.GirosiKing().fit(yc.Panel(frame))


def test_the_summary_shows_the_resolved_model(fit):
    assert (fit.through, fit.to) == (2004, 2010)
    assert "8 populations, 40 cross sections" in fit.summary()
    assert all(repr(prior) in repr(fit) for prior in fit.model.priors)


def test_extras_are_tidy_tables(fit):
    assert list(fit.theta) == ["area", "sex", "cause", "age", "prior", "theta"]
    assert len(fit.theta) == 2 * len(fit.sigma) == 80
    assert not hasattr(fit, "kappa")


def test_a_fit_cannot_be_changed_through_its_table_and_can_be_pickled(fit):
    table = fit.forecast()
    table.loc[:, "log_rate"] = 0.0
    assert (pickle.loads(pickle.dumps(fit)).forecast().log_rate < 0).all()


def test_plots_draw_the_forecast_of_the_chosen_population(fit):
    figure = fit.plot(area="Simland 2", cause="lung_cancer", figure=Figure())
    rows = fit.forecast().query("area == 'Simland 2' and cause == 'lung_cancer'")
    over_time, over_age = figure.axes[:2]
    assert figure.get_suptitle() == "Simland 2, male, lung_cancer"
    assert_allclose(over_time.lines[1].get_ydata(), rows.query("age == 40").log_rate)
    assert_allclose(over_age.lines[-1].get_ydata(), rows.query("year == 2010").log_rate)


def test_labels_are_not_read_as_mathematics(fit, tmp_path):
    fit.plot("age", area=r"$\x$", figure=Figure()).savefig(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_an_unknown_population_is_named(fit):
    with pytest.raises(yc.YourcastError, match="Did you mean 'lung_cancer'"):
        fit.plot(cause="lung cancer")
