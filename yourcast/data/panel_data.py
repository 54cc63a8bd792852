"""What a panel holds, as the plain value that models and checks work from."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.data.labels import ABOUT_DEATHS, CELL, COLUMNS, COUNTS, LABELS, LEAST
from yourcast.data.meaning import Meaning
from yourcast.data.succession import Succession, successions
from yourcast.data.totals import Totals
from yourcast.messages import Note, YourcastError, listing, suggestion


@dataclass(frozen=True, eq=False)
class PanelData:
    """``frame`` is sorted by `ORDER`. ``text_columns`` has an example of the text in each."""

    frame: pd.DataFrame
    graph: Graph | None
    notes: tuple[Note, ...]
    text_columns: Mapping[str, str]
    meaning: Meaning
    totals: Totals

    def labels(self, name: str) -> tuple[str, ...]:
        return tuple(self.frame[name].cat.categories)

    @cached_property
    def years(self) -> tuple[int, ...]:
        return tuple(sorted(self.frame["year"].unique().tolist()))

    @cached_property
    def successions(self) -> list[Succession]:
        return successions(self.frame) if len(self.labels("area")) > 1 else []

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self.frame if name not in (*COLUMNS, *ABOUT_DEATHS))

    @property
    def year_step(self) -> int:
        """1 for yearly data, and 5 if every row belongs to a five-year period."""
        return int(np.gcd.reduce(np.diff(self.years), initial=0)) or self.meaning.period

    @property
    def has_exposure(self) -> bool:
        exposed = "exposure" in self.frame and self.last_year_with(["exposure"]) is not None
        return exposed or self.has_only_rates

    @property
    def has_only_rates(self) -> bool:
        return "rate" in self.frame and "deaths" not in self.frame

    def require_numbers(self, names: Collection[str], user: str) -> None:
        """Refuse variables that are not numeric columns. ``user`` says what asks for them."""
        for name in names:
            if name in self.text_columns:
                raise YourcastError(
                    f"{user} uses '{name}', which has text such as {self.text_columns[name]}.\n"
                    "Correct the value, or code categories as columns of 0 and 1."
                )
            if name not in self.frame:
                absent = f"{user} uses '{name}', which is not a column of the data."
                raise YourcastError(f"{absent}\n{self._remedy(name)}")

    def _remedy(self, name: str) -> str:
        if name not in COUNTS:
            return suggestion(name, [column for column in self.frame if column not in LABELS])
        others = listing(self.covariates)
        rename = f" If it is one of {others}, say so with --column {name}=HEADER." * bool(others)
        if self.has_only_rates:
            return "The data have only rates. Add the population with --exposure FILE."
        if name == "exposure" and "rate" in self.frame:
            rename = " Or, if rate is not per person-year, put its unit in its header."
        add = "Add the population with --exposure FILE, or exposure= in yourcast.read."
        return (add if name == "exposure" else "Add a column of deaths, or of rates.") + rename

    def last_year_with(self, names: Collection[str]) -> int | None:
        known = self.frame[list(names)].notna()
        if "deaths" in known and LEAST in self.frame:
            known["deaths"] |= self.frame[LEAST].notna()
        complete = known.all(axis=1)
        return int(self.frame["year"][complete].max()) if complete.any() else None

    def grids(self, names: Collection[str], to: int) -> Iterator[Grid]:
        """Each sex and cause, from the panel's first year to ``to``, with the named columns."""
        frame, step = self.frame, self.year_step
        names = {*names, *frame.columns.intersection(ABOUT_DEATHS if "deaths" in names else [])}
        years = np.arange(self.years[0], to + 1, step)
        area, sex, cause = (frame[label].cat.codes.to_numpy() for label in LABELS)
        changes = np.flatnonzero((np.diff(sex) != 0) | (np.diff(cause) != 0)) + 1
        all_areas = self.labels("area")
        for start, stop in pairwise([0, *changes.tolist(), len(frame)]):
            rows = frame.iloc[start:stop]
            area_index, areas = pd.factorize(area[start:stop], sort=True)
            age_index, ages = pd.factorize(rows["age"].to_numpy(), sort=True)
            year_index = (rows["year"].to_numpy() - years[0]) // step
            present = np.zeros((len(areas), len(ages)), dtype=bool)
            present[area_index, age_index] = True
            within = year_index < len(years)
            cell = ((area_index * len(ages) + age_index) * len(years) + year_index)[within]
            arrays = {}
            for name in set(names) - set(CELL):
                arrays[name] = np.full((*present.shape, len(years)), np.nan)
                arrays[name].ravel()[cell] = rows[name].to_numpy()[within]
            yield Grid(
                sex=self.labels("sex")[sex[start]],
                cause=self.labels("cause")[cause[start]],
                areas=tuple(all_areas[code] for code in areas),
                ages=ages,
                years=years,
                step=step,
                columns=arrays,
                present=present,
                last_age=self.meaning.last_ages.get(self.labels("cause")[cause[start]]),
                period=self.meaning.period,
            )
