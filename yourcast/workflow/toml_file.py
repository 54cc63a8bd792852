"""Reading a TOML file, within limits on its size and nesting."""

import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from yourcast.data.limits import refuse_above
from yourcast.errors import YourcastError
from yourcast.readers.text import read_text

MOST_RUN_FILE_BYTES = 5_000_000
DEEPEST_NESTING = 20
# An unclosed string runs to the end, so that the text is passed over only once.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*+"?'
    r"|'[^'\n]*'?"
    r"|#[^\n]*",
    re.DOTALL,
)


def read_toml(path: Path) -> dict[str, Any]:
    if path.is_file():
        refuse_above(MOST_RUN_FILE_BYTES, path.stat().st_size, path.name, "bytes")
    text = read_text(path)[0]
    refuse_above(MOST_RUN_FILE_BYTES, len(text), path.name, "bytes")
    if _nesting(text) > DEEPEST_NESTING:
        raise YourcastError(
            f"{path.name} has lists or tables nested more than {DEEPEST_NESTING} deep.\n"
            "Check its brackets, and that it is a run file."
        )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise YourcastError(
            f"{path.name} is not valid TOML: {error}.\nPut text in quotes, write true and false "
            "in lower case, and use / in paths."
        ) from None


def _nesting(text: str) -> int:
    """Of brackets or of dotted keys. It is found first, since the parser chokes on either."""
    bare = _STRING_OR_COMMENT.sub("", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    return max([*brackets, *(piece.count(".") for piece in re.split(r"[=,\n]", bare))])
