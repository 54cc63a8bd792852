"""``yourcast check``."""

from yourcast.cli.reading import Column, Covariates, ExposureFile, Sheet
from yourcast.cli.shared import Config, Data, Neighbours


def check(
    data: Data = None,
    config: Config = None,
    neighbours: Neighbours = None,
    exposure_file: ExposureFile = None,
    covariates: Covariates = None,
    sheet: Sheet = None,
    column: Column = None,
) -> None:
    """Say what was understood of the data, and what in them looks wrong. Nothing is written."""
    flags = dict(locals())
    from yourcast.workflow.check import findings
    from yourcast.workflow.run_file import load_run

    print(findings(load_run(flags.pop("config"), flags).panel()))
