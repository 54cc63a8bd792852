"""The Gaussian update of a fit by beliefs, with covariances that come from its draws."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats
from yourcast.errors import YourcastError
from yourcast.messages import Note, merge
from yourcast.results.beliefs.belief import Belief, years_of
from yourcast.results.beliefs.measures import measure_of
from yourcast.results.beliefs.paths import ConditionedPaths, Subject, Update
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Sampling
from yourcast.results.fit_results import FitResults
from yourcast.results.intervals import forecast_table
from yourcast.results.surface import Surface

MOST_DRAWN_VALUES, FEWEST_DRAWS, MOST_DRAWS = 100_000_000, 1000, 5000
MOST_TOGETHER = 50
# In sds: how far a belief may be from the forecast, and a correlation from zero by chance.
CONFLICT, CHANCE = 2.5, 5.0
# A firm belief keeps this share of the sd, so that its interval is not taken for a missing one.
FIRMEST = 1e-3


class _Stated(NamedTuple):
    """A belief about one population. ``subject.source`` indexes all the fit's surfaces."""

    belief: Belief
    name: str
    subject: Subject
    last_year: int


def conditioned(fit: FitResults, beliefs: Sequence[Belief]) -> FitResults:
    if not beliefs or not all(isinstance(belief, Belief) for belief in beliefs):
        raise YourcastError("given needs one or more Belief.\nWrite fit.given(one, another).")
    joint = JointForecast(fit, draws=0)
    joint.require_rates("A belief")
    stated = [each for belief in beliefs for each in _populations(joint, belief)]
    surfaces, streams, lines, notes = list(fit.surfaces), joint.sampling.streams, [], []
    for stream in sorted({streams[each.subject.source] for each in stated}):
        own = [each for each in stated if streams[each.subject.source] == stream]
        family = [index for index, other in enumerate(streams) if other == stream]
        update = _Conditioning({index: surfaces[index] for index in family}, own, fit.through)
        for index in family:
            surfaces[index] = update.applied(index)
        lines += update.lines()
        notes += update.conflicts()
    facts = {**fit.facts, "Beliefs": "\n".join(filter(None, [fit.facts.get("Beliefs"), *lines]))}
    return replace(fit, surfaces=surfaces, facts=facts, notes=(*fit.notes, *merge(notes)))


def _populations(joint: JointForecast, belief: Belief) -> Iterator[_Stated]:
    cause = belief.cause or joint.all_causes
    if belief.measure == "life_expectancy" and (not cause or cause != joint.all_causes):
        raise YourcastError(
            "A belief about life expectancy needs the forecast of all causes together.\n"
            "Leave out cause, or state a belief about a standardised_rate."
        )
    selection = joint.select(belief.area, belief.sex, cause, belief.ages)
    found = False
    for index, whole in enumerate(joint.schedules):
        for area in (area for part in selection.apply([whole]) for area in part.grid.areas):
            (schedule,), row = whole.by_layout([area]), whole.grid.areas.index(area)
            measure, last = measure_of(belief, schedule, selection, joint.fit.through)
            with np.errstate(divide="ignore"):
                point = np.log(schedule.rates()[0, 0])
            years = " to ".join(map(str, years_of(belief)))
            name = f"{belief.measure.replace('_', ' ')} of {schedule.grid.describe(0)}, {years}"
            if not np.isfinite(measure(point[None])).all():
                raise YourcastError(f"The model has no {name}.\nChoose other ages or years.")
            ages, found = np.flatnonzero(whole.grid.present[row]), True
            yield _Stated(belief, name, Subject(measure, index, row, ages, point), last)
    if not found:
        raise YourcastError("Nothing was forecast for a belief's population and ages.\nCheck them.")


