import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import assert_same, clean, summed

TABLE = clean(["A", "B", "C"])
KEYS = list(TABLE.columns[:5])
LINKS = pd.DataFrame({"area": ["A", "A", "B"], "neighbour": ["B", "C", "C"], "weight": [1, 2, 3]})
PANEL = yc.Panel(TABLE, LINKS)


def test_selecting():
    chosen = PANEL.select(areas=["A", "C"], sexes="M", ages=(1, 10), years=(2002, None))
    rows = "area != 'B' and sex == 'male' and 1 <= age <= 10 and year >= 2002"
    assert_same(chosen, TABLE.query(rows))
    assert chosen.neighbours.to_numpy().tolist() == [["A", "C", 2]]
    assert PANEL.select(years=range(2000, 2004, 2)).years == (2000, 2002)
    assert_same(PANEL, TABLE)


@pytest.mark.parametrize(("ages", "bounds"), [(5, [0, 5, 10, 15]), ([0, 1, 10, 85], [0, 1, 10])])
def test_regrouping(ages, bounds):
    assert_same(PANEL.regroup(ages), summed(TABLE, bounds))


def test_covariates_are_averaged_by_exposure_and_text_is_kept_where_it_agrees():
    table = TABLE.assign(
        gdp=TABLE.year / 7, smoking=TABLE.age, note="a", born=TABLE.age.map("c{}".format)
    )
    first = yc.Panel(table).regroup(5).to_frame().iloc[0]
    parts = table.query("area == 'A' and sex == 'female' and year == 2000 and age < 5")
    assert first.smoking == pytest.approx(np.average(parts.age, weights=parts.exposure))
    assert (first.gdp, first.note, pd.isna(first.born)) == (2000 / 7, "a", True)


def test_merged_areas_add_up_and_keep_their_neighbours():
    merged = PANEL.merge(areas={"AB": ["A", "B"]}, sexes={"all": ["female", "male"]})
    expected = TABLE.replace({"area": {"A": "AB", "B": "AB"}}).assign(sex="all")
    assert_same(merged, expected.groupby(KEYS, as_index=False).sum())
    assert merged.neighbours.to_numpy().tolist() == [["AB", "C", 3]]


def test_a_sum_is_unknown_where_a_part_has_no_row():
    with pytest.warns(yc.YourcastWarning, match="unknown in 10 merged cells"):
        merged = yc.Panel(TABLE.query("area != 'B' or year > 2000")).merge(areas={"AB": ["A", "B"]})
    assert set(merged.to_frame().query("deaths.isna()").year) == {2000}


def test_merged_causes_share_exposure_and_do_not_miss_one_that_cannot_occur():
    cervix = TABLE.query("sex == 'female'").assign(cause="cervix", deaths=1.0)
    panel = yc.Panel(pd.concat([TABLE.assign(cause="lung"), cervix]))
    expected = TABLE.assign(cause="cancer", deaths=TABLE.deaths + (TABLE.sex == "female"))
    assert_same(panel.merge(causes={"cancer": ["lung", "cervix"]}), expected)
    unlike = yc.Panel(pd.concat([TABLE.assign(cause="lung"), cervix.assign(exposure=9.0)]))
    with pytest.raises(yc.YourcastError, match="differ in exposure"):
        unlike.merge(causes={"cancer": ["lung", "cervix"]})
    with pytest.raises(yc.YourcastError, match="count deaths twice"):
        yc.Panel(pd.concat([TABLE, cervix])).merge(causes={"more": ["all", "cervix"]})


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("select", {"sexes": "mael"}, "no sex 'mael'. Did you mean 'male'"),
        ("select", {"ages": 5}, "a first and a last age"),
        ("select", {"years": (1900, 1910)}, "leaves no rows"),
        ("regroup", {"ages": [0, 7]}, "No age group starts at 7"),
        ("regroup", {"ages": [5, 10]}, "leave out age 0"),
        ("merge", {"areas": {"C": ["A", "B"]}}, "in the data already"),
        ("merge", {"areas": {"Total": ["A", "B"]}}, "left out as a total"),
        ("merge", {"areas": ["A", "B"]}, "from new names to lists"),
    ],
)
def test_mistakes_are_named(method, arguments, message):
    with pytest.raises(yc.YourcastError, match=message):
        getattr(PANEL, method)(**arguments)
