"""Choosing populations and ages by their labels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from yourcast import settings
from yourcast.data.grid import Grid, chosen
from yourcast.data.labels import LABELS, Population, is_total
from yourcast.data.limits import OLDEST_AGE
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.results.draws.schedules import Schedule, within_ages

Labels: TypeAlias = str | Sequence[str] | None
AgeRange: TypeAlias = tuple[int, int | None] | None


@dataclass(frozen=True)
class Selection:
    """Some of each label, and the ages from ``first`` to ``last``."""

    area: frozenset[str]
    sex: frozenset[str]
    cause: frozenset[str]
    first: int = 0
    last: int = OLDEST_AGE

    @classmethod
    def of(
        cls,
        populations: Sequence[Population],
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        ages: AgeRange = None,
    ) -> "Selection":
        area_, sex_, cause_ = (
            chosen(name, wanted, {labels[position] for labels in populations})
            for position, (name, wanted) in enumerate(zip(LABELS, (area, sex, cause), strict=True))
        )
        selection = cls(area_, sex_, cause_, *_age_range(ages))
        if not any(map(selection.has, populations)):
            raise YourcastError("No population has that area, sex and cause together.")
        return selection

    def has(self, population: Population) -> bool:
        area, sex, cause = population
        return area in self.area and sex in self.sex and cause in self.cause

    def total(self, label: str) -> str | None:
        """The area, sex or cause that stands for all the others, if one does."""
        return min((name for name in getattr(self, label) if is_total(name, label)), default=None)

    def only(self, label: str, names: Iterable[str]) -> "Selection":
        return replace(self, **{label: frozenset(names)})  # type: ignore[arg-type]

    def apply(self, schedules: Iterable[Schedule]) -> Iterator[Schedule]:
        """The chosen parts of the schedules, each with one layout of ages."""
        for schedule in schedules:
            if schedule.grid.sex in self.sex and schedule.grid.cause in self.cause:
                for part in schedule.by_layout(self.area):
                    if (self.first, self.last) == (0, OLDEST_AGE):
                        yield part
                    elif self._spans(part.grid):
                        yield within_ages(part, self.first, self.last)

    def _spans(self, grid: Grid) -> bool:
        ages = grid.ages.tolist()
        for bound in (self.first, self.last + 1):
            if ages[0] < bound < ages[-1] and bound not in ages:
                raise YourcastError(
                    f"ages would split an age group of {grid.describe(0)} at {bound}.\n"
                    f"The groups start at {listing(ages, most=30)}."
                )
        return any(self.first <= age <= self.last for age in ages)


def _age_range(ages: object) -> tuple[int, int]:
    if ages is None:
        return 0, OLDEST_AGE
    if not isinstance(ages, tuple | list) or len(ages) != 2:
        raise YourcastError(
            f"ages must be the first and the last age, not {ages!r}.\n"
            "Write (30, 69), or (65, None) for 65 and over."
        )
    first = settings.whole("The first of ages", ages[0], least=0)
    last = OLDEST_AGE if ages[1] is None else settings.whole("The last of ages", ages[1], first)
    return first, min(last, OLDEST_AGE)
