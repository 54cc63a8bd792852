import numpy as np
import pytest

import yourcast as yc
from tests.data.tables import said
from tests.helpers import SHARED, expecting, needs_shared

DOWNLOADS = SHARED / "data/downloads"
PEOPLE = {"Black": 1000, "White": 8000}


def export(groupings, rows, *query):
    """Each row has a label for each grouping, and then deaths and population, at ages 25-34."""
    header = [name for g in ["Age Group", *groupings] for name in (g, f"{g} Code")]
    body = [
        ["Total" * ("" in row), *np.repeat(["25-34", *row[:-2]], 2), *row[-2:], "Unreliable"]
        for row in rows
    ]
    notes = [[line] for line in ["---", "Query Parameters:", *query, "---"]]
    return [["Notes", *header, "Deaths", "Population", "Crude Rate"], *body, *notes]


def counts(panel):
    return panel.to_frame()[["deaths", "exposure"]].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize("zeros_shown", [True, False])
def test_a_race_without_deaths_leaves_the_population_unknown(save, zeros_shown):
    deaths = {
        ("1970", "Falls"): (1, 0),
        ("1970", "Gas"): (0, 0),
        ("1971", "Falls"): (2, 0),
        ("1971", "Gas"): (0, 3),
    }
    rows = []
    for cell, by_race in deaths.items():
        parts = [(*cell, r, d, PEOPLE[r] * (d > 0)) for r, d in zip(PEOPLE, by_race, strict=True)]
        rows += [part for part in parts if zeros_shown or part[3]]
        rows.append((*cell, "", sum(by_race), sum(part[4] for part in parts)))
    path = save("d.txt", export(["Year", "Cause of death", "Race"], rows), "\t")
    with pytest.warns(yc.YourcastWarning, match="population of 2 cells is unknown"):
        assert counts(yc.read(path)) == [[1, -1], [2, 9000], [0, -1], [3, 9000]]
    everyone = [(year, race, 50, n) for year in ("1970", "1971") for race, n in PEOPLE.items()]
    given = yc.read(path, exposure=save("p.txt", export(["Year", "Race"], everyone), "\t"))
    assert counts(given) == [[1, 9000], [2, 9000], [0, 9000], [3, 9000]]


def test_a_total_that_counts_a_hidden_race_is_used(save):
    rows = [("2000", "Black", 2, 1000), ("2000", "", 2, 9000)]
    rows += [("2001", "White", 5, 8000), ("2001", "", 5, 9000)]
    assert counts(yc.read(save("d.txt", export(["Year", "Race"], rows)))) == [[2, 9000], [5, 9000]]


def test_nobody_of_a_race_may_live_in_a_county(save):
    rows = [
        ("2000", "Ohio", "Adams, OH", "Black", 0, 0),
        ("2000", "Ohio", "Adams, OH", "White", 0, 70),
    ]
    rows += [("2000", "Utah", "Kane, UT", race, 10, n) for race, n in PEOPLE.items()]
    path = save("d.txt", export(["Year", "State", "County", "Race"], rows))
    assert counts(yc.read(path)) == [[0, 70], [20, 9000]]


def test_cells_with_no_published_population_are_left_out(save):
    rows = [("2021", "Tolland, CT", 20, 9000), ("2022", "Tolland, CT", 20, "Not Available")]
    with pytest.warns(yc.YourcastWarning, match="1 row without a population"):
        assert counts(yc.read(save("d.txt", export(["Year", "County"], rows)))) == [[20, 9000]]


def test_a_grouping_of_deaths_does_not_multiply_the_population(save):
    rows = [("2000", i, race, 10, n) for i in ("Suicide", "Homicide") for race, n in PEOPLE.items()]
    path = save("d.txt", export(["Year", "Injury Intent", "Race"], rows))
    assert counts(yc.read(path)) == [[40, 9000]]


def test_partial_years_are_left_out_and_provisional_ones_noted(save):
    years = ["2022", "2023", "2024 (provisional)", "2025 (provisional and partial)"]
    query = "Year/Month: Nov., 2022; Dec., 2022; 2023; 2024; 2025"
    path = save("d.txt", export(["Year"], [(year, 20, 9000) for year in years], query))
    with pytest.warns(yc.YourcastWarning, match="partial"):
        panel = yc.read(path)
    assert panel.to_frame().year.tolist() == [2023, 2024]
    assert "may yet rise, in: 2024" in said(panel)


def test_a_wrapped_list_of_causes_is_read_whole(save):
    query = [
        "ICD-10 Codes: C25.0 (Head of pancreas - Malignant neoplasms); C25.1 (Body of pancreas -",
        "Malignant neoplasms); C25.9 (Pancreas, unspecified - Malignant neoplasms)",
        "Year/Month: 2020",
    ]
    frame = yc.read(save("d.txt", export(["Sex"], [("Male", 20, 9000)], *query))).to_frame()
    assert frame[["cause", "year"]].to_numpy().tolist() == [["C25.0, C25.1, C25.9", 2020]]


@needs_shared
@expecting(
    "Rows with few or no deaths", "The population of 270 cells", ".*partial years are left out"
)
def test_real_exports():
    frame = yc.read(next(DOWNLOADS.glob("wonder_cause_by_race/*"))).to_frame()
    assert (frame.deaths.sum(), len(frame)) == (1700, 2 * 2 * 11 * 9)
    assert frame.query("sex == 'female' and age == 25 and year == 1970").exposure.isna().all()
    frame = yc.read(DOWNLOADS / "wonder_provisional/ageLocation.csv").to_frame()
    assert frame.deaths.sum() == 21_984_633
    for path in DOWNLOADS.glob("wonder_two_periods/*"):
        assert yc.read(path).to_frame().query("year == 2019").deaths.sum() == 45_877
