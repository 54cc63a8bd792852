"""R's .RData and .rds files: data frames, matrices, or what R YourCast's ``yourprep`` returns."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from yourcast.extras import require
from yourcast.messages import Remedy, YourcastError, doubt, listing
from yourcast.readers.format import FileType, Reading, wanted_among
from yourcast.readers.formats import csid
from yourcast.readers.text import stem_of
from yourcast.tidying.table import RawTable

DEFAULT_INDEX_CODE = "ggggaa"


def recognises(content: bytes) -> bool:
    return re.match(rb"RD[AX][23]\n|X\n\0\0\0[\2\3]", content) is not None


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    objects = _objects(content, name)
    objects = {key: objects[key] for key in wanted_among(objects, name, reading)} or objects
    prepared = [key for key, x in objects.items() if isinstance(x, Mapping) and "data" in x]
    frames = {key: _frame(x) for key, x in objects.items() if len(getattr(x, "shape", ())) == 2}
    if len(prepared) > 1:
        remedies = (Remedy(f"To read '{key}'", sheets=key) for key in prepared)
        raise doubt(f"{name} holds several results of yourprep()", *remedies)
    if not prepared and not frames:
        problem = f"{name} holds {listing(objects) or 'nothing'}"
        raise YourcastError(f"{problem}.\nSave a data frame, a matrix or a result of yourprep().")
    if not prepared:
        tables = {
            k: RawTable.of(x, name if len(objects) == 1 else f"Sheet '{k}'")
            for k, x in frames.items()
        }
        return [replace(table, caption=key, file=stem_of(name)) for key, table in tables.items()]
    chosen = objects[prepared[0]]
    code = str(np.ravel(chosen.get("index.code", DEFAULT_INDEX_CODE))[0]).lower().replace("t", "")
    data = chosen["data"]
    if not isinstance(data, Mapping) or not data or any(len(key) != len(code) for key in data):
        raise YourcastError(
            f"{name}: the cross sections are not named as the index code '{code}' says.\n"
            "Make the object again with yourprep()."
        )

    def digits(key: str, letter: str) -> str:
        return "".join(digit for digit, role in zip(key, code, strict=True) if role == letter)

    sections = {(digits(key, "g") or "all", digits(key, "a")): _frame(x) for key, x in data.items()}
    names, links = (chosen.get(key) for key in ("G.names", "proximity"))
    links = chosen.get("adjacency") if links is None else links
    return csid.assembled(sections, _optional(names), _optional(links), name, reading)


def _objects(content: bytes, name: str) -> dict[str, Any]:
    rdata = require("rdata", "Reading R's files")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About classes that it reads as plain lists.
        try:
            saved = content.startswith(b"RD")
            parsed = rdata.parser.parse_data(content, extension=".rda" if saved else ".rds")
            classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates}
            objects = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
        except Exception:  # The library has no error of its own for a damaged file.
            raise YourcastError(f"{name} is a damaged R file.\nSave it again in R.") from None
    return (
        {str(key): value for key, value in objects.items()} if saved else {stem_of(name): objects}
    )


def _dates(days: Any, _: object) -> Any:
    return pd.to_datetime(np.asarray(days, dtype=float), unit="D")


def _frame(matrix: Any) -> pd.DataFrame:
    frame = matrix.to_pandas() if hasattr(matrix, "to_pandas") else matrix
    return pd.DataFrame(frame).rename(columns=str)


def _optional(matrix: Any) -> pd.DataFrame | None:
    if matrix is None or np.size(matrix) < 2:
        return None
    # A matrix of text comes without its shape: first the codes, then the names.
    return _frame(np.reshape(matrix, (-1, 2), order="F") if np.ndim(matrix) == 1 else matrix)


FORMAT = FileType(recognises, read)
