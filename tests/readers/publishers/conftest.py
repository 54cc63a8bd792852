"""Each test here runs in an empty folder, and may save its files in each of several ways."""

import csv
import io
from pathlib import Path

import pandas as pd
import pytest

# The encoding, the separator, the letter case of the header, and how pandas stores text.
WAYS = {
    "as published": ("utf-8", None, str, "pyarrow"),
    "without pyarrow": ("utf-8", None, str, "python"),
    "semicolons": ("utf-16", ";", str.upper, "pyarrow"),
    "commas": ("utf-8-sig", ",", str.lower, "python"),
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=WAYS)
def save(request):
    encoding, separator, case, storage = WAYS[request.param]

    def saved(name, rows, published=",", title=None):
        text = io.StringIO()
        if title:
            text.write(f"{title}\n\n")
        writer = csv.writer(text, delimiter=separator or published)
        writer.writerows([map(case, rows[0]), *rows[1:]])
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text.getvalue().encode(encoding))
        return name

    with pd.option_context("mode.string_storage", storage):
        yield saved
