"""What every derived table is worked out from."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import permutations
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from yourcast import settings
from yourcast.data.alignment import Alignment, GivenTable
from yourcast.data.grid import Grid, chosen
from yourcast.data.labels import LABELS, UNLABELLED, Population, is_total
from yourcast.data.totals import counted_once, finest_parts, parents_of
from yourcast.messages import Note, YourcastError, listing, noted, suggestion
from yourcast.results.beliefs.paths import FirmBelief, firm_beliefs, unmet
from yourcast.results.coherence import LARGEST_GAP, Coherence
from yourcast.results.fit_results import FitResults
from yourcast.results.nesting import Parents
from yourcast.results.new_causes import from_nothing, unforecast_causes
from yourcast.results.population.people import (
    PROJECTED,
    People,
    ProjectedPopulation,
    given_people,
    own_people,
)
from yourcast.results.sampling import Batch, Sampling
from yourcast.results.schedules import AgeRange, Labels, Schedule, Selection
from yourcast.results.sums import SUM_OF_CAUSES, Sum

Causes: TypeAlias = bool | Sequence[str]
Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class Context:
    """A fit, the draws to make of it, and the options that all tables share. See `Fit`.

    ``fitted`` has a schedule for each surface, and then any that `with_new_causes` has added.
    What follows from these is worked out when it is first needed, and remembered.
    """

    fit: FitResults
    sampling: Sampling
    fitted: Sequence[Schedule]
    coherent: Causes = False
    sum_causes: Causes = False
    exposure: GivenTable | Literal["projected"] | None = None
    births: GivenTable | None = None
    migration: GivenTable | None = None
    _made: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, fit: FitResults, draws: int | None = 0, seed: int = 0) -> "Context":
        sampling = Sampling(fit.surfaces, draws, seed)
        fitted = [Schedule.of(sampling, index) for index in range(len(sampling.grids))]
        return cls(fit, sampling, fitted)

    def __post_init__(self) -> None:
        if (self.births or self.migration) and self.exposure != PROJECTED:
            raise YourcastError(
                "births and migration are for a projected population.\n"
                f'Pass exposure="{PROJECTED}" with them.'
            )
        self.parts(self.sum_causes)
        _ = self.parents, self.people  # Options are checked even if a table does not use them.

    def with_options(self, **options: Any) -> "Context":
        """It shares this one's draws, and is the same object for the same options."""
        key = (*((n, x if isinstance(x, GivenTable) else repr(x)) for n, x in options.items()),)
        return self.once(key, partial(replace, self, **options))

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """So that tables which need the same thing also share its draws."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    # What the fit has.

    @cached_property
    def populations(self) -> list[Population]:
        return [labels for schedule in self.fitted for labels in schedule.grid.populations]

    @cached_property
    def failed(self) -> list[Population]:
        return [failure[:3] for failure in self.fit.failures]

    @cached_property
    def everything(self) -> Selection:
        return self.select()

    @cached_property
    def all_causes(self) -> str | None:
        return min(
            (name for name in self.everything.cause if is_total(name, "cause")), default=None
        )

    @cached_property
    def whole_cause(self) -> str | None:
        """What the other causes add up to, which need not be all deaths."""
        tops = self.counted_once(self.everything.cause, "cause")
        return self.all_causes or (
            min(tops) if len(tops) == 1 < len(self.everything.cause) else None
        )

    @cached_property
    def has_counts(self) -> bool:
        first = self.sampling.surface(0)
        return "deaths" in first.observed and not first.grid.nominal_counts

    @cached_property
    def has_rates(self) -> bool:
        first = self.sampling.surface(0)
        return "deaths" in first.observed and not first.has_only_counts

    @cached_property
    def beliefs(self) -> list[FirmBelief]:
        surfaces = self.fit.surfaces if "Beliefs" in self.fit.facts else ()
        return [each for surface in surfaces for each in firm_beliefs(surface)]

    def require_counts(self, purpose: str) -> None:
        if self.has_rates and not self.has_counts:
            raise YourcastError(
                f"{purpose} needs the population, and the data have only rates.\n"
                "Pass it as exposure, or add it to the data and fit again."
            )
        if not self.has_counts:
            raise YourcastError(
                f"{purpose} needs a model of deaths, and this is one of {self.fit.response}.\n"
                "Fit log(deaths / exposure), which is the default."
            )

    def require_rates(self, purpose: str) -> None:
        if not self.has_rates:
            self.require_counts(purpose)
            raise YourcastError(
                f"{purpose} needs rates, and this fit is of deaths with no exposure.\n"
                "Add exposure to the data and fit again, or use total_deaths()."
            )

    def require_people(self, purpose: str) -> None:
        if self.exposure is None:
            self.require_counts(purpose)

    # Choosing among its populations.

    def select(
        self, area: Labels = None, sex: Labels = None, cause: Labels = None, ages: AgeRange = None
    ) -> Selection:
        return Selection.of([*self.populations, *self.failed], (area, sex, cause), ages)

    def counted_once(self, labels: Collection[str], name: str) -> frozenset[str]:
        return frozenset(counted_once(labels, name, self.fit.totals))

    def parts(self, causes: Causes) -> frozenset[str]:
        """The causes said to make up all deaths: those listed or, for True, every one."""
        if causes is False:
            return frozenset()
        named = chosen("cause", None if causes is True else causes, self.everything.cause)
        named = frozenset(cause for cause in named if not is_total(cause, "cause"))
        return self.counted_once(named - {self.whole_cause}, "cause")

    def wholes(self, selection: Selection) -> Iterator[tuple[int, Schedule]]:
        """The schedules that a selection touches, scaled if need be, with their indices."""
        for index, schedule in enumerate(self.fitted):
            grid = schedule.grid
            if grid.cause in selection.cause and any(map(selection.has, grid.populations)):
                yield index, self._scaled(index)

    def schedules(self, selection: Selection) -> list[Schedule]:
        return list(selection.apply(schedule for _, schedule in self.wholes(selection)))

    def causes(self, selection: Selection) -> list[Schedule]:
        """Schedules that are to be added or compared, in which a new cause starts from nothing."""
        return [from_nothing(each, self._years_with_deaths) for each in self.schedules(selection)]

    def with_new_causes(self) -> "Context":
        """With the causes whose deaths all came after the fitted years, and so were not fitted."""

        def make() -> Context:
            new = unforecast_causes(self.fit, self.fitted) if self.has_counts else []
            return replace(self, fitted=[*self.fitted, *new]) if new else self

        return self.once("new causes", make)

    # Adding them up.

    def sums(
        self,
        selection: Selection,
        over: Collection[str],
        source: Callable[[Selection], list[Schedule]] | None = None,
    ) -> Iterator[Sum]:
        """Of the `schedules`, or of those of another ``source``, with each death counted once."""
        source = source or (self.causes if "cause" in over else self.schedules)
        for label in (label for label in LABELS if label in over):
            selection = selection.only(label, self._summands(getattr(selection, label), label))
        if not set(over) & set(LABELS):
            yield from (Sum([part], over) for part in source(selection))
            return

        def kept(sex: str, cause: str) -> tuple[str, str]:
            return ("" if "sex" in over else sex, "" if "cause" in over else cause)

        groups: dict[tuple[str, str], list[Schedule]] = {}
        for part in source(selection):
            groups.setdefault(kept(part.grid.sex, part.grid.cause), []).append(part)
        for key, parts in groups.items():
            failed = [p for p in self.failed if selection.has(p) and kept(*p[1:]) == key]
            yield Sum(parts, over, failed)

    @property
    def causes_of_all_deaths(self) -> frozenset[str]:
        """Those declared to be, the all-cause forecast, or else every cause."""
        return self.parts(self.sum_causes) or self.counted_once(self.everything.cause, "cause")

    def all_deaths(self, selection: Selection) -> list[Schedule]:
        """The schedules of the areas and sexes chosen, at all ages."""
        context = self if self.causes_of_all_deaths == {self.all_causes} else self.with_new_causes()
        selection = Selection(selection.area, selection.sex, context.causes_of_all_deaths)
        text = (
            f"With no all-cause forecast, life tables and projections are of the {SUM_OF_CAUSES}. "
            "They hold only if each death is in just one of these (if so, pass sum_causes=True)"
        )
        doubtful = self.has_all_deaths and not (self.sum_causes or self.all_causes)
        notes = noted(text, sorted(selection.cause) * doubtful)
        if len(selection.cause) == 1:
            return [replace(s, notes=(*s.notes, *notes)) for s in context.schedules(selection)]
        summed = (each.of_causes(notes) for each in context.sums(selection, ["cause"]))
        return [part for schedule in summed for part in schedule.by_layout()]

    @property
    def has_all_deaths(self) -> bool:
        return bool(self.sum_causes or self.all_causes) or len(self.everything.cause) > 1

    def _summands(self, labels: Collection[str], name: str) -> frozenset[str]:
        """Areas and sexes go before their totals, so that keeping those changes no sum."""
        tops = self.counted_once(labels, name)
        if name == "cause":
            declared = self.parts(self.sum_causes)
            return declared if declared and {*declared, self.whole_cause} <= set(labels) else tops
        failed, found = {each[LABELS.index(name)] for each in self.failed}, set[str]()
        for top in tops:
            parts = finest_parts(top, getattr(self.everything, name), name, self.fit.totals)
            usable = (
                parts and set(parts) <= set(labels) and (top in failed or failed.isdisjoint(parts))
            )
            least = (1 - LARGEST_GAP) * self._deaths_of([top], name) if usable else np.inf
            found |= set(parts) if self._deaths_of(parts, name) >= least else {top}
        return frozenset(found)

    def _deaths_of(self, labels: Collection[str], name: str) -> float:
        parts = self.everything.only(name, labels).apply(self.fitted)
        return sum(np.nansum(part.observed_deaths()) for part in parts)

    def overlap_notes(self, parts: Sequence[Schedule]) -> list[Note]:
        """A cause may be part of another if it never has more deaths.

        Nothing but a total, or the user's word, shows that no causes overlap at all.
        """
        causes = {part.grid.cause for part in parts}
        known = [*map(set, self.fit.totals.get("cause", {}).values()), self.parts(self.sum_causes)]
        finest = {p for c in causes for p in self.fit.totals.get("cause", {}).get(c, [c])}
        if len(causes) < 2 or any(finest <= each or causes <= each for each in known):
            return []
        text = (
            "The sum of causes holds only if each death is in just one of these (if so, pass "
            "sum_causes=True or merge them, and otherwise list causes that do not overlap)"
        )
        exceeding = {
            (a.grid.cause, b.grid.cause)
            for a, b in permutations((s for s in self.fitted if s.grid.cause in causes), 2)
            if a.grid.sex == b.grid.sex and _ever_exceeds(a, b)
        }
        nested = not exceeding >= set(permutations(causes, 2))
        return noted(
            text,
            sorted(causes),
            nested or causes >= self.counted_once(self.everything.cause, "cause"),
        )

    @cached_property
    def _years_with_deaths(self) -> dict[tuple[str, str], np.ndarray]:
        """For each area and sex, the years, (T,), in which any cause was observed."""
        found: dict[tuple[str, str], np.ndarray] = {}
        for schedule in self.fitted:
            seen = np.any(~np.isnan(schedule.observed().deaths), axis=1)
            for (area, sex, _), years in zip(schedule.grid.populations, seen, strict=True):
                found[area, sex] = years | found.get((area, sex), False)
        return found

    # Their people.

    @cached_property
    def people(self) -> Callable[[Schedule], People]:
        if isinstance(self.exposure, GivenTable):
            self.require_rates("Applying a future population")
            table = Alignment(self.exposure, self.populations, self.fit.totals)
            return partial(given_people, table, self.fit.through)
        return self._projection if self.exposure == PROJECTED else own_people

    @property
    def can_project(self) -> bool:
        summed = self.sum_causes or (len(self.everything.cause) > 1 and not self.whole_cause)
        return self.has_rates and self.has_counts and bool(self.all_causes or summed)

    @property
    def remedy_for_no_people(self) -> str:
        project = f'project it with exposure="{PROJECTED}", '
        project *= self.can_project and self.exposure != PROJECTED
        return f"{project}pass it as exposure (--exposure FILE), or add its rows to the data"

    @cached_property
    def _projection(self) -> ProjectedPopulation:
        if self.has_rates and not self.has_counts:
            raise YourcastError(
                "A projection needs a population to start from, and the data have only rates.\n"
                "Add exposure to the data and fit again."
            )
        self.require_rates("Projecting the population")
        if not self.can_project:
            raise YourcastError(
                "Projecting the population needs the mortality of all causes, and the fit has only "
                f"{listing(sorted(self.everything.cause))}.\nAdd all deaths to the data as the "
                "cause 'all', or pass a table of future population as exposure."
            )
        # Unscaled, since the scaling of rates needs the population.
        free = Context(
            self.fit, self.sampling, self.fitted, False, not self.all_causes and self.sum_causes
        )
        mortality = cache(lambda sex: free.all_deaths(free.everything.only("sex", [sex])))
        people = {(area, sex, UNLABELLED) for area, sex, _ in self.populations}
        given = self.births, self.migration
        flows = [Alignment(x, people, self.fit.totals) if x else None for x in given]
        parents = {label: own for label, own in self.parents.items() if label != "cause"}
        return ProjectedPopulation(mortality, self.sampling, self.fit.through, flows, parents)

    # Making them add up.

    @cached_property
    def parents(self) -> Parents:
        """Of each label that ``coherent`` names. A cause's name comes before the words."""
        coherent, known = self.coherent or False, self.everything.cause
        names = [] if isinstance(coherent, bool) else settings.listed(coherent)
        for name in (name for name in names if name not in (*known, *LABELS)):
            hint = suggestion(name, [*LABELS, *sorted(known)])
            raise YourcastError(f"No population has cause {name!r}. {hint}")
        parents = {}
        for label in (label for label in LABELS[:2] if label in names and label not in known):
            if not (
                own := parents_of(labels := getattr(self.everything, label), label, self.fit.totals)
            ):
                raise YourcastError(
                    f"coherent='{label}' needs a forecast of each {label} and of their total. The "
                    f"fit has {listing(sorted(labels))}.\n"
                    'Read the data with totals="keep", or --totals keep, and fit again.'
                )
            parents[label] = own
        if (
            causes := [name for name in names if name in known]
            or coherent is True
            or "cause" in names
        ):
            if not (self.whole_cause and (parts := self.parts(causes))):
                raise YourcastError(
                    "coherent needs a forecast of all causes together, and of each cause. The fit "
                    f"has {listing(sorted(known))}.\n"
                    "Include both in the data, with the deaths from all causes labelled 'all'."
                )
            parents["cause"] = dict.fromkeys(parts, self.whole_cause)
        return parents

    @property
    def weighs_people(self) -> bool:
        return bool(self.parents.keys() - {"cause"})

    def scaled_areas(self, grid: Grid) -> np.ndarray:
        """The areas whose rates ``coherent`` may change, (C,)."""
        parts = [self.parents.get(label, ()) for label in LABELS]
        moves = bool(self.parents and self.beliefs)
        return np.array(
            [moves or any(map(lambda n, own: n in own, p, parts)) for p in grid.populations]
        )

    def batches(self) -> Iterator[Batch]:
        sexes, causes = (len(self.parents.get(label, ())) + 1 for label in LABELS[1:])
        return self.sampling.batches(sexes * causes)

    def _scaled(self, index: int) -> Schedule:
        schedule = self.fitted[index]
        if index >= len(self.sampling.grids) or not self.scaled_areas(schedule.grid).any():
            return schedule
        # Totals are settled before their parts, and so do not depend on the parts being scaled.
        parents = dict(self.parents)
        if schedule.grid.cause not in parents.get("cause", ()) and not self.beliefs:
            parents.pop("cause", None)
        top = self._top(schedule.grid.sex, schedule.grid.cause, parents)
        return self.once((top, *parents), partial(self._coherent, top, parents))[index]

    def _top(self, sex: str, cause: str, parents: Parents) -> tuple[str, str]:
        while sex in parents.get("sex", ()):
            sex = parents["sex"][sex]
        return sex, parents.get("cause", {}).get(cause, cause)

    def _coherent(self, top: tuple[str, str], parents: Parents) -> dict[int, Schedule]:
        """The schedules that add up to one sex and cause, by their indices."""
        grids = enumerate(self.sampling.grids)
        own = {i: self.fitted[i] for i, g in grids if self._top(g.sex, g.cause, parents) == top}
        parts, people, notes = [*own.values()], [], []
        if "cause" in parents:
            parts = [from_nothing(part, self._years_with_deaths) for part in parts]
        if self.weighs_people:
            self.require_people("A sum over areas or sexes")
            people = [*map(self._weights, own.values())]
        for label in parents.keys() - {"cause"}:
            apart = getattr(self.everything, label) - {*parents[label], *parents[label].values()}
            text = f"These are part of no total over {label}, and so are not scaled to one"
            notes += noted(text, sorted(apart))
        failed = [labels for labels in self.failed if self._top(*labels[1:], parents) == top]
        held = [belief.population for belief in self.beliefs]
        coherence = Coherence(
            parts, people, parents, failed, held, self.fit.through, self.sampling.draws
        )
        scaled = {index: coherence.scaled(schedule) for index, schedule in own.items()}
        reason = (
            "the parts are scaled to their totals (leave out coherent, or believe fewer things)"
        )
        notes += unmet(self.beliefs, scaled.values(), reason)
        return {index: replace(each, notes=(*each.notes, *notes)) for index, each in scaled.items()}

    @cached_property
    def _weights(self) -> Callable[[Schedule], People]:
        """Where the data have no population and none is given, a projection if there can be one."""
        return self._projection if self.exposure is None and self.can_project else self.people


def _ever_exceeds(one: Schedule, other: Schedule) -> bool:
    """In the observed rate of any area, age and year that both have."""
    rates = one.observed_rates(), other.observed_rates()
    for axis, name in enumerate(["areas", "ages"]):
        _, *shared = np.intersect1d(
            getattr(one.grid, name), getattr(other.grid, name), return_indices=True
        )
        rates = rates[0].take(shared[0], axis), rates[1].take(shared[1], axis)
    return bool((rates[0] > rates[1] * (1 + 1e-6)).any())
