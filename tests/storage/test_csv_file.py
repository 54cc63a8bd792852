import numpy as np
import pandas as pd

from yourcast.storage import csv_file


def test_the_file_is_what_pandas_would_write(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_file, "ROWS_AT_ONCE", 2)
    table = pd.DataFrame(
        {
            "area": ["Henan", 'a "b", c', "Henan"],
            "sex": "%s",
            "age": [0, 5, 10],
            "x": [np.nan, 1e-7, 1 / 3],
        }
    )
    csv_file.write_csv(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == table.to_csv(
        index=False, float_format="%.12g", lineterminator="\n"
    )
