from pathlib import Path

import pandas as pd

import yourcast as yc
from tests.data.tables import clean
from tests.helpers import DANISH_MEN


def test_clean_data_raise_no_alarm(command):
    printed = command("check", DANISH_MEN).out
    assert "702 of 702 cells observed" in printed
    assert "Warning" not in printed
    assert "Note" not in printed
    assert not list(Path().iterdir())


def test_each_planted_fault_is_found(command):
    frame = clean(list("ABCDE"), ["male"], years=range(2000, 2012)).assign(deaths=300.0)
    for rows, name, factor in [
        ("area == 'A' and 2003 <= year <= 2004", "deaths", None),
        ("area == 'A' and age == 5", "deaths", 0),
        ("area == 'B' and year >= 2008", "deaths", 1.5),
        ("area == 'C' and year == 2005 and age == 10", "deaths", 0.1),
        ("area == 'D' and year == 2011", "exposure", 10),
        ("area == 'E' and year == 2002", "exposure", None),
    ]:
        frame.loc[frame.eval(rows), name] *= float("nan") if factor is None else factor
    frame.rename(columns={"area": "Kommune"}).to_csv("d.csv", index=False)
    pd.DataFrame({"area": list("ABC"), "neighbour": list("BCD")}).to_csv("n.csv", index=False)
    printed = command("check", "d.csv", "--neighbours", "n.csv", "--column", "area=Kommune").out
    for words in [
        "290 of 300 cells observed",
        "Zeros 10 cells",
        "no age is observed: A, 2003 to 2004.",
        "zero deaths in every year: A, male, age 5.",
        "B, male, 2008 (×1.5)",
        "deaths blank): C, male, age 10, 2005 (×0.10",
        "its unit, or leave the deaths blank): D, male, 2011.",
        "stop a fit: E, male, 2002.",
        "no neighbours: E.",
    ]:
        assert words in " ".join(printed.split())


def test_zeros_that_were_left_out_are_suspected(command):
    clean().assign(deaths=lambda frame: frame.deaths % 3).query("deaths > 0").to_csv("d.csv")
    assert "Zeros seem to have been left out" in command("check", "d.csv").out


def test_a_table_without_deaths_can_be_checked(command):
    yc.denmark(5).to_frame().drop(columns="deaths").to_csv("d.csv")
    assert "There are no deaths" in command("check", "d.csv").out
