"""The US Census Bureau's county adjacency file, in its old and new layouts."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from yourcast.data.graph import ENDS
from yourcast.data.labels import as_text, words
from yourcast.messages import YourcastError
from yourcast.readers.format import NeighbourFile, Reading
from yourcast.readers.published import code
from yourcast.readers.text import opening, read_bytes, read_text
from yourcast.tidying.headers import column_meaning
from yourcast.tidying.table import RawTable

# A county with its state and its code, and then a neighbour likewise. The group is the separator.
_LINK = re.compile(r', [a-z]{2}"? *([\t|,;]) *"?\d{4,5}"? *\1.*, [a-z]{2}"? *\1 *"?\d{4,5}\b', re.I)
_CODE = re.compile(r"\d{4,5}")
_LONGEST_LINE = 1000


def recognises(path: Path) -> bool:
    text = opening(read_bytes(path))
    weighted = "weight" in map(column_meaning, words(text.partition("\n")[0]).split())
    return _LINK.search(text) is not None and not weighted


def read(path: Path, areas: Sequence[str], reading: Reading) -> RawTable:
    """The links between counties as the data know them, by code or by name."""
    text, notes = read_text(path)
    links, names = _coded_links(text, path)
    counties = {key: names.get(key, key) for link in links for key in link}
    own = {words(code(area)): area for area in areas}
    labels = {key: own.get(key) or own.get(words(name), name) for key, name in counties.items()}
    ends = [(labels[county], labels[other]) for county, other in links if county != other]
    table = RawTable(pd.DataFrame(ends, columns=ENDS, dtype=object), path.name, None, notes=notes)
    listed = set(map(words, [*counties, *counties.values()]))
    absent = [area for key, area in own.items() if key not in listed]
    text = "these areas are not among its counties' names or codes, and so have no neighbours"
    return table.noting_any(text, absent, serious=True)


def _coded_links(text: str, path: Path) -> tuple[list[tuple[str, str]], dict[str, str]]:
    """The links by code, and each code's name. The old layout names a county only once."""
    lines = [line[:_LONGEST_LINE] for line in text.splitlines()]
    separator = next((found[1] for line in lines if (found := _LINK.search(line))), "\t")
    links, names, county = [], dict[str, str](), ""
    for number, line in enumerate(lines, 1):
        cells = [*map(as_text, next(csv.reader([line], delimiter=separator), [])), *[""] * 4]
        name, own, other_name, other = cells[:4]
        if not any(cells) or not (county or _CODE.fullmatch(own)):
            continue  # Blank lines and the header.
        county = own or county
        if not (own or other) or not all(map(_CODE.fullmatch, [county, other or county])):
            raise YourcastError(
                f"{path.name}: line {number} lacks a county's code.\n"
                "Each line needs a county's name and code, or two blanks, and then a neighbour's."
            )
        names |= {code(key): said for key, said in [(own, name), (other, other_name)] if said}
        links.append((code(county), code(other or county)))
    return links, names


FORMAT = NeighbourFile(recognises, read)
