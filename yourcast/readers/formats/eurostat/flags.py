"""The letters that qualify Eurostat's numbers, after each one or in columns of their own."""

import re

import numpy as np

from yourcast.tidying.table import RawTable

COLUMNS = ("obs flag", "obs status", "conf status", "flag and footnotes", "flag", "flags")
# The confidentiality status follows the other flags, as in ": @C" or "12 p|N".
_FLAGGED = re.compile(r"(:|.*\d) ?\(?([a-z]{0,6} ?(?:[@|] ?[a-z])?)\)?", re.I)
_CONFIDENTIAL = "confidential"
_MEANINGS = {
    "b": "break in time series",
    "c": _CONFIDENTIAL,
    "d": "definition differs",
    "e": "estimated",
    "f": "forecast",
    "i": "imputed",
    "p": "provisional",
    "u": "low reliability",
}


def without_flags(table: RawTable) -> RawTable:
    """The column ``value`` with numbers alone. A confidential one is unknown, whatever it says."""
    codes, texts = table.distinct("value")
    found = [_FLAGGED.fullmatch(text) for text in texts]
    values = table.frame["value"].to_numpy(dtype=object, copy=True)
    flagged = np.array([bool(match and match[2]) for match in found])[codes]
    values[flagged] = np.array([match and match[1] for match in found])[codes[flagged]]
    flags = [(codes, [match[2] if match else "" for match in found])]
    flags += [table.distinct(name) for name in COLUMNS if name in table.frame]
    rows = {
        meaning: np.any([np.array([_says(t, letter) for t in ts])[cs] for cs, ts in flags], axis=0)
        for letter, meaning in _MEANINGS.items()
    }
    values[rows[_CONFIDENTIAL]] = np.nan
    table = table.with_frame(table.frame.assign(value=values))
    if hidden := rows.pop(_CONFIDENTIAL).sum():
        table = table.noting("confidential cells are unknown, not zero", [f"{hidden:,} in all"])
    counts = [f"{meaning} in {marked.sum():,}" for meaning, marked in rows.items() if marked.any()]
    return table.noting("flagged cells are used as they are", counts) if counts else table


def _says(flags: str, letter: str) -> bool:
    """Flags come as letters, as words, or as both with a colon between them."""
    flags = flags.lower().partition(":")[0]
    is_letters = re.fullmatch(r"[a-z]{0,6} ?([@|] ?[a-z])?", flags)
    return letter in flags.replace("|p", "") if is_letters else _MEANINGS[letter] in flags
