"""Writing a fit to a file, for `loading` to open. docs/saving.md describes the format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from yourcast.panel import Panel, data_of, shapes_of
from yourcast.results.fit_results import FitResults
from yourcast.storage.archive import write_archive
from yourcast.storage.paths import explained_writing, whole_file


def save(fit: FitResults, path: Path) -> None:
    with explained_writing(path), whole_file(path) as file:
        write_archive(file, "fit", content_of(fit))


def content_of(fit: FitResults, blocks: Sequence[str] = ()) -> dict[str, object]:
    """With ``blocks``, the surfaces are left in the kept blocks of these names."""
    content = dict(vars(fit))
    content["panel"] = _encoded(fit.panel)
    return (content | {"surfaces": (), "blocks": blocks}) if blocks else content


def _encoded(panel: Panel) -> dict[str, object]:
    data, shapes = data_of(panel), shapes_of(panel)
    # Not through to_frame, which would sort millions of rows and spell out their labels.
    columns = {name: _column(values) for name, values in data.frame.items()}
    encoded = {"columns": columns, "graph": data.graph, "meaning": vars(data.meaning)}
    return encoded | ({"shapes": vars(shapes)} if shapes else {})


def _column(values: pd.Series) -> object:
    if values.dtype.kind == "f":
        return values.to_numpy()
    if values.dtype.kind in "iu":
        return values.to_numpy(np.result_type(*map(np.min_scalar_type, values.agg(["min", "max"]))))
    text = values.astype("category").cat
    return {"codes": text.codes.to_numpy(), "labels": [str(label) for label in text.categories]}
