"""``yourcast report``."""

from pathlib import Path
from typing import Annotated, Any

from yourcast.cli.shared import argument, flag, given, show, verb

_FOLDER = "The output folder of yourcast forecast, or a saved fit."
_CLOSE = (
    "Close old ages by kannisto or gompertz. Default: the last group is open, with a limit on how "
    "far its rate can fall."
)
_STANDARD = "who, segi, european, or a table of age and population. Default: who."
_SUM = "Take the causes together as all deaths in life tables."


@verb(
    close=flag(str, _CLOSE, "LAW"),
    standard=flag(str, _STANDARD, "NAME|FILE"),
    coherent=flag(bool, "Make the causes add up to the all-cause forecast.", None, "--coherent"),
    sum_causes=flag(bool, _SUM, None, "--sum-causes"),
    draws=flag(int, "Draws for the intervals. Default: 1,000, or fewer on large runs.", "N"),
    seed=flag(int, "Seeds the draws. Default: 0.", "N"),
    out=flag(Path, "The folder to write. Default: DIR.", "FOLDER"),
)
def report(folder: Annotated[Path, argument(_FOLDER, "DIR")], **flags: Any) -> None:
    """Write a forecast's report as one HTML page, with life expectancy and life tables."""
    from yourcast.report.contents import Options
    from yourcast.workflow.report import run_report

    out = flags.pop("out")
    show(run_report(folder, Options(**given(flags)), out))
