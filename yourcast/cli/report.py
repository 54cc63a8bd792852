"""``yourcast report``."""

import gc
from pathlib import Path
from typing import Annotated, Any

from yourcast.cli.shared import argument, flag, given, show, verb

_FOLDER = "The output folder of yourcast forecast, or a saved fit."
_CLOSE = (
    "Close old ages by kannisto or gompertz. Default: the last group is open, with a limit on how "
    "far its rate can fall."
)
_STANDARD = "who, segi, european, or a table of age and population. Default: who."
_TABLE = (
    "Add a table by the name of its method, or all. Arguments follow the name, as in "
    '"annuity age=67 interest=0.02" or "life_expectancy without=cancer". Repeat it.'
)
_EXPOSURE = "The future population. Default: the data's own, or else a projection."
_OVER = "Make each area or sex add up to its total: area or sex. Repeat it."
_SUM = "Take the causes together as all deaths, each counted once."


@verb(
    tables=flag(list[str], _TABLE, "NAME", "--table"),
    exposure=flag(str, _EXPOSURE, "FILE"),
    births=flag(str, "Births a year in a projection. Default: as in recent years.", "N|FILE"),
    migration=flag(str, "Net migrants a year in a projection. Default: likewise.", "N|FILE"),
    close=flag(str, _CLOSE, "LAW"),
    standard=flag(str, _STANDARD, "NAME|FILE"),
    coherent=flag(bool, "Make the causes add up to the all-cause forecast.", None, "--coherent"),
    coherent_over=flag(list[str], _OVER, "LABEL"),
    sum_causes=flag(bool, _SUM, None, "--sum-causes"),
    draws=flag(int, "Draws for the intervals. Default: 1,000, or fewer on large runs.", "N"),
    seed=flag(int, "Seeds the draws. Default: 0.", "N"),
    jobs=flag(int, "Threads that draw. Default: one for each core, up to 4.", "N"),
    out=flag(Path, "The folder to write. Default: DIR.", "FOLDER"),
)
def report(folder: Annotated[Path, argument(_FOLDER, "DIR")], **flags: Any) -> None:
    """Write a forecast's report as one HTML page, with life expectancy and life tables."""
    from yourcast.report.requests import Options
    from yourcast.workflow.report import run_report

    gc.freeze()  # Drawing figures sets off many collections, which need not search the modules.
    out = flags.pop("out")
    show(run_report(folder, Options(**given(flags)), out))
