"""``yourcast check``."""

from typing import Any

from yourcast.cli.shared import CONFIG, DATA, verb


@verb(DATA, CONFIG)
def check(**flags: Any) -> None:
    """Say what was understood of the data, and what in them looks wrong. Nothing is written."""
    from yourcast.workflow.check import findings
    from yourcast.workflow.run_file import load_run

    run = load_run(flags.pop("config"), flags)
    print(findings(run.panel(), run.model, run.through))
