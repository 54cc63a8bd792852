"""The Gaussian update of a fit by beliefs, with covariances that come from its draws."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from yourcast.arrays import Floats
from yourcast.data.ages import group_widths
from yourcast.data.grid import Grid
from yourcast.data.totals import level_of
from yourcast.messages import Note, YourcastError, listing, merge, noted
from yourcast.parallel import single_thread
from yourcast.results.beliefs.belief import Belief, years_of
from yourcast.results.beliefs.paths import (
    FIRMEST,
    ConditionedPaths,
    Subject,
    Update,
    WeightedCells,
    YearsLeft,
    unmet,
)
from yourcast.results.context import Context
from yourcast.results.fit_results import FitResults
from yourcast.results.life.survival import Survival
from yourcast.results.revision import revised, with_followers
from yourcast.results.sampling import Sampling
from yourcast.results.schedules import Schedule
from yourcast.results.surface import Surface
from yourcast.results.tables.standardised_rates import PER, StandardPopulation

MOST_DRAWN_VALUES, FEWEST_DRAWS, MOST_DRAWS = 100_000_000, 1000, 5000
MOST_TOGETHER = 50
# In sds: how far a belief may be from the forecast, and a correlation from zero by chance.
CONFLICT, CHANCE = 2.5, 5.0
# The change in log rates that a step in the level of a measure's ages makes.
STEP_IN_LEVEL = 0.1


class _Stated(NamedTuple):
    """A belief about one population. ``subject.source`` indexes all the fit's surfaces."""

    belief: Belief
    name: str
    subject: Subject


def conditioned(fit: FitResults, beliefs: Sequence[Belief]) -> FitResults:
    if not beliefs or not all(isinstance(belief, Belief) for belief in beliefs):
        raise YourcastError("given needs one or more Belief.\nWrite fit.given(one, another).")
    context = Context.of(fit)
    context.require_rates("A belief")
    stated = [each for belief in beliefs for each in _populations(context, belief)]
    surfaces, lines, notes = list(old := list(fit.surfaces)), [], []
    sources, groups = [each.subject.source for each in stated], _tied(context)
    if (
        np.bincount(groups[sources]).max() > MOST_TOGETHER
        and (groups != context.sampling.streams).any()
    ):
        text = f"With over {MOST_TOGETHER} beliefs, they do not reach the populations that only"
        notes.append(Note(f"{text} empirical intervals tie to them", serious=True))
        groups = np.array(context.sampling.streams)
    for group in np.unique(groups[sources]):
        own = [each for each in stated if groups[each.subject.source] == group]
        update = _Conditioning(context, np.flatnonzero(groups == group).tolist(), own)
        for index in update.surfaces:
            surfaces[index] = update.applied(index) or old[index]
        lines += update.lines()
        notes += update.conflicts()
    held = [surfaces[s.source].grid.populations[s.area] for _, _, s in stated]
    held += [belief.population for belief in context.beliefs]
    surfaces, followed = with_followers(old, surfaces, fit.totals, held)
    facts = {**fit.facts, "Beliefs": "\n".join(filter(None, [fit.facts.get("Beliefs"), *lines]))}
    new = replace(fit, surfaces=surfaces, facts=facts)
    reason = "later beliefs have moved them (give all beliefs in one call)"
    notes += [*followed, *unmet(context.beliefs, Context.of(new).fitted, reason)]
    return replace(new, notes=(*fit.notes, *merge(notes)))


def _tied(context: Context) -> np.ndarray:
    """For each surface, the first of those whose draws may vary with its own.

    They have the same random numbers or, with empirical intervals, the same cause.
    """
    streams, grids = np.array(context.sampling.streams), context.sampling.grids
    linked = streams[:, None] == streams
    if getattr(context.fit.model, "intervals", None) == "empirical":
        kinds = np.array(
            [repr((g.cause, level_of(g.populations[0], context.fit.totals))) for g in grids]
        )
        linked |= kinds[:, None] == kinds
    groups = connected_components(linked)[1]
    return np.unique(groups, return_index=True)[1][groups]


