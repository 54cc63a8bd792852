"""PC-Axis files: statements such as ``STUB="sex","age";``, and then every cell of the table."""

import math
import re
from dataclasses import replace

import pandas as pd

from yourcast.data import limits
from yourcast.messages import YourcastError
from yourcast.readers.format import FileType, Reading
from yourcast.readers.text import decode, opening, stem_of
from yourcast.tidying.headers import day_in, scale_in
from yourcast.tidying.table import RawTable

_STATEMENT = re.compile(r'([A-Z-]+)(?:\[(\w+)\])?(?:\(("[^=]*")\))?\s*=((?:"[^"]*"|[^";])*+);')


def recognises(content: bytes) -> bool:
    return (
        re.match(r"(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX)=", opening(content)) is not None
    )


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    page = re.search(r'CODEPAGE="([\w-]+)"', opening(content))
    text, notes = decode(content, name, page[1] if page else "cp1252")
    head, *data = re.split(r"(?m)(?:^|;)\s*DATA\s*=", text, maxsplit=1)
    statements = _STATEMENT.findall(f"{head};")
    # English labels, if there are any, match those of other sources best.
    said = {
        (keyword, subject.strip('"')): re.findall(r'"([^"]*)"', re.sub(r'"\s+"', "", value))
        for wanted in ("", "en")
        for keyword, language, subject, value in statements
        if language == wanted
    }
    variables = [*said.get(("STUB", ""), []), *said.get(("HEADING", ""), [])]
    labels = [said.get(("VALUES", variable), []) for variable in variables]
    cells = re.findall(r'[^\s";,]+', "".join(data))
    if not variables or len(cells) != math.prod(map(len, labels)):
        problem = f"{name} is cut short, or lists only some cells by their KEYS"
        raise YourcastError(f"{problem}.\nFetch it again, or download the table as CSV.")
    limits.refuse_above(limits.MOST_ROWS, len(cells), name, "cells")

    def unit(subject: str) -> str:
        texts = [*said.get(("UNITS", subject), []), *said.get(("REFPERIOD", subject), [])]
        return "".join(f" ({text})" for text in texts if scale_in(text) != 1 or day_in(text))

    labels = [[label + unit(label) for label in own] for own in labels]
    frame = pd.MultiIndex.from_product(labels, names=variables).to_frame(index=False)
    title = [*said.get(("TITLE", ""), said.get(("CONTENTS", ""), [])), unit("")]
    remarks = tuple((0, line) for key in ("NOTE", "NOTEX") for line in said.get((key, ""), []))
    table = RawTable.of(frame.assign(value=cells).astype(object), name)
    table = replace(table, notes=notes, title="\n".join(title), footer=remarks, is_plain=False)
    return [replace(table, caption=stem_of(name), file=stem_of(name))]


FORMAT = FileType(recognises, read)
