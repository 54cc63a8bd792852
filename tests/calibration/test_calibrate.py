from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import cube, edited, needs_shared, reference_run, small_panel

BOOK_TARGETS = {"age": 0.53, "time": 0.033, "age_time": 0.007}
BOOK_BOUNDS = [(0.1, 1.5), (0.1, 1.5), (0.05, 1.5)]
MODEL = yc.GirosiKing("year + log(gdp)", [yc.Smooth(age=2, sd=1), yc.Smooth(time=1, sd=1)])


def with_sds(model, sds):
    return replace(
        model, priors=[replace(p, sd=sd) for p, sd in zip(model.priors, sds, strict=True)]
    )


@needs_shared
@pytest.mark.filterwarnings("ignore:Mortality is far from.*Denmark")
@pytest.mark.filterwarnings("ignore:Intervals of the rate are absurdly wide")
@pytest.mark.filterwarnings("ignore:Deaths at every age are exactly .*France.*1950 to 1951")
def test_the_books_targets_come_out_of_the_lung_data():
    model, panel = reference_run("lung_51")
    targets = yc.estimate_targets(replace(model, priors=model.priors[:1]).fit(panel))
    assert [float(f"{value:.3g}") for value in targets.values()] == [0.531, 0.0326, 0.00724]


@needs_shared
@pytest.mark.filterwarnings("ignore:The target:yourcast.YourcastWarning")
@pytest.mark.filterwarnings("ignore:Mortality .*Peru")
def test_the_grid_for_peru_picks_the_first_rows_of_tables_7_1_and_7_2():
    model, panel = reference_run("peru")

    def search(targets, grid):
        return yc.calibrate(model, panel, targets, bounds=BOOK_BOUNDS, grid=grid, to=2030)

    found = search(BOOK_TARGETS, 5)
    assert len(found.table) == 125
    assert [prior.sd for prior in found.model.priors] == [0.1, 1.5, 1.5]
    assert [round(v, d) for v, d in zip(found.achieved.achieved, [4, 4, 4, 3], strict=True)] == [
        0.5185,
        0.0263,
        0.0065,
        0.622,
    ]
    assert search(BOOK_TARGETS, None).table.distance[0] <= found.table.distance[0]
    with_sd = search(BOOK_TARGETS | {"sd": 0.3}, 5)
    assert_allclose([prior.sd for prior in with_sd.model.priors], [0.1, 0.8, 1.5])


@needs_shared
@pytest.mark.filterwarnings("ignore:Mortality .*Peru")
def test_the_conflict_of_section_7_6_1_is_named():
    model, panel = reference_run("peru")
    of_data = yc.calibrate(model, panel, BOOK_TARGETS).notes
    assert all(note.startswith("Mortality") for note in of_data)
    with pytest.warns(yc.YourcastWarning, match=r"time = 0\.033 and sd = 0\.3 conflict"):
        assert len(yc.calibrate(model, panel, BOOK_TARGETS | {"sd": 0.3}).notes) == len(of_data) + 1


def test_estimated_targets_are_mean_differences_of_the_fitted_years():
    fit = MODEL.fit(small_panel(areas=2, missing=0), through=2000)
    fitted = cube(fit)[..., :16]
    expected = [np.abs(np.diff(fitted, axis=axis)).mean() for axis in range(3)]
    assert_allclose(list(yc.estimate_targets(fit, ["area", "age", "time"]).values()), expected)


@pytest.mark.parametrize("area", [False, True])
def test_the_search_recovers_the_sds_behind_its_targets(area):
    panel = small_panel(areas=4 if area else 1)
    model = replace(MODEL, priors=[MODEL.priors[0], yc.Smooth(area=area, time=1, sd=1)])
    targets = (
        with_sds(model, [0.2, 0.05]).prior(panel).measures(["sd", "area_time" if area else "time"])
    )
    found = yc.calibrate(model, panel, targets.to_dict())
    assert_allclose([prior.sd for prior in found.model.priors], [0.2, 0.05], rtol=1e-3)


