"""A user's standard population, from a file."""

from pathlib import Path

import numpy as np

from yourcast.data.labels import is_total
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.readers.sources import lone_table
from yourcast.results.tables.standardised_rates import STANDARDS
from yourcast.tidying import columns, keys


def read_standard(path: Path) -> dict[int, float]:
    """People by age. Their column may have any header if it is the only other one."""
    if not path.is_file():
        raise YourcastError(
            f"The standard population '{path}' is not a file.\n"
            f"Name a table of age and population, or one of {listing(STANDARDS)}."
        )
    table = columns.named(lone_table(path), ("age", "exposure"))
    others = [header for header in table.frame if header != "age"]
    if "age" not in table.frame or not ("exposure" in others or len(others) == 1):
        found = listing(table.frame.columns)
        raise table.error(f"its columns are {found}", "Give it the columns age and population.")
    table = table.with_frame(table.frame[~table.frame["age"].map(str).map(is_total)])
    table.require_rows()
    ages, people = (
        keys.ages(table)[0],
        table.numbers("exposure" if "exposure" in others else others[0]),
    )
    if not (people >= 0).all():
        row = int(np.argmin(people >= 0))
        raise table.error("the population is blank or negative", "Give a number.", [row])
    for age in ages:
        if len(rows := np.flatnonzero(ages == age).tolist()) > 1:
            raise table.error(f"age {age} is repeated", "Give one row for each age group.", rows)
    return dict(zip(ages.tolist(), people.tolist(), strict=True))
