"""A fit's life tables, and what follows from them."""

from collections.abc import Sequence

import pandas as pd

from yourcast.fit.core import FitCore
from yourcast.results.draws.joint import Causes
from yourcast.results.draws.selection import Labels
from yourcast.results.life.annuities import Annuity, Timing
from yourcast.results.life.old_ages import Law
from yourcast.results.tables.actuarial import annuities, qx_matrix
from yourcast.results.tables.life_tables import LifeTables


class LifeMethods(FitCore):
    def life_table(
        self,
        *,
        cohort: bool = False,
        close: Law | None = None,
        single_ages: bool = False,
        without: Labels = None,
        coherent: Causes = False,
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
            single_ages: Splits the age groups smoothly into single ages up to 110. The survivors
                at the bounds of each group stay as they are, and so does ``ex`` in the open group.
            without: A cause, or a list, to remove. Risks are taken to be independent, so the rates
                of the other causes stay as they are. A total is not removed along with its parts.
            coherent: As for `forecast`.
            sum_causes: Declares that the causes, or those listed, together make up all deaths. By
                default the all-cause forecast is used, and it is a warning if there is none.
            area: One area or a list. By default, every one.
            sex: One sex or a list. By default, every one.
            draws: How many joint draws the intervals come from. By default 1,000, or as many as a
                sampler kept if that is fewer. With 0, the intervals are blank.
            seed: Seeds the draws.

        Returns:
            A row for each population, year (or ``cohort``) and age. It has the columns above, the
            intervals ``ex_lower_80`` to ``ex_upper_95``, and ``observed_ex`` from the raw rates.
            ``without`` adds ``gain``, the rise in ``ex`` over the full table, and its intervals.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2020)
            >>> table = fit.life_table(single_ages=True, sex="female", draws=0)
            >>> print(round(table.query("year == 2020 and age == 67").qx.item(), 2))
            0.01
        """
        with self._joint(draws, seed, coherent) as joint:
            tables = LifeTables(joint, cohort, close, sum_causes, single_ages, without)
            return tables.life_table(joint.select(area, sex))

    def life_expectancy(
        self,
        age: int | Sequence[int] | None = None,
        *,
        cohort: bool = False,
        close: Law | None = None,
        single_ages: bool = False,
        without: Labels = None,
        coherent: Causes = False,
        sum_causes: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The years left to live at some ages, by default the youngest, with intervals.

        The other arguments are those of `life_table`. An age that starts no age group needs
        ``single_ages=True``.

        Returns:
            A row for each population, year (or ``cohort``) and age, with ``life_expectancy``, its
            intervals ``life_expectancy_lower_80`` to ``life_expectancy_upper_95``, and the
            ``observed`` value. ``without`` adds ``gain`` and its intervals.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2020)
            >>> table = fit.life_expectancy(67, single_ages=True, sex="female", draws=0)
            >>> print(table.life_expectancy.iloc[-1].round(1))
            19.2
        """
        with self._joint(draws, seed, coherent) as joint:
            tables = LifeTables(joint, cohort, close, sum_causes, single_ages, without)
            return tables.life_expectancy(joint.select(area, sex), age)

    def qx(
        self,
        *,
        cohort: bool = False,
        quantile: float | None = None,
        close: Law | None = None,
        sum_causes: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The chance of dying within a year, at each single age, as a matrix.

        It is the column ``qx`` of ``life_table(single_ages=True)``, and the arguments are the same.
        ``quantile`` gives each cell at that probability of its draws, in place of the estimate. A
        low one, such as 0.05, is prudent for annuities, and a high one for life insurance.

        Returns:
            A row for each age, and a column for each year or, with ``cohort``, each year of birth.
            With several populations, the rows are indexed by area, sex and age. The last age is
            open, so its chance is 1. A cohort is blank before the data and after the forecast.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2020)
            >>> print(fit.qx(sex="male").loc[80, 2020].round(2))
            0.06
        """
        with self._joint(draws, seed) as joint:
            return qx_matrix(joint, joint.select(area, sex), cohort, close, sum_causes, quantile)

    def annuity(
        self,
        age: int | Sequence[int] = 65,
        *,
        interest: float = 0.03,
        cohort: bool = True,
        deferred: int = 0,
        term: int | None = None,
        timing: Timing = "advance",
        frequency: int = 1,
        close: Law | None = None,
        sum_causes: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The expected present value of 1 a year for life, by year of purchase, with intervals.

        It comes from ``life_table(single_ages=True)``, which explains the last six arguments.

        Args:
            age: The exact age at purchase, or a list of ages.
            interest: The effective yearly rate of interest, such as 0.03 for 3%.
            cohort: Follows the buyer through the forecast. The value is blank where the forecast
                ends too soon. With False, the rates of the year of purchase hold for life.
            deferred: The years from purchase until payments begin.
            term: The most years for which payments are made. By default there is no limit.
            timing: Whether each payment is made in ``"advance"`` or in ``"arrears"``, or payment
                is ``"continuous"``.
            frequency: The number of equal payments in a year, such as 12.

        Returns:
            A row for each population, ``year`` of purchase and age, with ``annuity`` and its
            intervals ``annuity_lower_80`` to ``annuity_upper_95``. With ``cohort``, the column of
            that name has the year of birth.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=5), to=2060)
            >>> table = fit.annuity(65, interest=0.03, frequency=12, sex="female", draws=0)
            >>> print(round(table.query("year == 2013").annuity.item(), 1))
            15.2
        """
        terms = Annuity(interest, deferred, term, timing, frequency)
        with self._joint(draws, seed) as joint:
            return annuities(joint, joint.select(area, sex), terms, age, cohort, close, sum_causes)