def test_each_population_gets_its_own_sds_whatever_the_jobs():
    def drift(log_rates):
        return np.abs(log_rates[:, -1] - log_rates[:, 0]).mean()

    panel, targets = small_panel(areas=3, missing=0.5), {"time": 0.01, "sd": 0.3}
    serial, parallel = (yc.calibrate(MODEL, panel, targets, jobs=jobs) for jobs in (1, 2))
    assert serial.model == parallel.model
    assert len({row[-1] for row in serial.model.priors[1].sd_by_population}) == 3
    for area in panel.areas:
        assert_allclose(
            serial.model.prior(panel, area=area).measures(list(targets)), [0.01, 0.3], rtol=1e-3
        )
    assert_allclose(
        yc.calibrate(MODEL, panel, {drift: 0.2}).achieved.query("measure == 'drift'").achieved,
        0.2,
        rtol=1e-3,
    )


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"time": 0.05, "sd": 0.02}, "time = 0.05 and sd = 0.02 conflict"),
        ({"time": 9}, "out of reach"),
    ],
)
def test_targets_that_cannot_be_met_are_named(targets, message):
    with pytest.warns(yc.YourcastWarning, match=message):
        yc.calibrate(MODEL, small_panel(areas=1), targets)


def test_held_out_error_is_that_of_a_fit_to_the_earlier_years():
    panel = small_panel()
    found = yc.calibrate(MODEL, panel, holdout=4, through=2002)

    def error(model):
        table = model.fit(panel, through=1998).forecast().query("1998 < year <= 2002")
        return table.eval("abs(log(deaths / exposure) - log_rate)").mean()

    assert found.achieved.achieved.item() == pytest.approx(error(found.model))
    assert (
        error(found.model)
        <= min(error(with_sds(MODEL, [a, b])) for a in (0.02, 0.2, 2) for b in (0.02, 0.2, 2))
        + 1e-5
    )
    later = edited(panel, "2002 < year <= 2004", deaths=1)
    assert yc.calibrate(MODEL, later, holdout=4, through=2002).model == found.model


RUN = """data = "d.csv"
formula = "year + log(gdp)"
plots = 0
prior = [{ age = 2, sd = 1 }, { time = 1, sd = 1 }]
"""


@pytest.fixture
def files(command):
    small_panel(areas=2).to_frame().to_csv("d.csv", index=False)
    Path("r.toml").write_text(RUN)


def test_the_command_writes_a_run_file_that_forecasts(command, files):
    outcome = command(
        "calibrate",
        "--config",
        "r.toml",
        "--target",
        "time=0.01",
        "--target",
        "sd=0.3",
        "--out",
        "c",
    )
    assert "wanted 0.01" in outcome.out
    assert pd.read_csv("c/achieved.csv").relative_error.abs().max() < 1e-3
    assert not command("forecast", "--config", "c/run.toml", "--out", "f").failed
    panel = yc.read("d.csv")
    expected = yc.calibrate(MODEL, panel, {"time": 0.01, "sd": 0.3}).model.fit(panel).forecast()
    assert_allclose(pd.read_csv("f/forecast.csv").log_rate, expected.log_rate)


def test_the_command_runs_a_grid_on_estimated_targets(command, files):
    flags = ["--targets-from", "r.toml", "--grid", 3, "--bounds", "0.1:0.5", "--bounds", "1:1"]
    assert not command("calibrate", "--config", "r.toml", *flags, "--out", "c").failed
    table = pd.read_csv("c/search.csv")
    assert (sorted(set(table.prior_0_sd)), set(table.prior_1_sd)) == ([0.1, 0.3, 0.5], {1})
    assert {png.stem for png in Path("c").glob("*.png")} == {"targets", "search", "prior"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "either targets or held-out years"),
        (["--target", "time"], "as in --target time=0.033"),
        (["--target", "time=-1"], "above zero"),
        (["--holdout", 50], "leaves none to fit"),
        (["--holdout", 3, "--bounds", "2:1"], "Cannot use the bounds"),
        (["--holdout", 3, "--grid", 999], "coarser"),
    ],
)
def test_the_command_explains_mistakes(command, files, flags, message):
    assert message in command("calibrate", "--config", "r.toml", *flags).error
