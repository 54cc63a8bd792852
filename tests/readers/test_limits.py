import bz2
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import clean
from yourcast.data import limits
from yourcast.readers.formats import delimited


@pytest.mark.parametrize("typed", [19870, 2901, 198])
def test_a_mistyped_year_is_named(typed):
    table = clean()
    table.loc[7, "year"] = typed
    with pytest.raises(yc.YourcastError, match=rf"year is {typed}, far from the others \(row 7\)"):
        yc.Panel(table)


def test_a_vast_sparse_grid_is_refused():
    rows = np.arange(3000)
    table = pd.DataFrame({"area": rows, "age": rows % 150, "year": 1500 + rows % 499, "deaths": 1})
    with pytest.raises(yc.YourcastError, match="3,000 areas, 150 ages and 499 years"):
        yc.Panel(table)


@pytest.mark.parametrize("packing", ["gzip", "bzip2", "zip"])
def test_a_file_that_unpacks_out_of_all_proportion_is_refused(packing, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "HARMLESS_BYTES", 10_000)
    content, path = bytes(500_000), tmp_path / "d"
    if packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("[Content_Types].xml", content)
    else:
        path.write_bytes({"gzip": gzip, "bzip2": bz2}[packing].compress(content))
    with pytest.raises(yc.YourcastError, match="too large.*when unpacked"):
        yc.read(path)


@pytest.mark.parametrize(("stray", "message"), [(None, None), ("x", "more than 2,000 columns")])
def test_a_sheet_is_as_large_as_its_values(stray, message, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["age", "year", "deaths"])
    book.active.append([0, 2000, 5])
    book.active.cell(20_000, 16_384, stray).number_format = "0.0"
    book.save(tmp_path / "d.xlsx")
    if message:
        with pytest.raises(yc.YourcastError, match=message):
            yc.read(tmp_path / "d.xlsx")
    else:
        assert yc.read(tmp_path / "d.xlsx").to_frame().deaths.tolist() == [5]


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ("MOST_BYTES", "d.csv"),
        ("MOST_ROWS", "d.csv"),
        ("MOST_COLUMNS", "d.csv"),
        ("MOST_ROWS", "d.parquet"),
        ("MOST_SHEET_CELLS", "d.xlsx"),
    ],
)
def test_each_limit_is_applied(limit, name, tmp_path, monkeypatch):
    writer = {"csv": "to_csv", "parquet": "to_parquet", "xlsx": "to_excel"}[name[2:]]
    getattr(clean(), writer)(tmp_path / name)
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(yc.YourcastError, match="too large: it has more than 5 "):
        yc.read(tmp_path / name)


def test_a_file_read_in_pieces_is_the_same(tmp_path, monkeypatch):
    rows = [f"0101,{age},{year},{age + 1},1000.5" for age in range(4) for year in range(2000, 2004)]
    rows[9:11] = ["", rows[9].replace(",3,", ",Unreliable,"), rows[10].replace(",3,", ',"1,234",')]
    (tmp_path / "d.csv").write_text("\n".join(["area,age,year,deaths,exposure", *rows]))
    whole = yc.read(tmp_path / "d.csv").to_frame()
    monkeypatch.setattr(delimited, "ROWS_AT_A_TIME", 3)
    assert yc.read(tmp_path / "d.csv").to_frame().equals(whole)
    assert whole["deaths"].fillna(-1).tolist()[8:13] == [3, -1, 1234, 3, 4]
