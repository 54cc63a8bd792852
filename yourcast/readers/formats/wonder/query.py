"""What the notes under an export say of the query that made it."""

import re
from collections import Counter

from yourcast.tidying.table import RawTable

# The filters that say what a file holds when it is not grouped by them.
_FILTERS = {
    "area": r"(?:Residence )?States?: ([^;]+?) \(\d+\)",
    "sex": r"(?:Sex|Gender): (Female|Male)",
    "cause": r"(?:UCD - |MCD - )?ICD-\d+ (?:Codes|113 Cause List): (.+)",
    "year": r"Year(?:/Month)?: (\d{4}(?: \([^;]*\))?)",
}
_LINE_WIDTH = 128


def parameters(table: RawTable) -> list[str]:
    """The notes, with the lines that WONDER has wrapped joined again."""
    lines: list[str] = []
    for _, line in table.footer:
        if lines and len(lines[-1]) > _LINE_WIDTH / 2 and not re.match(r"---|[^:;()]+:", line):
            lines[-1] += f" {line}"
        else:
            lines.append(line)
    return lines


def filters(lines: list[str]) -> dict[str, str]:
    """The area, sex, cause or year that the query was limited to."""
    found = {}
    for name, pattern in _FILTERS.items():
        said = next(filter(None, (re.fullmatch(pattern, line, re.I) for line in lines)), None)
        if said and not re.match(r"all\b", said[1], re.I):
            found[name] = _cause(said[1]) if name == "cause" else said[1]
    return found


def hides_rows(lines: list[str]) -> bool:
    return any(re.match("Show (Zero Values|Suppressed): False", line, re.I) for line in lines)


def partial_years(lines: list[str]) -> set[str]:
    """The years of which the query asks for only some months, as in "Jan., 2020"."""
    asked = " ".join(line for line in lines if line.lower().startswith("year/month:"))
    months = Counter(re.findall(r"\b[a-z]{3}\.?, (\d{4})", asked, re.I))
    return {year for year, count in months.items() if count < 12}


def _cause(listed: str) -> str:
    """One code goes by its name, and a long list by its codes."""
    if lone := re.fullmatch(r"[A-Z]\d[\w.-]* \(([^;]+)\)", listed, re.I):
        return lone[1]
    codes = re.findall(r"(?:^|; )(\*?[A-Z]?\d[\w.*-]*) \(", listed, re.I)
    return ", ".join(codes) if codes and len(listed) > _LINE_WIDTH else listed
