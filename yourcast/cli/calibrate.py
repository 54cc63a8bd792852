"""``yourcast calibrate``."""

from pathlib import Path
from typing import Any

from yourcast.cli.consent import confirm_scheduler
from yourcast.cli.shared import CONFIG, DATA, FITTING, YEARS, flag, show, verb
from yourcast.errors import YourcastError


@verb(
    DATA,
    CONFIG,
    YEARS,
    FITTING,
    target=flag(list[str], "A wanted summary measure, such as time=0.033. Repeat it.", "NAME=X"),
    targets_from=flag(Path, "Estimate the targets by fitting this run.", "RUN.toml"),
    holdout=flag(int, "Instead, minimise the error over the last N years.", "N"),
    tune=flag(bool, "Instead, choose all settings by past errors.", None, "--tune"),
    bounds=flag(list[str], "Limits on sds: once, or for each prior. Default: 0.01:2.", "LOW:HIGH"),
    grid=flag(int, "Try N evenly spaced sds for each prior.", "N"),
)
def calibrate(**flags: Any) -> None:
    """Choose the sds of Girosi-King priors, and write them in a run file."""
    from yourcast.workflow.calibrate import run_calibration, run_tuning
    from yourcast.workflow.run_file import load_run

    search = {name: flags.pop(name) for name in ("holdout", "grid")}
    targets, targets_from, bounds = map(flags.pop, ("target", "targets_from", "bounds"))
    tune = flags.pop("tune", None)
    run = load_run(flags.pop("config"), flags, default_model="map")
    if tune:
        if any(x is not None for x in (targets, targets_from, bounds, *search.values())):
            raise YourcastError(
                "--tune has its own candidates and origins.\n"
                "Leave out --target, --targets-from, --holdout, --bounds and --grid."
            )
        show(run_tuning(run))
        return
    related = load_run(targets_from, {"jobs": run.jobs}) if targets_from else None
    if related:  # Only this fit uses a scheduler.
        confirm_scheduler(related)
    show(run_calibration(run, targets or [], related, bounds or [], **search))
