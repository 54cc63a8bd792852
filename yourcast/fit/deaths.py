"""A fit's numbers of deaths."""

from collections.abc import Sequence

import pandas as pd

from yourcast.fit.core import FitCore
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import Causes
from yourcast.results.draws.selection import AgeRange, Labels
from yourcast.results.tables.total_deaths import TotalDeaths


class DeathMethods(FitCore):
    def total_deaths(
        self,
        over: str | Sequence[str] = "age",
        *,
        exposure: Source | Panel | None = None,
        ages: AgeRange = None,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Observed and expected deaths in each year, summed, with predictive intervals.

        Args:
            over: What to sum over: any of ``"age"``, ``"area"``, ``"sex"`` and ``"cause"``. A label
                such as ``all`` or ``total`` is taken as the sum, and never added to its parts.
            exposure: Future population, if the data have none or in place of theirs: a table or
                file with the columns ``area, sex, age, year, exposure``.

        The other arguments are as for `standardised_rates`.
        """
        with self._joint(draws, seed, coherent) as joint:
            return TotalDeaths(joint, over, exposure).table(joint.select(area, sex, cause, ages))