class _Conditioning:
    """The beliefs about one family of surfaces, which are by their index in the fit."""

    def __init__(self, surfaces: dict[int, Surface], stated: list[_Stated], through: int) -> None:
        if len(stated) > MOST_TOGETHER:
            raise YourcastError(
                f"There are {len(stated)} beliefs about populations that vary together, and the "
                f"limit is {MOST_TOGETHER}.\nName a few areas, and the others will follow."
            )
        self._surfaces, self._stated, self._through = surfaces, stated, through
        self._sources = sorted({each.subject.source for each in stated})
        self._measure_covariances()
        means, sds = np.array([(each.belief.mean, each.belief.sd) for each in stated]).T
        scales = np.sqrt(self._among.diagonal())
        if not (scales > 0).all():
            name = stated[int(np.argmin(scales > 0))].name
            raise YourcastError(f"The model has no uncertainty about the {name}.\nUse another.")
        firm, sds = sds == 0, np.maximum(sds, FIRMEST * scales)
        self._correlation = self._among / np.outer(scales, scales)
        total = self._correlation + np.diag(sds / scales) ** 2
        self._share = self._correlation @ np.linalg.inv(total)
        directions = {index: self._directions(index, scales) for index in surfaces}
        subjects = [each.subject for each in stated]
        self._moves, self._update = (
            directions,
            Update(
                tuple(surfaces[index].paths for index in self._sources),
                tuple(replace(s, source=self._sources.index(s.source)) for s in subjects),
                tuple(directions[s.source][:, s.area, s.ages] for s in subjects),
                means,
                sds,
                scales[:, None] * self._share / scales,
                scales,
            ),
        )
        self._points, still = [s.point[None] for s in subjects], np.zeros((1, len(stated)))
        self._steps = self._update.steps(self._points, still)
        self._before, self._after = (
            self._update.measures(self._points, x)[0] for x in (still, self._steps)
        )
        if (np.abs(self._after - means) > FIRMEST * scales)[firm].any():
            raise YourcastError("These beliefs contradict each other.\nGive them sds above zero.")

    def applied(self, index: int) -> Surface:
        old, directions = self._surfaces[index], self._moves[index]
        if not directions.any() and index not in self._sources:
            return old
        log_rate = old.log_rate + np.tensordot(self._steps[0], directions, 1)
        shrinkage = self._sd_ratio(index)
        source = self._sources.index(index) if index in self._sources else None
        new = replace(
            old,
            log_rate=log_rate,
            log_rate_sd=old.log_rate_sd * shrinkage,
            quantiles={
                p: log_rate + (q - old.log_rate) * shrinkage for p, q in old.quantiles.items()
            },
            paths=ConditionedPaths(old.paths, source, directions, self._update),
            columns={},
        )
        plain = forecast_table(new, is_logarithm=True).columns if old.columns else {}
        moved = directions.any(axis=0)
        return replace(
            new, columns={n: np.where(moved, plain.get(n, x), x) for n, x in old.columns.items()}
        )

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
        return [Note(text, places, serious=True)] if places else []

    def _measure_covariances(self) -> None:
        """Among the measures, of the cells with them, and each cell's variance."""
        cells = sum(surface.log_rate.size for surface in self._surfaces.values())
        kept = [x.shape[0] * x.shape[1] for s in self._surfaces.values() for x in s.chains.values()]
        self._draws = min([max(MOST_DRAWN_VALUES // cells, FEWEST_DRAWS), MOST_DRAWS, *kept])
        sampling = Sampling(list(self._surfaces.values()), self._draws)
        values, sums = [], dict.fromkeys(self._surfaces, np.zeros(()))
        for batch in sampling.batches:
            drawn = {index: sampling.log_rates(k, batch) for k, index in enumerate(self._surfaces)}
            subjects = (each.subject for each in self._stated)
            values.append(np.array([s.measure(s.cells(drawn[s.source])) for s in subjects]))
            weights = np.vstack([values[-1], np.ones(batch.size)])
            for index, paths in drawn.items():
                errors = np.nan_to_num(paths - self._surfaces[index].log_rate, copy=False)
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
        """The covariances, less the move of the last fitted year, which fades by the belief's."""
        covariance = self._with_cells[index] / scales[:, None, None, None]
        years = np.arange(covariance.shape[-1])
        start = np.count_nonzero(self._surfaces[index].grid.years <= self._through) - 1
        ends = np.array([[each.last_year] for each in self._stated])
        remaining = ((ends - years) / (ends - start)).clip(0)[:, None, None]
        return (covariance - covariance[..., [start]] * remaining) * (years > start)

    def _sd_ratio(self, index: int) -> Floats:
        """After to before, with the steps taken as linear in the measures."""
        update, variance = self._update, self._variances[index]
        gain = np.linalg.pinv(update.jacobian(self._points, self._steps)[0], 1e-6) @ self._share
        moves = np.tensordot(gain.T, self._moves[index], 1)
        total = self._correlation + np.diag(update.sds / update.scales) ** 2
        with_cells = self._with_cells[index] / update.scales[:, None, None, None]
        change = (moves * (np.tensordot(total, moves, 1) - 2 * with_cells)).sum(axis=0)
        return np.sqrt((1 + change / np.where(variance > 0, variance, np.inf)).clip(0))
