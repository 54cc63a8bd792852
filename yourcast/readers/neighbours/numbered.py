"""GAL files and INLA graphs: the number of areas, then each area, its count and its neighbours."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from yourcast.data.graph import ENDS
from yourcast.messages import YourcastError, listing
from yourcast.readers.format import NeighbourFile, Reading
from yourcast.readers.published import code
from yourcast.readers.text import opening, read_bytes, read_text
from yourcast.tidying.table import RawTable

_TOKEN = re.compile(r'"([^"]+)"|([^\s,;|"]+)')
_SUFFIXES = (".gal", ".graph", ".adj")


def recognises(path: Path) -> bool:
    lines = _lines(opening(read_bytes(path)))
    if not lines or not lines[0][0].isdecimal():
        return False
    counts = len(lines[0]) == 1 or _is_gal_header(lines[0])
    return counts or path.suffix.lower() in _SUFFIXES


def _numbered_links(path: Path) -> RawTable:
    """The links, and one from each area to itself so that islands are known."""
    text, notes = read_text(path)
    head, *lines = _lines(text)
    head = head[1:2] if _is_gal_header(head) else head
    tokens = (token for line in (head, *lines) for token in line)
    size, lists = code(next(tokens)), dict[str, list[str]]()
    for area in tokens:
        count = next(tokens, "")
        if area in lists or not re.fullmatch(r"\d{1,9}", count):
            raise _damaged(path, f"the entry for area {area} is repeated or has no count")
        lists[area] = list(islice(tokens, int(count)))
        if len(lists[area]) < int(count):
            raise _damaged(path, f"area {area} has fewer than its {count} neighbours")
    if str(len(lists)) != size or not lists:
        raise _damaged(path, f"it announces {size} areas, but lists {len(lists)}")
    links = [(area, other) for area, others in lists.items() for other in (area, *others)]
    if stray := next((link for link in links if link[1] not in lists), None):
        raise _damaged(path, f"area {stray[0]} has the neighbour {stray[1]}, which has no entry")
    table = RawTable(pd.DataFrame(links, columns=ENDS, dtype=object), path.name, None, notes=notes)
    one_way = sorted(set(links) - {link[::-1] for link in links})
    text = "links that are listed one way count both ways"
    return table.noting_any(text, map(" and ".join, one_way))


def read(path: Path, areas: Sequence[str], reading: Reading) -> RawTable:
    """The links between the data's areas, which must be the file's numbers."""
    table = _numbered_links(path)
    own = {code(area).casefold(): area for area in areas}
    given = table.frame["area"].unique().tolist()
    frame = table.frame.map(lambda area: own.get(code(area).casefold(), area))
    listed = set(frame["area"])
    if areas and listed.isdisjoint(areas):
        raise table.error(
            f"its areas are {listing(given, most=3)}, but the data's are {listing(areas, most=3)}",
            "Label the data's areas as this file does, or give a table of area and neighbour "
            "with the data's names.",
        )
    table = table.with_frame(frame[frame["area"] != frame["neighbour"]])
    # Numbers that only count a map's rows match other codes by chance.
    counting = any(
        set(map(code, given)) == {str(n + start) for n in range(len(given))} for start in (0, 1)
    )
    odd = listed.symmetric_difference(areas) if counting and areas else set(areas) - listed
    text = "these areas are not both in it and in the data, so check that they are numbered alike"
    return table.noting_any(text, sorted(odd), serious=True)


def _lines(text: str) -> list[list[str]]:
    lines = (_TOKEN.findall(line) for line in text.splitlines() if not line.startswith("#"))
    return [[quoted or bare for quoted, bare in line] for line in lines if line]


def _is_gal_header(line: list[str]) -> bool:
    """GeoDa's header is 0, the number of areas, the name of the map and that of its key."""
    named = len(line) > 3 and not line[-1].isdecimal()
    return line[0] == "0" and named and line[1].isdecimal()


def _damaged(path: Path, problem: str) -> YourcastError:
    return YourcastError(
        f"{path.name}: {problem}.\nA GAL file or INLA graph gives the number of areas, and then "
        "each area, its number of neighbours and those neighbours. Write it again."
    )


FORMAT = NeighbourFile(recognises, read)
