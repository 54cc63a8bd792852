"""Any model's fit, with intervals from its own errors at earlier origins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from yourcast.arrays import LARGEST_LOG, Floats, Integers, Mask
from yourcast.data.labels import UNLABELLED, Population, describe
from yourcast.design.response import Response
from yourcast.messages import Note, YourcastError, counted, listing, noted, one_line
from yourcast.models.blocks import LONGEST_SCORED, MOST_YEARS_AHEAD_PER_YEAR, Block, Study
from yourcast.models.empirical.errors import CauseLayout, PastErrors, stated_parts
from yourcast.models.empirical.paths import EmpiricalPaths
from yourcast.models.empirical.variance import TINY, ErrorCorrelation, ErrorVariance
from yourcast.models.fitting import Fitter, fit_part
from yourcast.models.origins import earlier_origins, horizons, rewound
from yourcast.models.parts import Part, cut
from yourcast.models.screening import Screen
from yourcast.parallel import Workers
from yourcast.results.fit_results import PartResults
from yourcast.results.intervals import TAILS, columns_without_exposure, forecast_table
from yourcast.results.surface import Surface

# The model's own draws supply at most this share of a forecast's variance. The rest has the
# correlations of the errors, on which the intervals of life expectancy and sums depend.
MOST_FROM_MODEL = 0.1
# Errors over fewer years than this say little of how they grow.
SHORTEST_REACH = 5
_NO_DRAWS: dict[str, Any] = {"paths": None, "effects": None, "chains": {}}
_INTERVAL_COLUMNS = {"log_rate_sd", *(f"{x}_{name}" for x in ("rate", "deaths") for name in TAILS)}
YEAR_BANDWIDTH = 2.0


def with_empirical_intervals(fitter: Fitter, screen: Screen) -> Fitter:
    """A part is then a whole cause, since its populations pool their errors."""
    parts = partial(cut, joined={*screen.joined, "area", "sex"}, sections=1)
    return replace(fitter, parts=parts, surfaces=partial(_surfaces, fitter, screen))


def _surfaces(fitter: Fitter, screen: Screen, study: Study, workers: Workers) -> list[Surface]:
    origins = earlier_origins(study.blocks, "Empirical intervals need")
    # Cut as it would be alone, so that the forecast is the same, random numbers and all.
    fits = workers.run_jobs([partial(_fit, fitter, part) for part in fitter.parts(study)])
    study.notes.extend(note for fit in fits for note in fit.notes)
    surfaces = [surface for fit in fits for surface in fit.surfaces]

    refits: dict[int, list[Surface]] = {}
    failures: dict[Population, str] = {}
    for origin in origins:
        parts = fitter.parts(rewound(study, screen, origin, study.through))
        fits = workers.run_jobs([partial(_refit, fitter, part) for part in parts], "Refitting")
        refits[origin] = [surface for fit in fits for surface in fit.surfaces]
        failures |= {labels: why for fit in fits for labels, why in fit.failures.items()}
    text = "Some refits at earlier origins failed, so the intervals rest on the others"
    study.notes.extend(noted(text, (describe(*p) for p in sorted(failures)), serious=False))

    for cause in dict.fromkeys(block.grid.cause for block in study.blocks):
        blocks = [block for block in study.blocks if block.grid.cause == cause]
        own = {year: [s for s in fit if s.grid.cause == cause] for year, fit in refits.items()}
        errors = PastErrors.of(blocks, screen, own) if any(own.values()) else None
        if errors is None or not errors.seen.any():
            name = describe(UNLABELLED, UNLABELLED, cause)
            reason = one_line(next(iter(failures.values()), ""))
            raise YourcastError(
                f"Empirical intervals need earlier forecasts of {name}, and none from "
                f"{listing(origins)} could be scored. {reason}\n"
                'Add earlier years, or set intervals to "model".'
            )
        variance = ErrorVariance.of(errors)
        correlation = ErrorCorrelation.of(errors, variance)
        forgets = bool(screen.rules.half_life)
        rescaled = partial(_rescaled, blocks, forgets, errors.layout, variance, correlation)
        surfaces = [rescaled(s) if s.grid.cause == cause else s for s in surfaces]
        study.notes.append(_reach_note(study, cause, origins, int(variance.reach)))
    return surfaces


def _fit(fitter: Fitter, part: Part, workers: Workers) -> PartResults:
    study = part.among(part.populations)
    return PartResults(fitter.surfaces(study, workers.keyed(part.labels)), study.notes)


def _refit(fitter: Fitter, part: Part, workers: Workers) -> PartResults:
    """Without a sampler's draws, which would fill the memory."""
    fit = fit_part(fitter, part, True, workers)
    return replace(fit, surfaces=[replace(s, **_NO_DRAWS) for s in fit.surfaces])


