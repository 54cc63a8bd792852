"""``yourcast convert``."""

from pathlib import Path
from typing import Annotated, Any

from yourcast.cli.shared import argument, flag, given, show, verb


@verb(
    out=flag(Path, "The folder to write. Default: yourcast-input.", "DIR"),
    first_age=flag(int, "The first age group's lower bound. Default: number them.", "AGE"),
    first_year=flag(int, "The first period's first year. Default: 1.", "YEAR"),
    years_per_period=flag(int, "A period's length. Default: 1.", "N"),
)
def convert(ini: Annotated[Path, argument("BAMP's .ini file.")], **flags: Any) -> None:
    """Turn BAMP's settings and matrices into a run file and a table."""
    from yourcast.workflow.bamp import Labels, convert_bamp

    out = flags.pop("out") or Path("yourcast-input")
    show(convert_bamp(ini, out, Labels(**given(flags))))
