"""Choosing the sds of a model's priors."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any, Literal, overload

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.calibration.objectives import (
    SearchRange,
    Trials,
    match_targets,
    minimise_held_out_error,
)
from yourcast.calibration.result import Calibration
from yourcast.calibration.tuning import Tuning, tuning_of
from yourcast.checks.findings import notes_of
from yourcast.messages import YourcastError, merge, warn_of
from yourcast.models.base import screen_of, study_of
from yourcast.models.blocks import Study
from yourcast.models.girosi_king.model import GirosiKingFamily
from yourcast.models.girosi_king.prior import SIMULATED_DRAWS
from yourcast.models.girosi_king.problem import split
from yourcast.models.origins import rewound
from yourcast.models.parts import without_totals
from yourcast.panel import Panel
from yourcast.parallel import Workers
from yourcast.priors.measures import Measure

MOST_GRID_POINTS = 100_000
SOLVES_PER_SEARCH = 50
DEFAULT_BOUNDS = (0.01, 2.0)

Bounds = tuple[float, float] | Sequence[tuple[float, float]]


@overload
def calibrate(
    model: GirosiKingFamily,
    panel: Panel,
    *,
    tune: Literal[True],
    through: int | None = ...,
    to: int | None = ...,
    jobs: int | None = ...,
    seed: int = ...,
    progress: bool = ...,
) -> Tuning: ...


@overload
def calibrate(
    model: GirosiKingFamily,
    panel: Panel,
    targets: Mapping[Any, float] | None = ...,
    *,
    holdout: int | None = ...,
    bounds: Bounds = ...,
    grid: int | None = ...,
    through: int | None = ...,
    to: int | None = ...,
    draws: int = ...,
    jobs: int | None = ...,
    seed: int = ...,
    progress: bool = ...,
) -> Calibration: ...


def calibrate(
    model: GirosiKingFamily,
    panel: Panel,
    targets: Mapping[Any, float] | None = None,
    *,
    holdout: int | None = None,
    tune: bool = False,
    bounds: Bounds = DEFAULT_BOUNDS,
    grid: int | None = None,
    through: int | None = None,
    to: int | None = None,
    draws: int = SIMULATED_DRAWS,
    jobs: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Calibration | Tuning:
    """Choose an sd for each of a model's priors (Girosi and King 2008, section 7.6), or tune it.

    With ``targets``, the sds minimise ``Σ (expected measure / target − 1)²`` under the prior, for
    each population apart, or for each sex and cause if a prior links areas.

    Args:
        model: A `GirosiKing` or `Gibbs`. Its own sds are only a starting point.
        panel: The data.
        targets: The wanted value of each summary measure: ``"sd"``, ``"age"``, ``"time"``,
            ``"age_time"``, ``"age_max"``, ``"area"`` or ``"area_time"``, any of them over some ages
            as in ``"age:20-80"``, or a function from an array of log rates, (ages, years), to a
            number.
        holdout: Instead of targets, hold out this many years up to ``through``, and minimise the
            mean absolute error of their conditional MAP forecast, for each sex and cause.
        tune: Instead of either, choose the shape in time, the half-life, the likelihood and the
            default priors' sds by forecasts from earlier origins, and turn on empirical intervals.
            Covariates stay, and so do any priors, half-life or count likelihood that you gave.
        bounds: The least and greatest sd, for all priors or for each. Equal bounds fix an sd.
        grid: Try all combinations of this many evenly spaced sds, as the book does, instead of
            searching continuously.
        through: The last year to use.
        to: The last year of the forecast to come. The meaning of an sd depends on it.
        draws: How many draws simulate ``"age_max"`` and functions. Other measures are exact.
        jobs: As in a model's ``fit``, like ``seed`` and ``progress``.

    Returns:
        What was found. Its ``model`` is an ordinary model with the chosen settings, its ``table``
        has a row for each candidate, and ``summary()`` describes the choice.

    Examples:
        >>> panel = yc.denmark(age_width=10)
        >>> tuning = yc.calibrate(yc.GirosiKing(), panel, tune=True, to=2030)
        >>> tuning.model.fit(panel, to=2030).model.intervals
        'empirical'
    """
    if settings.flag("tune", tune):
        if targets or holdout is not None or grid is not None or bounds is not DEFAULT_BOUNDS:
            raise YourcastError(
                "Tuning has its own candidates and origins.\n"
                "Leave out targets, holdout, bounds and grid, or leave out tune."
            )
        return tuning_of(model, panel, through, to, Workers(jobs, seed, progress))
    if not isinstance(model, GirosiKingFamily) or model.priors == ():
        raise YourcastError("There are no priors to calibrate.\nUse map or gibbs, and some Smooth.")
    if bool(targets) == (holdout is not None):
        raise YourcastError(
            "Calibration needs either targets or held-out years, and not both.\n"
            "Give targets such as age=0.53 and time=0.033, or a holdout such as 10, or tune."
        )
    workers = Workers(jobs, seed, progress)
    model, study = study_of(model, panel, through, to)
    study, findings = screen_of(model)(study)
    study = without_totals(study, ["area"])
    where = _search(model, bounds, grid)
    method = f"{grid} evenly spaced sds for each prior" if grid else "continuous"
    if targets:
        measures = [Measure.parse(name) for name in targets]
        wanted = {
            m.label: settings.positive(f"The target {m.label}", v)
            for m, v in zip(measures, targets.values(), strict=True)
        }
        if len(wanted) < len(measures):
            raise YourcastError(
                "Two measures have the same name.\nGive each function its own, with def."
            )
        measures += [] if "sd" in wanted else [Measure.parse("sd")]
        names, problems = [m.label for m in measures], split(model, study, sections=1)
        values = np.array(list(wanted.values()))
        tasks: list[Callable[[], Trials]] = [
            partial(match_targets, p, where, measures, values, draws, seed) for p in problems
        ]
    else:
        years = settings.whole("holdout", holdout, least=1)
        method += f", holding out {study.through - years + 1} to {study.through}"
        wanted, names, problems = {}, ["held_out_error"], split(model, study)
        tasks = _held_out_tasks(model, study, years, where)
    seconds = SOLVES_PER_SEARCH * sum(problem.seconds for problem in problems)
    outcomes = workers.run(tasks, seconds, "Calibrating")
    notes = merge([*notes_of(findings), *study.notes, *(n for o in outcomes for n in o.notes)])
    warn_of(notes)
    outcomes.sort(key=lambda outcome: outcome.labels)
    return Calibration(study.through, study.to, model, method, names, wanted, outcomes, notes)


def _search(model: GirosiKingFamily, bounds: Any, grid: int | None) -> SearchRange:
    given = np.array([prior.sd for prior in model.priors or ()])
    try:
        limits: Floats = np.broadcast_to(np.array(bounds, dtype=float), (len(given), 2))
    except (TypeError, ValueError):
        limits = np.full((1, 2), np.nan)
    if not (np.isfinite(limits).all() and (limits > 0).all() and (np.diff(limits) >= 0).all()):
        raise YourcastError(
            f"Cannot use the bounds {bounds!r}.\nGive a positive least and greatest sd, once for "
            f"all priors or once for each of the {len(given)}."
        )
    grid = None if grid is None else settings.whole("grid", grid, least=2)
    if grid and grid ** len(given) > MOST_GRID_POINTS:
        raise YourcastError(
            f"A grid of {grid} sds for each of {len(given)} priors has over {MOST_GRID_POINTS:,} "
            "points.\nUse a coarser one, or the continuous search."
        )
    return SearchRange(given, limits, grid)


def _held_out_tasks(
    model: GirosiKingFamily, study: Study, years: int, where: SearchRange
) -> list[Callable[[], Trials]]:
    if study.through - years < study.blocks[0].grid.years[0]:
        raise YourcastError(f"A holdout of {years} years leaves none to fit.\nHold out fewer.")
    training = rewound(study, screen_of(model), study.through - years, study.to, fewest=0)
    if not training.blocks:
        raise YourcastError(
            f"Every count through {training.through} is zero.\nHold out fewer years."
        )
    truth = {(block.grid.sex, block.grid.cause): block for block in study.blocks}
    tasks: list[Callable[[], Trials]] = []
    every = split(model, training)
    for key, group in groupby(every, lambda p: (p.block.grid.sex, p.block.grid.cause)):
        problems, whole = list(group), truth[key]
        held_out = np.where(whole.grid.years > training.through, whole.response.values, np.nan)
        held_out = held_out[..., : len(problems[0].block.grid.years)]
        truths = [held_out[whole.grid.cells_of(problem.block.grid)] for problem in problems]
        tasks.append(partial(minimise_held_out_error, problems, truths, where))
    return tasks
