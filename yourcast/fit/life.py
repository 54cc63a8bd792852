"""A fit's life tables, and what follows from them."""

from collections.abc import Sequence

import pandas as pd

from yourcast.fit.core import FitCore
from yourcast.results.draws.joint import Causes
from yourcast.results.draws.selection import Labels
from yourcast.results.life.old_ages import Law
from yourcast.results.tables.life_tables import LifeTables


class LifeMethods(FitCore):
    def life_table(
        self,
        *,
        cohort: bool = False,
        close: Law | None = None,
        sum_causes: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Life tables of all deaths: ``mx, qx, ax, lx, dx, Lx, Tx, ex``, and intervals for ``ex``.

        Args:
            cohort: Follows people born in one year, in place of taking the rates of one year.
                ``ex`` is blank where over 1% of those alive would outlive the forecast.
            close: Replaces the last age group, and any from 95, by this law in single ages to 110.
                Otherwise the last group is taken to be open, and is closed by ``1/mx``. In forecast
                years its ``mx`` is kept within what the mortality of the oldest ages allows, and
                the table's ``attrs["notes"]`` say where.
            sum_causes: Declares that the causes, or those listed, together make up all deaths. By
                default the all-cause forecast is used, and it is a warning if there is none.
            area: One area or a list. By default, every one.
            sex: One sex or a list. By default, every one.
            draws: How many joint draws the intervals come from. By default 1,000, or as many as a
                sampler kept if that is fewer. With 0, the intervals are blank.
            seed: Seeds the draws.
        """
        with self._joint(draws, seed) as joint:
            tables = LifeTables(joint, cohort, close, sum_causes)
            return tables.life_table(joint.select(area, sex))

    def life_expectancy(
        self,
        age: int | Sequence[int] | None = None,
        *,
        cohort: bool = False,
        close: Law | None = None,
        sum_causes: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The years left to live at some ages, by default the youngest, with intervals.

        The other arguments are those of `life_table`.
        """
        with self._joint(draws, seed) as joint:
            tables = LifeTables(joint, cohort, close, sum_causes)
            return tables.life_expectancy(joint.select(area, sex), age)