def _populations(context: Context, belief: Belief) -> Iterator[_Stated]:
    cause = belief.cause or context.all_causes
    if belief.measure == "life_expectancy" and (not cause or cause != context.all_causes):
        raise YourcastError(
            "A belief about life expectancy needs the forecast of all causes together.\n"
            "Leave out cause, or state a belief about a standardised_rate."
        )
    selection, found = context.select(belief.area, belief.sex, cause, belief.ages), False
    for index, whole in context.wholes(selection):
        for part, area in ((p, area) for p in selection.apply([whole]) for area in p.grid.areas):
            (schedule,), row = whole.by_layout([area]), whole.grid.areas.index(area)
            measure = _measure(belief, schedule, part.grid, context.fit.through)
            with np.errstate(divide="ignore"):
                point = np.log(schedule.estimate[0])
            years = " to ".join(map(str, years_of(belief)))
            name = f"{belief.measure.replace('_', ' ')} of {schedule.grid.describe(0)}, {years}"
            if not np.isfinite(measure(point[None][..., measure.years])).all():
                raise YourcastError(f"The model has no {name}.\nChoose other ages or years.")
            ages, found = np.flatnonzero(whole.grid.present[row]), True
            yield _Stated(belief, name, Subject(measure, index, row, ages, point))
    if not found:
        raise YourcastError("Nothing was forecast for a belief's population and ages.\nCheck them.")


def _measure(
    belief: Belief, schedule: Schedule, chosen: Grid, through: int
) -> WeightedCells | YearsLeft:
    """For a schedule of one area, at the ages of the grid ``chosen``."""
    grid, known = schedule.grid, schedule.grid.years.tolist()
    for year in (year for year in years_of(belief) if year not in known):
        raise YourcastError(
            f"A belief is about {year}, and the fit has the years {listing(known[:2])} … "
            f"{known[-1]}.\nChoose one of those, or forecast further."
        )
    *earlier, last = map(known.index, years_of(belief))
    if known[last] <= through:
        raise YourcastError(
            f"A belief about {known[last]} is about the fitted years, which stay as they are."
            f"\nGive a year after {through}."
        )
    if belief.measure == "life_expectancy":
        survival = Survival(schedule, through, close=belief.close)
        age = survival.ages[survival.positions(None if belief.age is None else [belief.age])[0]]
        return YearsLeft(
            grid.ages, grid.sex, int(age), last, int(survival.jump_off[0]), belief.close
        )
    weights, ages = np.zeros(grid.shape[1:]), np.isin(grid.ages, chosen.ages)
    if earlier:
        shares = group_widths(grid.ages) * ages / (known[last] - known[earlier[0]])
        weights[:, [*earlier, last]] = (
            np.outer(shares, [1, -1]) / group_widths(grid.ages)[ages].sum()
        )
    else:
        weights[ages, last] = PER * StandardPopulation(belief.standard or "who").weights(
            chosen.bounds
        )
    return WeightedCells(weights, of_logs=bool(earlier))