def _rescaled(
    blocks: Sequence[Block],
    forgets: bool,
    layout: CauseLayout,
    variance: ErrorVariance,
    correlation: ErrorCorrelation,
    surface: Surface,
) -> Surface:
    """The fitted years stay as they are, unless the model ``forgets`` the early ones."""
    grid = surface.grid
    (block,) = (block for block in blocks if block.grid.sex == grid.sex)
    areas = [*map(block.grid.areas.index, grid.areas)]
    horizon = horizons(block, block.through)[areas, None]
    ahead, (rows, ages) = horizon > 0, layout.place(grid)
    stated = surface.log_rate_sd**2
    factors = variance.factors[rows, ages, None]
    total = variance.at(horizon.clip(0), stated_parts(surface.log_rate_sd, horizon), factors)
    kept = np.where(ahead, np.minimum(stated, MOST_FROM_MODEL * total), stated)
    total = np.where(ahead, total, stated)
    if forgets:
        response = block.response.take(areas, np.searchsorted(block.grid.ages, grid.ages).tolist())
        total += squared_misfit(response, surface.log_rate) * ~ahead
    paths = EmpiricalPaths(
        surface.paths,
        surface.log_rate,
        scale=np.where(ahead & (stated > 0), np.sqrt(kept / stated.clip(TINY**2)), 1),
        sd=np.nan_to_num(np.sqrt(total - kept)),
        horizons=np.maximum(grid.years - block.through, 1.0),
        growth=variance.growth if variance.growth.any() else np.array([0.0, 1.0, 0.0]),
        age_root=correlation.age_root[ages],
        shares=correlation.shares,
        areas=grid.areas,
        sex=grid.sex,
        cause=grid.cause,
    )
    noise = np.where(ahead, variance.overdispersion, 1)
    extra_sd, dispersion = surface.extra_sd * np.sqrt(noise), 1 + (surface.dispersion - 1) * noise
    surface = replace(surface, paths=paths, extra_sd=extra_sd, dispersion=dispersion)
    return _with_sd(surface, np.sqrt(total), ahead | forgets)


def _with_sd(surface: Surface, sd: Floats, where: Mask) -> Surface:
    """With normal intervals there, in place of any that the model works out in its own way."""
    quantiles = {
        tail: np.where(where, surface.log_rate + ndtri(tail) * sd, own)
        for tail, own in surface.quantiles.items()
    }
    sd = np.where(where, sd, surface.log_rate_sd)
    new = replace(surface, log_rate_sd=sd, quantiles=quantiles)
    if not (outdated := surface.columns.keys() & _INTERVAL_COLUMNS):
        return new
    plain: Mapping[str, Floats | Integers]
    if surface.has_only_counts:
        spread = np.hypot(new.log_rate_sd, new.extra_sd)
        plain = columns_without_exposure(surface.columns["expected_deaths"], spread)
    else:
        plain = forecast_table(replace(new, columns={}), is_logarithm=True).columns
    columns = {name: np.where(where, plain[name], new.columns[name]) for name in outdated}
    return replace(new, columns={**new.columns, **columns})


def _reach_note(study: Study, cause: str, origins: Sequence[int], reach: int) -> Note:
    text = (
        f"The intervals rest on errors up to {counted(reach, 'year')} ahead, from "
        f"{listing(origins)}"
    )
    places = () if cause == UNLABELLED else (cause,)
    ahead = study.to - study.through
    furthest = max(LONGEST_SCORED, MOST_YEARS_AHEAD_PER_YEAR * reach)
    if reach < min(SHORTEST_REACH, ahead) or ahead > furthest:
        return Note(f"{text}, which is too few to trust them further ahead", places, serious=True)
    return Note(text, places)


def squared_misfit(response: Response, log_rate: Floats) -> Floats:
    """Of the mean residual over nearby years, less what counting explains, (C, A, T)."""

    def nearby(values: Floats | float, bandwidth: float = YEAR_BANDWIDTH) -> Floats:
        """Sums in which a year itself has the weight one."""
        known = np.where(response.observed & np.isfinite(log_rate), values, 0.0)
        return gaussian_filter1d(known, bandwidth, mode="constant") * np.sqrt(2 * np.pi) * bandwidth

    if response.counts is None or response.exposure is None:
        return (nearby(response.values - log_rate) / nearby(1.0).clip(1)) ** 2
    expected = np.exp(log_rate.clip(max=LARGEST_LOG)) * response.exposure
    deaths, fitted = nearby(response.counts) + 0.5, nearby(expected) + 0.5
    counting = nearby(expected, YEAR_BANDWIDTH / np.sqrt(2)) / fitted**2
    return (np.log(deaths / fitted) ** 2 - counting).clip(0)
