"""Columns that mix text and numbers, which pyarrow cannot hold."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import yourcast as yc


@pytest.mark.parametrize("storage", ["pyarrow", "python"])
@pytest.mark.parametrize(
    ("first", "deaths"),
    [
        ([None, "(years)", "(number)", "(persons)"], [7]),
        ([2000, 0, "..", 900], [np.nan, 7]),
        ([2000, "0", "5", "900"], [5, 7]),
    ],
)
def test_text_in_the_first_row_of_a_sheet(storage, first, deaths):
    book = openpyxl.Workbook()
    for row in [["year", "age", "deaths", "exposure"], first, [2001, 0, 7, 900]]:
        book.active.append(row)
    book.save("d.xlsx")
    with pd.option_context("mode.string_storage", storage):
        np.testing.assert_array_equal(yc.read("d.xlsx").to_frame().deaths, deaths)
