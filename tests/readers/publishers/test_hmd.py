from pathlib import Path

import numpy as np
import pytest

import yourcast as yc
from tests.helpers import SHARED, needs_shared

AGES = ("0", "1+")


@pytest.fixture
def hmd(save):
    def saved(name, what, years, across=("Female", "Male", "Total")):
        """Each year has its values, which are the same at both ages."""
        rows = [[year, age, *values] for year, values in years for age in AGES]
        title = f"Åland, {what}\tLast modified: 1 Jan 2020;  Methods Protocol: v6 (2017)"
        return save(name, [["Year", "Age", *across], *rows], " ", title)

    return saved


def both(*years):
    return [(year, (value, 2 * value, 3 * value)) for year, value in years]


def infants(panel, column):
    return panel.to_frame().query("age == 0")[column].tolist()


def life_table(hmd, name, sex, mx):
    years = [(year, (mx, 0.5, 0.5, 100000, 700, 99000, 7000000, 70.5)) for year in (2010, 2011)]
    columns = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
    return hmd(name, f"Life tables (period 1x1), {sex}", years, columns)


def test_life_tables(hmd):
    women = life_table(hmd, "a/fltper_1x1.txt", "Females", 0.01)
    assert yc.read(women).to_frame()[["area", "sex", "rate"]].iloc[0].tolist() == [
        "Åland",
        "female",
        0.01,
    ]
    life_table(hmd, "a/mltper_1x1.txt", "Males", 0.02)
    everyone = life_table(hmd, "a/bltper_1x1.txt", "Total", 0.015)
    assert infants(yc.read("a"), "rate") == [0.01, 0.01, 0.02, 0.02]
    hmd("a/Exposures_1x1.txt", "Exposure to risk (period 1x1), ", both((2010, 1000), (2011, 2000)))
    np.testing.assert_allclose(infants(yc.read(women), "deaths"), [10, 20])
    np.testing.assert_allclose(infants(yc.read(everyone), "deaths"), [45, 90])


def test_population_stands_in_for_exposures_across_a_change_of_territory(hmd):
    deaths = hmd("a/Deaths_1x1.txt", "Deaths (period 1x1), ", both((2010, 5), (2011, 6)))
    years = both((2010, 100), ("2011-", 120), ("2011+", 200), (2012, 240))
    people = hmd("a/Population.txt", "Population size (abridged)", years)
    for panel in yc.read(deaths), yc.read("a"), yc.read(deaths, exposure=people):
        assert infants(panel, "exposure") == [110, 220, 220, 440]
    hmd("a/Exposures_1x1.txt", "Exposure to risk (period 1x1), ", both((2010, 111), (2011, 222)))
    assert infants(yc.read(deaths), "exposure") == [111, 222, 222, 444]


def test_periods(hmd):
    periods = ("2000-2004", "2005-2009")
    deaths = hmd("a/Deaths_1x5.txt", "Deaths (period 1x5), ", both(*((p, 50) for p in periods)))
    yearly = both(*((year, 1000) for year in range(2000, 2011)))
    hmd("a/Population.txt", "Population size (abridged)", yearly)
    from_population = yc.read(deaths)
    hmd(
        "a/Exposures_1x5.txt",
        "Exposure to risk (period 1x5), ",
        both(*((p, 5000) for p in periods)),
    )
    for panel in from_population, yc.read(deaths):
        frame = panel.to_frame().dropna(subset="deaths")
        assert (frame.deaths / frame.exposure).tolist() == [0.01] * 8


def test_a_file_copied_from_a_web_page():
    text = "Åland, Deaths (period 1x1)\n\n Year Age Female Male Total\n 2010  0  4  6  10\n"
    Path("d.txt").write_text(text.replace(" ", "\u00a0"), encoding="utf-8")
    assert infants(yc.read("d.txt"), "deaths") == [4, 6]


def test_lexis_triangles_are_added_up(hmd):
    years = [(2010, (2010, 3, 4, 7)), (2010, (2009, 1, 2, 3))]
    columns = ("Cohort", "Female", "Male", "Total")
    path = hmd("Deaths_lexis.txt", "Deaths (Lexis triangle), ", years, columns)
    assert infants(yc.read(path), "deaths") == [4, 6]


def test_cohort_files_are_refused_or_passed_over(hmd):
    rates = hmd("a/cMx_1x1.txt", "Death rates (cohort 1x1), ", both((1915, 0.01)))
    people = hmd("a/cExposures_1x1.txt", "Exposure to risk (cohort 1x1), ", both((1915, 900)))
    deaths = hmd("b/Deaths_1x1.txt", "Deaths (period 1x1), ", both((1915, 5)))
    for data, exposure in [(rates, None), ("a", None), (deaths, people)]:
        with pytest.raises(yc.YourcastError, match=r"cohort file.*\n.*Deaths_1x1.txt"):
            yc.read(data, exposure=exposure)
    assert list(yc.read(".").to_frame().columns[5:]) == ["deaths"]


@needs_shared
def test_real_files():
    folder, cell = SHARED / "data/downloads", "age == 80 and year == 2019"
    table, people = (
        folder / "hmd_life_table" / n for n in ("LT_Female_2024.txt", "Population.txt")
    )
    assert yc.read(table).to_frame().query(cell).rate.tolist() == [0.04286]
    frame = yc.read(table, exposure=people).to_frame().query(cell)
    assert frame[["area", "sex"]].to_numpy().tolist() == [["Estonia", "female"]]
    np.testing.assert_allclose(frame.deaths / frame.exposure, 0.04286)
    frame = yc.read(folder / "hmd_population/BEL_Deaths_1x1.txt").to_frame()
    assert frame.query("sex == 'female' and age == 0 and year == 2010").exposure.item() == 62_582.5
