"""Writing a fit to a file. docs/saving.md describes the format."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from yourcast.data.panel import Panel, graph_of
from yourcast.results.files.archive import write_archive
from yourcast.results.files.whole_file import explained_writing, whole_file

if TYPE_CHECKING:
    from yourcast.results.fit import Fit


def save(fit: "Fit", path: Path) -> None:
    with explained_writing(path), whole_file(path) as file:
        write_archive(file, "fit", content_of(fit))


def content_of(fit: "Fit", blocks: Sequence[str] = ()) -> dict[str, object]:
    """With ``blocks``, the surfaces are left in the kept blocks of these names."""
    content = {field.name.lstrip("_"): getattr(fit, field.name) for field in fields(fit)}
    content["panel"] = _panel(fit._panel)
    return (content | {"surfaces": (), "blocks": blocks}) if blocks else content


def _panel(panel: Panel) -> dict[str, object]:
    # Not through to_frame, which would sort millions of rows and spell out their labels.
    columns = {name: _column(values) for name, values in panel._frame.items()}
    return {"columns": columns, "graph": graph_of(panel)}


def _column(values: pd.Series) -> object:
    if values.dtype.kind == "f":
        return values.to_numpy()
    if values.dtype.kind in "iu":
        return values.to_numpy(np.result_type(*map(np.min_scalar_type, values.agg(["min", "max"]))))
    text = values.astype("category").cat
    return {"codes": text.codes.to_numpy(), "labels": [str(label) for label in text.categories]}
