"""What a fit holds, as the plain value that tables, plots and files work from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from yourcast.data.labels import Population
from yourcast.data.totals import Totals
from yourcast.messages import NEW_CASES, Note, counted, layout
from yourcast.panel import Panel
from yourcast.results.intervals import forecast_table
from yourcast.results.surface import Surface, stack

FOR_CASES = {
    "deaths": "cases",
    "Deaths": "Cases",
    "mortality": "incidence",
    "Mortality": "Incidence",
    "Chance of dying": "Cumulative risk",
}


@dataclass(frozen=True, eq=False)
class FitResults:
    """The fields are those of a saved fit. ``failures`` have an area, sex, cause and reason."""

    model: Any
    through: int
    to: int
    seconds: float
    panel: Panel
    surfaces: Sequence[Surface]
    notes: Sequence[Note]
    facts: Mapping[str, str] = field(default_factory=dict)
    response: str = "log mortality"
    is_logarithm: bool = True
    failures: Sequence[tuple[str, str, str, str]] = ()
    totals: Totals = field(default_factory=dict)

    @property
    def extra_names(self) -> list[str]:
        """Those of the model's own tables."""
        return list(self.surfaces[0].extras)

    def worded(self, label: str) -> str:
        """A label of a plot or a page, which speaks of cases if the data did."""
        if not any(note.kind == NEW_CASES for note in self.notes):
            return label
        return re.sub(rf"\b({'|'.join(FOR_CASES)})\b", lambda word: FOR_CASES[word[0]], label)

    def extra(self, name: str) -> pd.DataFrame:
        return stack([(surface.grid, surface.extras[name]) for surface in self.surfaces])

    def forecast(self, surfaces: Sequence[Surface] = ()) -> pd.DataFrame:
        """The forecast table of some surfaces, or of all."""
        chosen = surfaces or self.surfaces
        return stack([(s.grid, forecast_table(s, is_logarithm=self.is_logarithm)) for s in chosen])

    def summary(self) -> str:
        areas = sum(len(surface.grid.areas) for surface in self.surfaces)
        sections = sum(np.prod(surface.grid.shape[:2]) for surface in self.surfaces)
        facts = {
            **self.facts,
            "Data": f"{counted(areas, 'population')}, {counted(sections, 'cross section')}",
            "Years": f"fitted through {self.through}, forecast to {self.to}",
            "Time": f"{self.seconds:.2f} s",
            "Tables": ", ".join(self.extra_names),
        }
        return layout(facts, self.notes)


@dataclass(frozen=True)
class PartResults:
    """What came of a part. ``notes`` are those besides the surfaces' own."""

    surfaces: Sequence[Surface] = ()
    notes: Sequence[Note] = ()
    failures: Mapping[Population, str] = field(default_factory=dict)
