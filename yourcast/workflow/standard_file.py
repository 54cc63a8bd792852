"""A user's standard population, from a file."""

import csv
import re
from pathlib import Path

from yourcast.data.text import read_text
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.results.standards import STANDARDS


def read_standard(path: Path) -> dict[int, float]:
    """People by age, from a table of two columns."""
    if not path.is_file():
        raise YourcastError(
            f"The standard population '{path}' is not a file.\n"
            f"Name a table of age and population, or one of {listing(STANDARDS)}."
        )
    people = {}
    for number, row in enumerate(list(csv.reader(read_text(path)[0].splitlines()))[1:], 2):
        if len(row) != 2 or not re.fullmatch(r"\d+", row[0]) or int(row[0]) in people:
            raise YourcastError(f"{path.name}: line {number} is not a new age and its population.")
        people[int(row[0])] = float(row[1])
    return people
