"""A fit's measures of public health."""

import pandas as pd

from yourcast.fit.core import FitCore
from yourcast.results.draws.joint import Causes
from yourcast.results.draws.selection import AgeRange, Labels
from yourcast.results.tables.standardised_rates import Standard, standardised_rates


class HealthMethods(FitCore):
    def standardised_rates(
        self,
        standard: Standard = "who",
        *,
        ages: AgeRange = None,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Age-standardised deaths per 100,000 for each population and year, with intervals.

        Args:
            standard: ``"who"``, ``"segi"``, ``"european"`` (2013), or ``{age: people}`` by the
                lower bounds of age groups.
            ages: The first and last age to count, as in ``(30, 69)`` or ``(65, None)``.

        The other arguments are as for `forecast` and `life_table`.
        """
        with self._joint(draws, seed, coherent) as joint:
            return standardised_rates(joint, joint.select(area, sex, cause, ages), standard)
