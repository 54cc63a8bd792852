"""Labels for tables that leave their sex or area to the name of their sheet or file."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from yourcast.data.labels import CELL, MEASURES
from yourcast.messages import Note
from yourcast.readers.overlaps import agree
from yourcast.tidying import cells
from yourcast.tidying.headers import measure_in, rest_of, sex_in
from yourcast.tidying.table import RawTable


def labelled(parts: Sequence[RawTable]) -> list[RawTable]:
    """Take what tells the pieces apart from their names, as in "UK male deaths"."""
    if len(parts) < 2:
        return list(parts)
    sexes = [sex_in(part.caption) if "sex" not in part.frame else None for part in parts]
    if not {"male", "female"} & set(sexes):
        sexes = [None] * len(parts)
    parts = [
        with_labels(p, {"sex": sex} if sex else {}) for p, sex in zip(parts, sexes, strict=True)
    ]
    rests = [rest_of(part.caption) for part in parts]
    agreed = len(set(rests)) == 1 and all(
        measure_in(part.caption) and part.name.startswith("Sheet") for part in parts
    )
    if all(re.search(r"[^\W\d]{2}", rest) for rest in rests) and (
        agreed or (_clash(parts) and not _editions(parts))
    ):
        return [
            part if "area" in part.frame else with_labels(part, {"area": rest})
            for part, rest in zip(parts, rests, strict=True)
        ]
    return parts


def with_labels(table: RawTable, labels: Mapping[str, str]) -> RawTable:
    for name, label in labels.items():
        table = table.with_frame(table.frame.assign(**{name: label}))
        text = f"The {name} is taken to be {label} in"
        table = table.with_frame(table.frame, Note(text, (table.caption or table.name,)))
    return table


def _editions(parts: Sequence[RawTable]) -> bool:
    """Whether some two pieces overlap and agree, and so are of one population."""
    frames = [cells.checked(part)[0].frame for part in parts]
    return any(agree(*pair) for pair in pairwise(frames))


def _clash(parts: Sequence[RawTable]) -> bool:
    """Whether two pieces give the same measure for some cell."""
    seen: set[tuple[object, ...]] = set()
    for part in parts:
        measures = tuple(name for name in MEASURES if name in part.frame)
        keys = [name for name in CELL if name in part.frame and name != "age"]
        found = {
            (measures, *row) for row in part.frame[keys].drop_duplicates().astype(str).to_numpy()
        }
        if measures and seen & found:
            return True
        seen |= found
    return False
