import pytest

import yourcast as yc
from tests.helpers import SHARED, needs_shared


@pytest.mark.parametrize(
    ("areas", "ages", "digits"),
    [
        (["2450"], [0, 1, 2, 98, 99, 100], 3),
        (["2450", "4050"], [90, 95, 100, 105], 3),
        (["2450", "2451"], [0, 5, 10], 2),
        (["2450", "2451"], [0, 45, 95], 2),
    ],
)
def test_the_digits_of_the_age_are_found_without_names(save, areas, ages, digits):
    for area in areas:
        for age in ages:
            save(f"r/csid{area}{age:0{digits}}.txt", [["allc3", "popu3"], [2000, age, 900.5]], " ")
    frame = yc.read("r").to_frame()
    expected = [[area, age, age, 900.5] for area in areas for age in ages]
    assert frame[["area", "age", "deaths", "exposure"]].to_numpy().tolist() == expected


@needs_shared
def test_real_files_with_three_digits():
    frame = yc.read(SHARED / "data/downloads/csid_three_digit_ages").to_frame()
    assert set(frame.area) == {"2450"}
    assert frame.query("year == 2000 and age in (0, 100)").mallcauses.tolist() == [0.00642, 1]
