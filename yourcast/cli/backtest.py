"""``yourcast backtest``."""

from pathlib import Path
from typing import Any

from yourcast.cli.shared import DATA, FITTING, MODEL_NAMES, flag, show, verb


@verb(
    DATA,
    FITTING,
    model=flag(list[str], f"A model to score: {MODEL_NAMES}. Repeat it.", "NAME"),
    config=flag(list[Path], "A run file whose model to score. Repeat it.", "RUN.toml"),
    tune=flag(bool, "Tune map and gibbs afresh at each origin.", None, "--tune"),
    intervals=flag(str, "For every model: model, or empirical to follow past errors.", "WORD"),
    origin=flag(
        list[int], "The last year to fit. Repeat it. Default: a horizon before the end.", "YEAR"
    ),
    horizon=flag(int, "The years to forecast. Default: 10.", "N"),
    baseline=flag(
        str, "The model to improve on. Default: Lee-Carter if listed, or the first.", "NAME"
    ),
    min_years=flag(int, "Leave out populations with fewer years to fit. Default: 5.", "N"),
)
def backtest(**flags: Any) -> None:
    """Score models on years that they have not seen, and write the scores and a plot."""
    from yourcast.workflow.backtest import load_runs, run_backtest

    data, neighbours, formula = (flags[name] for name in ("data", "neighbours", "formula"))
    configs, models, tune = flags["config"] or [], flags["model"] or [], bool(flags["tune"])
    models = ["map", "lee-carter"] if tune and not (configs or models) else models
    runs = load_runs(configs, models, data, neighbours, formula, flags)
    options = {name: flags[name] for name in ("horizon", "baseline", "min_years", "jobs", "seed")}
    options["origins"] = flags["origin"]
    show(run_backtest(runs, flags["out"], options, tune, flags["intervals"]))
