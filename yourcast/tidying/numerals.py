"""Numbers as people write them."""

from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Mask
from yourcast.messages import YourcastError

Decimal: TypeAlias = Literal[".", ","]

R_INTEGER_NA = -(2**31)
DASHES = ("-", "–", "—", "--")
MISSING = (
    r"|#?n[/.]?a\.?|nan|null|none|\.{1,3}|…|:( ?[a-z]{1,3})?|[-–—]{1,2}|\*+|x|\[[a-z]\]"
    r"|[<≤]=? ?\d+|1 ?[-–] ?[2-9]"
    r"|suppressed|unreliable|missing|unknown|confidential|not (applicable|available)"
)
_FLAG = r"(?<=\d)(\s*([*†‡]+|\([A-Za-z ]+\)|\[[A-Za-z ]+\])|\s+[bcdefnprsuz]{1,3}|[pr])$"
_SPACES_AND_APOSTROPHES = r"(?<=\d)[\s\u00a0\u202f'’](?=\d{3}(?:\D|$))"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_DECIMAL_COMMA = r"[-+−]?(\d+|\d{1,3}([.\s'’]\d{3})+),\d+([eE][-+]?\d+)?|[-+]?\d{1,3}(\.\d{3}){2,}"
_DECIMAL_POINT = r"[-+−]?(\d*|\d{1,3}([,\s'’]\d{3})+)\.\d+([eE][-+]?\d+)?|[-+]?\d{1,3}(,\d{3}){2,}"


def parse(given: pd.Series, decimal: Decimal) -> tuple[Floats, Mask]:
    """The values as floats, and those that are neither numbers nor marks of a missing one."""
    if pd.api.types.is_numeric_dtype(given):
        values = given.to_numpy(dtype=float, na_value=np.nan)
        if (from_r := values == R_INTEGER_NA).any():
            values = np.where(from_r, np.nan, values)
        return values, np.isinf(values)
    codes, distinct = pd.factorize(given)
    entries = pd.Series([*distinct, ""], dtype=object)
    typed = np.array([not isinstance(entry, Real) for entry in entries])
    text = entries[typed].astype(str).str.strip()
    plain = text if decimal == "." else text.str.replace(".", "?").str.replace(",", ".")
    read = pd.to_numeric(plain, errors="coerce").astype(float)
    dressed = text[read.isna()]
    read[dressed.index] = pd.to_numeric(_undressed(dressed, decimal), errors="coerce").astype(float)
    values = np.empty(len(entries))
    values[typed], values[~typed] = read, entries[~typed]
    unreadable = ~np.isfinite(values)
    unreadable[dressed.index[dressed.str.lower().str.fullmatch(MISSING)]] = False
    return values[codes], unreadable[codes]


def decimal_mark(frame: pd.DataFrame, usual: str, name: str, unit: str) -> Decimal:
    """The mark that a table's own numbers imply. 1,234 and 1.234 alone imply nothing.

    ``usual`` holds the marks that need no evidence: "." if 1.234 is taken at face value.
    """
    columns = [_texts(frame[c]) for c in frame if not pd.api.types.is_numeric_dtype(frame[c])]
    if not sum(map(len, columns)):
        return "."
    text = pd.concat(columns)
    either = text.str.fullmatch(_EITHER_WAY)
    sample = text[~either & text.str.contains("[.,]")].iloc[:20_000]
    with_comma = sample.str.fullmatch(_DECIMAL_COMMA).sum()
    with_point = sample.str.fullmatch(_DECIMAL_POINT).sum()
    if with_comma or with_point:
        return "," if with_comma > with_point else "."
    for column in columns:
        # Decimals are padded with zeros in every row or in none, so 1.230 beside 57 is 1230.
        padded = column[column.str.fullmatch(_EITHER_WAY) & column.str.endswith("0")]
        short, long = (column.str.fullmatch(p).any() for p in (r"[1-9]\d{0,2}", r"\d{4,}"))
        if len(padded) and short and not long:
            return "," if "." in padded.iloc[0] else "."
    doubtful = text[either & ~text.str[-4:-3].isin(list(usual))]
    if len(doubtful):
        raise YourcastError(
            f"{name}: '{doubtful.iloc[0]}' ({unit} {doubtful.index[0]}) could have a decimal mark "
            "or a thousands separator.\nSave the file with commas between columns, decimal points "
            "and no thousands separators."
        )
    return "."


def _texts(column: pd.Series) -> pd.Series:
    distinct = column.dropna().drop_duplicates()
    is_text = np.array([isinstance(entry, str) for entry in distinct], dtype=bool)
    return distinct[is_text].astype(str).str.strip()


def _undressed(text: pd.Series, decimal: str) -> pd.Series:
    """Numbers as Python spells them. Misplaced separators are left in, and so are refused."""
    thousands = "," if decimal == "." else "."
    text = text.str.translate(_FULL_WIDTH).str.replace(r"^(?:'|=\")(.*?)\"?$", r"\1", regex=True)
    text = text.str.replace(_FLAG, "", regex=True).str.replace("\u2212", "-")
    text = text.str.replace(_SPACES_AND_APOSTROPHES, "", regex=True)
    groups = rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}}(\{decimal}\d*)?"
    text = text.mask(text.str.fullmatch(groups), text.str.replace(thousands, ""))
    return text if decimal == "." else text.str.replace(".", "?").str.replace(",", ".")
