"""Age groups that differ between years or areas."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import assert_same, clean, said, summed
from tests.helpers import expecting

FINE = [0, 1, *range(5, 100, 5)]
COARSE = {
    "open at 85": [0, 1, *range(5, 90, 5)],
    "no infants": list(range(0, 100, 5)),
    "ten years": [0, 1, *range(5, 80, 10)],
}


def labelled(frame):
    ages = sorted(set(frame.age))
    labels = [f"{a}-{b - 1}" for a, b in pairwise(ages)] + [f"{ages[-1]}+"]
    return frame.assign(age=frame.age.map(dict(zip(ages, labels, strict=True))))


@pytest.mark.parametrize("write", [labelled, pd.DataFrame], ids=["labels", "lower bounds"])
@pytest.mark.parametrize("rows", ["year < 2002 and area == 'B'", "year == 2001", "area == 'B'"])
@pytest.mark.parametrize("layout", COARSE)
def test_layouts_are_merged_to_the_common_groups(layout, rows, write):
    fine = clean(["A", "B"], ages=FINE)
    mixed = [fine.query(f"not ({rows})"), summed(fine.query(rows), COARSE[layout])]
    with pytest.warns(yc.YourcastWarning, match="merged to the common groups .* B, 200"):
        panel = yc.Panel(pd.concat(map(write, mixed)))
    assert_same(panel, summed(fine, COARSE[layout]))


@expecting("Age layouts differ")
def test_real_exposure_tells_an_open_group_from_lost_rows():
    danish = yc.denmark(5).to_frame()
    early, late = danish.query("year < 1990"), danish.query("year >= 1990")
    bounds = range(0, 90, 5)
    assert_same(yc.read(pd.concat([summed(early, bounds), late])), summed(danish, bounds))
    lost = pd.concat([early.query("age < 90"), late])
    assert_same(yc.read(lost), lost)


@pytest.mark.parametrize("rows", ["area == 'B' and age > 80", "area == 'B' and age == 5"])
def test_an_area_that_lacks_some_ages_is_not_taken_for_wider_groups(rows):
    ragged = clean(["A", "B"], ages=FINE).query(f"not ({rows})")
    assert_same(yc.read(ragged), ragged)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.7])
def test_rows_lost_at_random_merge_nothing(share):
    sparse = yc.denmark().to_frame().sample(frac=1 - share, random_state=1)
    assert_same(yc.read(sparse), sparse)


@expecting("Age layouts differ", "Deaths are unknown in 2 merged cells")
def test_a_merged_group_is_unknown_if_a_part_is():
    fine = clean(["A", "B"]).assign(deaths=lambda f: f.deaths.mask((f.age == 1) & (f.year == 2000)))
    mixed = [fine.query("area == 'A'"), summed(fine.query("area == 'B'"), [0, 5, 10, 15])]
    panel = yc.read(pd.concat(map(labelled, mixed)))
    unknown = panel.to_frame().query("deaths.isna()")
    assert unknown[["area", "age", "year"]].drop_duplicates().to_numpy().tolist() == [
        ["A", 0, 2000]
    ]
    assert "unknown in 2 merged cells" in said(panel)


@expecting("Age layouts differ")
def test_a_selection_gets_the_finer_groups_back():
    fine = clean(["A", "B"], ages=FINE)
    mixed = [fine.query("area == 'A'"), summed(fine.query("area == 'B'"), COARSE["ten years"])]
    chosen = yc.read(pd.concat(map(labelled, mixed))).select(areas="A", ages=(1, 90))
    assert_same(chosen, fine.query("area == 'A' and 1 <= age <= 90"))
    assert "merged" not in said(chosen)


@expecting("Age layouts differ")
def test_a_wide_group_stands_in_for_parts_that_are_not_given():
    fine = clean(sexes=["male"], ages=[80, 85, 90])
    oldest = summed(fine.query("age >= 85"), [85]).assign(age="85+")
    parts = labelled(
        fine.assign(deaths=np.where((fine.year == 2000) & (fine.age > 80), np.nan, fine.deaths))
    )
    assert_same(yc.read(pd.concat([parts, oldest])), summed(fine, [80, 85]))


def test_ages_that_no_row_covers_are_pointed_out():
    with pytest.warns(yc.YourcastWarning, match="No row covers these ages.*: 5-9"):
        yc.read(labelled(clean()).query("age != '5-9'"))
