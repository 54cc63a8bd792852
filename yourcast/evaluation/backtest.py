"""Forecasting from origins in the past."""

import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import LARGEST_LOG
from yourcast.checks.findings import DATA, LEFT_OUT, Finding, notes_of, unexplained
from yourcast.data.labels import CELL, COUNTS, LABELS, LEAST, MOST, describe
from yourcast.data.limits import OLD_AGE
from yourcast.design.hidden import with_hidden_estimated
from yourcast.evaluation.entrants import Entrant, name_entrants
from yourcast.evaluation.leaks import restatements
from yourcast.evaluation.result import Backtest, score_cells
from yourcast.fit import Fit, results_of
from yourcast.messages import (
    Note,
    YourcastError,
    YourcastWarning,
    listing,
    merge,
    noted,
    one_line,
    warn_of,
)
from yourcast.models.base import Model, declared_by
from yourcast.models.classical.apc.model import APC
from yourcast.models.origins import Origin
from yourcast.panel import Panel, data_of, with_rows
from yourcast.parallel import Workers
from yourcast.results.intervals import TAILS, forecast_table, single_year_sd
from yourcast.results.surface import Table, stack

SECONDS_PER_ROW = 2e-5
_BOUNDS = [f"deaths_{name}" for name in TAILS]


def backtest(
    models: Entrant | Iterable[Entrant] | Mapping[str, Entrant],
    panel: Panel,
    *,
    origins: int | Iterable[int] | None = None,
    horizon: int = 10,
    baseline: Entrant | str | None = None,
    min_years: int = 5,
    jobs: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Backtest:
    """Fit each model through each origin, and score its forecasts of the years that followed.

    Deaths after an origin are blanked before a model sees the panel, and so is any column that
    restates them, such as rates. Exposure and covariates stay. All models are scored on the same
    cells.

    Args:
        models: A list, or a dict by name. In place of a model, a function may make one from the
            blanked panel, for instance by calibration.
        panel: The data, with ``deaths`` and ``exposure``. For `APC`, deaths alone will do.
        origins: The last years to fit. By default, ``horizon`` years before the last observed.
        horizon: How many years after each origin to score.
        baseline: The model to improve on, or its name here or in run files. It is added if it is
            not listed. By default, the first `LeeCarter` or else the first model.
        min_years: A population with fewer observed years up to an origin is left out there.
        jobs: As in a model's ``fit``, like ``seed`` and ``progress``.

    Returns:
        The scores, with the methods ``summary``, ``scores``, ``improvement``, ``cells`` and
        ``plot``.

    Examples:
        >>> tried = yc.backtest([yc.LeeCarter(), yc.RandomWalk()], yc.denmark(age_width=10))
        >>> tried.baseline
        'lee-carter'
    """
    started = time.perf_counter()
    entrants, baseline = name_entrants(models, baseline)
    counts = COUNTS if data_of(panel).has_exposure else ["deaths"]
    data_of(panel).require_numbers(counts, "A backtest")
    horizon = settings.whole("horizon", horizon, least=1)
    min_years = settings.whole("min_years", min_years, least=1)
    workers, frame = Workers(jobs, seed, progress), panel.to_frame()
    if (last := data_of(panel).last_year_with(counts)) is None:
        raise YourcastError(f"No row has {' and '.join(counts)}.\nThere is nothing to score.")
    hidden = dict.fromkeys(frame.columns.intersection(["deaths", LEAST, MOST]), 0)
    hidden |= (leaks := restatements(data_of(panel)))
    scored = _scored_deaths(panel, frame, counts, last, seed)
    splits = [
        _Split.of(frame, scored, panel, Origin(year, min(year + horizon, last), hidden, min_years))
        for year in _checked_origins(last - horizon if origins is None else origins)
    ]
    tasks = [
        partial(_trial, name, entrant, split, seed)
        for split in splits
        for name, entrant in entrants.items()
    ]
    trials = workers.run(tasks, SECONDS_PER_ROW * len(frame) * len(tasks), "Backtesting")

    findings = _findings(panel, splits, trials)
    of_data = notes_of(findings, (note for trial in trials for note in trial.notes))
    tables, notes = [], [*data_of(panel).notes, *of_data]
    text = "These columns restate the deaths, and so are blanked with them after each origin"
    notes += noted(text, leaks, serious=False)
    if LEAST in frame:
        notes.append(Note("Hidden counts are scored at values drawn from within their ranges"))
    for index, split in enumerate(splits):
        own = trials[index * len(entrants) : (index + 1) * len(entrants)]
        table, left_out = _on_common_cells(split, {trial.name: trial.table for trial in own})
        tables.append(table)
        notes += [*split.notes, *left_out]
        for trial in own:
            found = unexplained(trial.notes, findings)
            of_model = (note for note in found if note.kind not in (DATA, LEFT_OUT))
            notes += [replace(note, text=f"{trial.name}: {note.text}") for note in of_model]
    merged = merge(notes)
    warn_of(note for note in merged if note not in data_of(panel).notes)
    cells = pd.concat(tables, ignore_index=True)
    if LEAST in frame:
        cells = cells.merge(frame[[*CELL, LEAST, MOST]], how="left", on=list(CELL))
        cells["deaths"] = cells["deaths"].where(cells[LEAST].isna())
    cells["model"] = pd.Categorical(cells["model"], list(entrants))
    return Backtest(baseline, time.perf_counter() - started, cells, merged)


def _scored_deaths(
    panel: Panel, frame: pd.DataFrame, counts: Sequence[str], last: int, seed: int
) -> pd.Series:
    """To leave hidden counts out would favour high forecasts, so all models meet the same draws."""
    data, rng = data_of(panel), np.random.default_rng(seed)
    if LEAST not in frame:
        return frame["deaths"]
    grids = (
        with_hidden_estimated(g, np.ones(g.shape, bool), rng) for g in data.grids(counts, last)
    )
    drawn = stack([(g, Table({"age": g.ages, "year": g.years}, g.columns)) for g in grids])
    return frame[list(CELL)].merge(drawn, how="left", on=list(CELL))["deaths"]


def _checked_origins(origins: int | Iterable[int]) -> list[int]:
    checked = sorted({settings.whole("Each origin", year) for year in settings.listed(origins)})
    if not checked:
        raise YourcastError("There are no origins.\nGive at least one year.")
    return checked


@dataclass(frozen=True)
class _Split:
    """What may be seen at an origin, and the ``truth``: the counts observed after it, by cell."""

    origin: Origin
    training: Panel
    truth: pd.DataFrame
    notes: Sequence[Note]

    @classmethod
    def of(cls, frame: pd.DataFrame, scored: pd.Series, panel: Panel, at: Origin) -> "_Split":
        frame, origin, min_years = frame[frame["year"] <= at.to], at.year, at.fewest_years
        observed = scored[frame.index].notna()
        if data_of(panel).has_exposure:
            observed &= frame["exposure"] > 0
        past = frame["year"] <= origin
        populations = [frame[label] for label in LABELS]
        years = frame["year"].where(observed & past).groupby(populations).transform("nunique")
        kept = years >= min_years
        if not kept.any():
            raise YourcastError(
                f"No population has {min_years} observed years up to the origin {origin}.\n"
                "Choose a later origin or a shorter horizon, or lower min_years (--min-years)."
            )
        truth = frame.assign(deaths=scored)[kept & observed & ~past]
        truth = truth.set_index(list(CELL)).reindex(columns=COUNTS)
        if truth.empty:
            raise YourcastError(
                f"Nothing was observed within the horizon after the origin {origin}.\n"
                "Choose an earlier origin or a longer horizon."
            )
        text = f"Left out at origin {origin}, with under {min_years} years to fit"
        notes = noted(text, _populations(frame[~kept]))
        with _quiet():
            known = at.known({name: frame[name] for name in at.hidden}, frame["year"].to_numpy())
            training = with_rows(panel, frame.assign(**known)[kept])
        return cls(at, training, truth, notes)


class _Trial(NamedTuple):
    """One model's forecasts and scores at one origin, by cell, and its notes."""

    name: str
    model: Model
    table: pd.DataFrame
    notes: list[Note]


def _trial(name: str, entrant: Entrant, split: _Split, seed: int) -> _Trial:
    origin, to = split.origin.year, split.origin.to
    try:
        with _quiet() as raised:
            model = entrant if isinstance(entrant, Model) else entrant(split.training)
        _require_deaths(model)
        with _quiet():
            fit = model.fit(
                split.training, through=origin, to=to, jobs=1, seed=seed, progress=False
            )
    except YourcastError as error:
        restating = [name for name in split.origin.hidden if name not in ("deaths", LEAST, MOST)]
        used = restating if error.kind == "lacking covariate" else []
        why = f"\nThe backtest blanks {listing(used)} after the origin, as it restates the deaths."
        raise YourcastError(f"{name}, at origin {origin}: {error}{why * bool(used)}") from None
    cells = _forecasts(fit).join(split.truth, on=list(CELL))
    if not np.isfinite(cells.loc[cells["deaths"].notna(), ["log_rate", "spread"]]).all(axis=None):
        raise YourcastError(
            f"{name}, at origin {origin}: some forecasts are not finite.\n"
            "Fit the model alone through that year, and look at its notes."
        )
    forecast, log_exposure = cells["log_rate"], np.log(cells["exposure"])
    if isinstance(fit.model, APC) and not fit.model.exposure:
        cells = cells.assign(log_deaths=forecast, log_rate=forecast - log_exposure)
    else:
        cells = cells.assign(log_deaths=forecast + log_exposure)
    oldest = split.truth.reset_index().groupby(list(LABELS))["age"].max()
    closed = oldest.index.isin(list(data_of(split.training).meaning.last_ages), level="cause")
    oldest = oldest[~closed | (oldest >= OLD_AGE)]
    expected = np.exp(cells["log_deaths"].clip(upper=LARGEST_LOG))
    table = cells[[*CELL, *COUNTS, "log_rate"]].assign(expected_deaths=expected)
    table = table.join(score_cells(cells, oldest), how="inner")
    of_data = data_of(split.training).notes
    notes = [*raised, *(note for note in results_of(fit).notes if note not in of_data)]
    return _Trial(name, fit.model, table.set_index(list(CELL)), notes)


def _findings(panel: Panel, splits: Sequence[_Split], trials: Sequence[_Trial]) -> list[Finding]:
    """Each finding once, of all the years scored and of the years fitted at each origin."""
    data, end = data_of(panel), splits[-1].origin.to
    grids = list(data.grids(COUNTS if data.has_exposure else ["deaths"], end))
    declared = declared_by(trial.model for trial in trials)
    findings = [found for verdict in declared.verdicts(grids, end) for found in verdict.findings]
    seen = {(found.population, found.year) for found in findings if found.fault.is_serious}
    # A shock that later passed still misleads the forecasts that start from it.
    for split in splits:
        for verdict in declared.verdicts(grids, split.origin.year):
            findings += [
                found
                for found in verdict.findings
                if found.year == split.origin.year and (found.population, found.year) not in seen
            ]
    left_out = any(note.kind == LEFT_OUT for trial in trials for note in trial.notes)
    return [replace(found, left_out=found.impossible and left_out) for found in findings]


def _require_deaths(model: object) -> None:
    if not isinstance(model, Model):
        raise YourcastError(
            f"the function returned a {type(model).__name__}, not a model.\n"
            "Return one, as in calibrate(model, panel, holdout=10).model."
        )
    formula = model._formula()
    if formula.rate != COUNTS and not isinstance(model, APC):
        raise YourcastError(
            f"the response is {formula.response.text}, but a backtest scores deaths.\n"
            "Name the counts deaths and exposure, and leave the response out of the formula."
        )


def _forecasts(fit: Fit) -> pd.DataFrame:
    """The years after the origin, with ``spread``, the sd of a single year's log rate.

    For a model of deaths alone, ``log_rate`` is the log of their number.
    """
    parts = []
    for surface in results_of(fit).surfaces:
        future = replace(surface, covered=surface.covered & (surface.grid.years > fit.through))
        table = forecast_table(future, is_logarithm=True)
        columns = {"log_rate": surface.log_rate} | {name: table.columns[name] for name in _BOUNDS}
        expected = np.asarray(table.columns["expected_deaths"], dtype=float)
        columns["spread"] = single_year_sd(surface, expected)
        kept = future.covered & surface.grid.present[..., None]
        parts.append((surface.grid, Table(table.axes, columns, kept)))
    return stack(parts)


def _on_common_cells(
    split: _Split, tables: Mapping[str, pd.DataFrame]
) -> tuple[pd.DataFrame, list[Note]]:
    common = reduce(np.logical_and, (split.truth.index.isin(t.index) for t in tables.values()))
    if not common.any():
        raise YourcastError(
            f"No cell observed after the origin {split.origin.year} is forecast by every model.\n"
            "Choose another origin."
        )
    text = f"Not scored at origin {split.origin.year}, as some model has no forecast"
    notes = noted(text, _populations(split.truth[~common].reset_index()))
    scored = {name: table.reindex(split.truth.index[common]) for name, table in tables.items()}
    table = pd.concat(scored, names=["model"]).reset_index()
    table.insert(1, "origin", split.origin.year)
    table.insert(2, "horizon", table["year"] - split.origin.year)
    return table, notes


def _populations(rows: pd.DataFrame) -> tuple[str, ...]:
    return tuple(describe(*labels) for labels in rows[list(LABELS)].drop_duplicates().to_numpy())


@contextmanager
def _quiet() -> Iterator[list[Note]]:
    """Turn this package's warnings into notes, which can come back from another process."""
    notes: list[Note] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", YourcastWarning)
        yield notes
    for warning in caught:
        if isinstance(message := warning.message, YourcastWarning):
            notes.append(Note(one_line(message), serious=True, kind=message.kind))
        else:
            warnings.warn_explicit(message, warning.category, warning.filename, warning.lineno)