class _Conditioning:
    """The beliefs about some ``surfaces`` that vary together, by their indices in the fit."""

    def __init__(self, context: Context, indices: list[int], stated: list[_Stated]) -> None:
        if len(stated) > MOST_TOGETHER:
            raise YourcastError(
                f"There are {len(stated)} beliefs about populations that vary together, and the "
                f"limit is {MOST_TOGETHER}.\nName a few areas, and the others will follow."
            )
        self.surfaces = surfaces = {index: context.fit.surfaces[index] for index in indices}
        self._stated, self._fit = stated, context.fit
        self._sources = sorted({each.subject.source for each in stated})
        self._measure_covariances()
        means, sds = np.array([(each.belief.mean, each.belief.sd) for each in stated]).T
        scales = np.sqrt(self._among.diagonal())
        if not (scales > 0).all():
            name = stated[int(np.argmin(scales > 0))].name
            raise YourcastError(f"The model has no uncertainty about the {name}.\nUse another.")
        firm, sds = sds == 0, np.maximum(sds, FIRMEST * scales)
        correlation = self._among / np.outer(scales, scales)
        share = correlation @ np.linalg.inv(correlation + np.diag(sds / scales) ** 2)
        self._moves = {index: self._directions(index, scales) for index in surfaces}
        subjects = [each.subject for each in stated]
        self._update = Update(
            tuple(surfaces[index].paths for index in self._sources),
            tuple(replace(s, source=self._sources.index(s.source)) for s in subjects),
            tuple(self._moves[s.source][:, s.area, s.ages] for s in subjects),
            means,
            sds,
            scales[:, None] * share / scales,
            scales,
            tuple(context.sampling.streams[index] for index in self._sources),
        )
        points, self._steps = self._update.points(), self._update.point_steps()
        self._before, self._after = (
            self._update.measures(points, steps)[0] for steps in (0 * self._steps, self._steps)
        )
        if (np.abs(self._after - means) > FIRMEST * scales)[firm].any():
            raise YourcastError("These beliefs contradict each other.\nGive them sds above zero.")

    def applied(self, index: int) -> Surface | None:
        old, directions = self.surfaces[index], self._moves[index]
        if not directions.any():
            return None
        source = self._sources.index(index) if index in self._sources else None
        paths = ConditionedPaths(old.paths, source, directions, self._update)
        log_rate = old.log_rate + np.tensordot(self._steps[0], directions, 1)
        sampling = Sampling(self._fit.surfaces, self._draws)
        pairs = (paths.both(b.size, sampling.generator(index, b)) for b in sampling.batches())
        with single_thread():
            return revised(old, log_rate, paths, pairs, self._draws)

    def lines(self) -> list[str]:
        return [
            f"{each.name}: {before:.4g} becomes {after:.4g}, "
            f"given {each.belief.mean:g} with sd {each.belief.sd:g}"
            for each, before, after in zip(self._stated, self._before, self._after, strict=True)
        ]

    def conflicts(self) -> list[Note]:
        update = self._update
        far = np.abs(update.means - self._before) > CONFLICT * np.hypot(update.scales, update.sds)
        places = tuple(
            f"{self._stated[k].name} (believed {update.means[k]:g}, forecast "
            f"{self._before[k]:.4g} with sd {update.scales[k]:.2g})"
            for k in np.flatnonzero(far)
        )
        text = "These beliefs conflict with what the model makes of the data, so check both"
        return noted(text, places)

    def _measure_covariances(self) -> None:
        """Among the measures, of the cells with them, and each cell's variance."""
        cells = sum(surface.log_rate.size for surface in self.surfaces.values())
        kept = [x.shape[0] * x.shape[1] for s in self.surfaces.values() for x in s.chains.values()]
        self._draws = min([max(MOST_DRAWN_VALUES // cells, FEWEST_DRAWS), MOST_DRAWS, *kept])
        sampling = Sampling(list(self.surfaces.values()), self._draws)
        values, sums = [], dict.fromkeys(self.surfaces, np.zeros(()))
        for batch in sampling.batches():
            drawn = {index: sampling.log_rates(k, batch) for k, index in enumerate(self.surfaces)}
            subjects = (each.subject for each in self._stated)
            values.append(np.array([s.measure(s.cells(drawn[s.source])) for s in subjects]))
            weights = np.vstack([values[-1], np.ones(batch.size)])
            for index, paths in drawn.items():
                errors = np.nan_to_num(paths - self.surfaces[index].log_rate, copy=False)
                squares = np.einsum("n...,n...->...", errors, errors)[None]
                sums[index] = sums[index] + np.vstack([np.tensordot(weights, errors, 1), squares])
        measures = np.hstack(values)
        self._among = np.atleast_2d(np.cov(measures, bias=True))
        self._with_cells, self._variances = {}, {}
        for index, summed in sums.items():
            products, mean, square = (
                x / self._draws for x in (summed[:-2], summed[-2], summed[-1])
            )
            self._with_cells[index] = products - np.multiply.outer(measures.mean(axis=1), mean)
            self._variances[index] = square - mean**2
        self._drop_chance_links()

    def _drop_chance_links(self) -> None:
        """A population that the model keeps apart must not move by the luck of the draws."""
        linked = {}
        for index, covariance in self._with_cells.items():
            product = np.multiply.outer(self._among.diagonal(), self._variances[index])
            linked[index] = (self._draws * covariance**2 > CHANCE**2 * product).any(axis=(2, 3))
            covariance[~linked[index]] = 0
        pairs = np.array(
            [linked[each.subject.source][:, each.subject.area] for each in self._stated]
        )
        self._among *= pairs | pairs.T | np.eye(len(pairs), dtype=bool)

    def _directions(self, index: int, scales: Floats) -> Floats:
        """The covariances, less the move of the last fitted year, which fades by the belief's.

        After them come the changes of level, which grow as that fades.
        """
        covariance = self._with_cells[index] / scales[:, None, None, None]
        years, subjects = np.arange(covariance.shape[-1]), [each.subject for each in self._stated]
        start = np.count_nonzero(self.surfaces[index].grid.years <= self._fit.through) - 1
        ends = np.array([subject.measure.years[-1:] for subject in subjects])
        remaining = ((ends - years) / (ends - start)).clip(0)[:, None, None]
        levels = np.zeros(covariance.shape)
        for level, subject in zip(levels, subjects, strict=True):
            if (m := subject.measure) and subject.source == index:
                counted = m.ages >= m.age if isinstance(m, YearsLeft) else m.weights.any(axis=1)
                level[subject.area, subject.ages[counted]] = STEP_IN_LEVEL
        moves = [covariance - covariance[..., [start]] * remaining, levels * (1 - remaining)]
        return np.concatenate(moves) * (years > start)
