"""Making the deaths of areas, sexes and causes add up to their totals."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.labels import UNLABELLED, Population, describe
from yourcast.messages import Note, YourcastError, noted
from yourcast.results.nesting import NOBODY, Margin, Nesting, Parents
from yourcast.results.population.people import People
from yourcast.results.sampling import SMALLEST_BATCH, Batch, shared
from yourcast.results.schedules import Schedule
from yourcast.results.sums import FEWER_AGES, LACKING

# How far the parts' observed deaths may be from their total's, without a warning and at most.
NEGLIGIBLE_GAP, LARGEST_GAP = 0.01, 0.05
# Sums that hold only by giving this many deaths to a cell with no one in it do not hold.
FEWEST_REAL_DEATHS = 1e-9


class Coherence:
    """Scales ``schedules`` so that, in each cell of each draw, parts have their total's deaths.

    Causes alone need no ``people``, since they share theirs. What must be scaled together with a
    population that ``failed`` is blank. Those that are ``held`` keep their own rates from the
    last fitted year, ``through``, and their totals give way.
    """

    def __init__(
        self,
        schedules: Sequence[Schedule],
        people: Sequence[People],
        parents: Parents,
        failed: Collection[Population],
        held: Collection[Population],
        through: int,
        draws: int,
    ) -> None:
        self._trial = Batch(0, min(draws, SMALLEST_BATCH)) if draws else None
        self._schedules, self._people, self._years = schedules, people, schedules[0].grid.years
        self._tree = tree = Nesting([schedule.grid for schedule in schedules], parents, failed)
        self._held = [tree.row[labels] for labels in held if labels in tree.row]
        self._ahead = slice(np.count_nonzero(self._years <= through) - 1, None)
        for _, sex, cause in (p for p in tree.populations if p[1:] not in tree.kinds):
            raise YourcastError(
                f"coherent needs a forecast of the sex '{sex}' and the cause '{cause}' together, "
                "and there is none.\nAdd those deaths to the data, and fit again."
            )
        notes = [n for s in schedules for n in s.notes] + [n for p in people for n in p.notes]
        notes += [note for margin in tree.margins for note in self._age_notes(margin)]
        notes += [*noted(LACKING, tree.places(tree.lacking)), *self._share_notes()]
        self._rates = shared(lambda batch: self._scaled(batch)[0])
        self._notes = tuple(dict.fromkeys([*notes, *self._blank_notes()]))

    def scaled(self, schedule: Schedule) -> Schedule:
        return replace(schedule, rates=partial(self._rates_of, schedule), notes=self._notes)

    def _rates_of(self, schedule: Schedule, batch: Batch | None) -> Floats:
        rates = self._tree.taken(self._rates(batch), schedule.grid)
        rates[:, np.isnan(schedule.estimate)] = np.nan
        return rates

    def _scaled(self, batch: Batch | None) -> tuple[Floats, np.ndarray]:
        """The rates of every population, and the rows in which some sums cannot hold."""
        tree = self._tree
        rates = tree.stacked((schedule.rates(batch) for schedule in self._schedules), 0)
        people = np.ones(())
        if self._people:
            people = tree.weights(tree.stacked(each.draws(batch) for each in self._people))
        deaths = rates * people
        own = {row: deaths[row, ..., self._ahead].copy() for row in self._held}
        unsettled = tree.scale(deaths)
        if gives_way := not set(own) <= set(tree.tops):
            tree.restore(deaths[..., self._ahead], own)
        invented = (people < NOBODY**0.5) & (deaths > FEWEST_REAL_DEATHS)
        deaths[invented] = np.nan
        scaled = np.divide(deaths, people, out=deaths)
        kept = slice(self._ahead.start if gives_way else None)
        scaled[tree.tops, ..., kept] = rates[tree.tops, ..., kept]
        return scaled, unsettled | invented.any(axis=(1, 2, 3))

    def _blank_notes(self) -> Iterator[Note]:
        tree, (scaled, unsettled) = self._tree, self._scaled(None)
        if self._trial and len(self._tree.margins) > 2:  # Only sums over several labels can clash.
            unsettled = unsettled | self._scaled(self._trial)[1]
        lost = np.isnan(scaled) & (tree.stacked(s.rates(None) for s in self._schedules) > 0)
        text = "The sums cannot all hold at once in some cells or draws, which are blank for"
        yield from noted(text, tree.places(unsettled))
        text = "Cells that cannot be scaled to their total are blank for"
        yield from noted(text, tree.places(np.asarray(lost.any(axis=(1, 2, 3)))))

    def _age_notes(self, margin: Margin) -> list[Note]:
        """A sex or cause may span only some of its total's age groups."""
        tree, wholes = self._tree, margin.wholes[margin.group]
        own, whole = tree.present[margin.parts], tree.present[wholes]
        span = np.maximum.accumulate(own, axis=1) & np.maximum.accumulate(own[:, ::-1], 1)[:, ::-1]
        fitted = ~tree.lacking[margin.parts] & ~tree.lacking[wholes]
        differs = fitted & (own != (whole if margin.label == "area" else whole & span)).any(axis=1)
        for part in tree.places(margin.parts[differs]):
            raise YourcastError(
                f"{part} has other age groups than its total.\nRegroup the ages before fitting."
            )
        return noted(FEWER_AGES, tree.places(margin.parts[fitted & (own != whole).any(axis=1)]))

    def _share_notes(self) -> Iterator[Note]:
        """Scaling is sound only if the parts have their total's people and deaths, each once."""
        tree = self._tree
        if self._people:
            exposure = tree.stacked(each.draws(None) for each in self._people)
            for margin in (m for m in tree.margins if m.label != "cause"):
                known = exposure.copy()
                known[margin.wholes[~margin.complete]] = np.nan
                for place, parts, whole in self._both_sides(margin, known):
                    shares = np.divide(parts, whole, out=np.ones(len(whole)), where=whole > 0)
                    worst = np.argmax(np.abs(shares - 1))
                    where = f"{place}, {self._years[worst]}"
                    yield from _judged(margin.label, "people", shares[worst], where)
            unknown = np.isnan(tree.with_totals(exposure)[:, 0]) & tree.present[..., None]
            if unknown[~tree.lacking].any():
                yield Note(
                    "In years with no population, each part is taken to keep its last known share "
                    "of the people of each age"
                )
        nominal = self._schedules[0].grid.nominal_counts
        observed = (s.observed_rates() if nominal else s.observed_deaths() for s in self._schedules)
        deaths = tree.stacked((values[None] for values in observed), 0)
        for margin in (m for m in tree.margins if m.label == "cause" or not nominal):
            for place, parts, whole in self._both_sides(margin, deaths):
                share = parts.sum() / whole.sum() if whole.sum() else 1
                yield from _judged(margin.label, "observed deaths", share, place)

    def _both_sides(self, margin: Margin, values: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """The yearly sums of parts and of wholes. Those over sex or cause pool the areas."""
        sides = np.stack([margin.add(values[margin.parts]), values[margin.wholes]])
        yearly = np.where(np.isnan(sides).any(axis=0), 0, sides).sum(axis=(2, 3))
        pooled: dict[str, list[int]] = {}
        for group, row in enumerate(margin.wholes):
            area, *kind = self._tree.populations[row]
            place: str = describe(area if margin.label == "area" else UNLABELLED, *kind)
            pooled.setdefault(place, []).append(group)
        for place, groups in pooled.items():
            parts, whole = yearly[:, groups].sum(axis=1)
            yield place, parts, whole


def _judged(label: str, what: str, share: float, place: str) -> Iterator[Note]:
    if abs(share - 1) > LARGEST_GAP:
        whole, fewer, more = "of their total", "Leave out those that overlap", "remainder"
        if label == "cause":
            whole, more = "from all causes", "remaining deaths"
            fewer = "List causes that do not overlap, as in coherent=[...]"
        raise YourcastError(
            f"The forecasts by {label} cannot be made to add up: their {what} are {share:.0%} of "
            f"those {whole} ({place}).\n{fewer if share > 1 else f'Add one for the {more}'}, or "
            "correct the total."
        )
    if abs(share - 1) > NEGLIGIBLE_GAP:
        text = f"Scaled to the total over {label}, though the parts' share of {what} is"
        yield Note(text, (f"{share:.1%} ({place})",), serious=True)
