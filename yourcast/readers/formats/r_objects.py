"""R's .RData and .rds files: what R YourCast's ``yourprep`` returns, or one data frame."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from yourcast.extras import require
from yourcast.messages import YourcastError, listing
from yourcast.readers.format import FileType, Reading
from yourcast.readers.formats import csid
from yourcast.tidying.table import RawTable

DEFAULT_INDEX_CODE = "ggggaa"


def recognises(content: bytes) -> bool:
    return re.match(rb"RD[AX][23]\n|X\n\0\0\0[\2\3]", content) is not None


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    objects = _objects(content, name)
    prepared = [key for key, x in objects.items() if isinstance(x, Mapping) and "data" in x]
    usable = prepared or [key for key, x in objects.items() if isinstance(x, pd.DataFrame)]
    if len(usable) != 1:
        raise YourcastError(
            f"{name} holds {listing(usable or objects) or 'nothing'}.\n"
            "Save one data frame, or one result of yourprep(), in a file of its own."
        )
    chosen = objects[usable[0]]
    if not prepared:
        return [RawTable.of(chosen.reset_index(drop=True), name)]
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
            objects = rdata.conversion.convert(parsed, default_encoding="utf-8")
        except Exception:  # The library has no error of its own for a damaged file.
            raise YourcastError(f"{name} is a damaged R file.\nSave it again in R.") from None
    return {str(key): value for key, value in objects.items()} if saved else {"one object": objects}


def _frame(matrix: Any) -> pd.DataFrame:
    frame = matrix.to_pandas() if hasattr(matrix, "to_pandas") else matrix
    return pd.DataFrame(frame).rename(columns=str)


def _optional(matrix: Any) -> pd.DataFrame | None:
    if matrix is None or np.size(matrix) < 2:
        return None
    # A matrix of text comes without its shape: first the codes, then the names.
    return _frame(np.reshape(matrix, (-1, 2), order="F") if np.ndim(matrix) == 1 else matrix)


FORMAT = FileType(recognises, read)
