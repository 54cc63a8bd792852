import numpy as np
import openpyxl
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import small_panel
from yourcast.storage import csv_file, export, spooling

NAMES = {"Simland 1": "=1+1", "Simland 2": '#N/A, "Å"', "Simland 3": "0101"}


@pytest.fixture(scope="module")
def fit():
    frame = small_panel(areas=3, causes=2, ages=[50, 60], since=1999, to=2006, missing=0).to_frame()
    late = (frame["area"] == "Simland 2") & (frame["year"] < 2001)
    return yc.RandomWalk().fit(yc.Panel(frame[~late].replace({"area": NAMES})))


def test_csv_is_what_pandas_would_write(fit, tmp_path):
    fit.export(tmp_path / "t.CSV")
    expected = fit.forecast().to_csv(index=False, float_format="%.12g", lineterminator="\n")
    assert (tmp_path / "t.CSV").read_text("utf-8") == expected
    assert len(list(tmp_path.iterdir())) == 1


def test_numbers_are_spelled_as_python_spells_them():
    rng = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-40, 40)
    edges = [1, 1 - 1e-16, 1 - 4.9e-13, 1 - 5e-13, 1 - 1e-12, 1 + 3e-16, 1 + 5e-12, 1.5, 1.0001]
    values = np.concatenate(
        [
            [0, np.inf, 5e-324, 1.7e308],
            np.outer(powers, edges).ravel(),
            np.outer(powers, rng.random(200)).ravel(),
            rng.integers(10**11, 10**12, 2000) + 0.5,
            rng.integers(0, 10**6, 9000) / 10.0 ** rng.integers(-8, 12, 9000),
        ]
    )
    found = csv_file.lines([b"x"], 0, np.column_stack([values, -values, values + np.nan]))
    assert found.decode().splitlines() == [f"x,{x:.12g},{-x:.12g}," for x in values]


def test_parquet_holds_the_table_exactly(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(spooling, "BYTES_PER_ROW_GROUP", 7000)
    fit.export(tmp_path / "t.parquet")
    found = pd.read_parquet(tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(found, fit.forecast(), check_exact=True)


def test_excel_keeps_labels_as_text_and_goes_on_to_more_sheets(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "ROWS_PER_SHEET", 40)
    fit.export(tmp_path / "t.xlsx")
    book, table = openpyxl.load_workbook(tmp_path / "t.xlsx"), fit.forecast()
    assert book.sheetnames == ["forecast", "forecast 2", "forecast 3", "summary"]
    rows = [row for sheet in book.worksheets[:-1] for row in sheet.iter_rows(min_row=2)]
    assert [(row[0].value, row[0].data_type) for row in rows] == [(a, "s") for a in table["area"]]
    numbers = np.array([[cell.value for cell in row[3:]] for row in rows], dtype=float)
    np.testing.assert_allclose(numbers, table.iloc[:, 3:], rtol=1e-14)


def test_xarray_has_every_row_and_blanks_elsewhere(fit):
    cube, table = fit.to_xarray(), fit.forecast()
    assert dict(cube.sizes) == {"area": 3, "sex": 1, "cause": 2, "age": 2, "year": 8}
    found = cube.to_dataframe().dropna(subset="log_rate").reset_index()
    pd.testing.assert_frame_equal(found, table, check_exact=True)


@pytest.mark.parametrize(
    ("name", "message"), [("t.txt", "End it in"), ("no/t.csv", "Cannot write")]
)
def test_a_bad_path_is_explained(fit, tmp_path, name, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit.export(tmp_path / name)
