"""A fit's measures of public health."""

from collections.abc import Mapping, Sequence

import pandas as pd

from yourcast.fit.core import FitCore
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import Causes
from yourcast.results.draws.selection import AgeRange, Labels
from yourcast.results.health.chance_of_dying import chance_of_dying
from yourcast.results.health.excess_deaths import excess_deaths
from yourcast.results.health.life_expectancy_change import Comparison, change_in_life_expectancy
from yourcast.results.health.years_of_life_lost import years_of_life_lost
from yourcast.results.life.old_ages import Law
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

        Returns:
            A row for each population and year, with ``from_age``, the first age counted, the
            ``observed`` rate, the model's ``standardised_rate``, and its intervals from
            ``standardised_rate_lower_80`` to ``standardised_rate_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10))
            >>> table = fit.standardised_rates("european", sex="female", draws=0)
            >>> print(table.set_index("year").observed[2012].round())
            936.0
        """
        with self._joint(draws, seed, coherent) as joint:
            return standardised_rates(joint, joint.select(area, sex, cause, ages), standard)

    def change_in_life_expectancy(
        self,
        years: int | Sequence[int],
        *,
        over: str | Sequence[str] = (),
        close: Law | None = None,
        sum_causes: Causes = False,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Split a change or a gap in life expectancy by age and cause.

        The parts add up to the second life expectancy less the first, as `life_expectancy` gives
        them at the youngest age. They do so in the estimate and in every draw.

        Args:
            years: Two years, as in ``(2000, 2040)``. For a gap, give one year, with either two
                sexes, as in ``sex=("male", "female")``, or two areas.
            over: What to sum over: ``"age"``, ``"cause"`` or both.
            cause: The causes that get rows of their own. By default, every one that is not part of
                another. What they leave of all deaths is in the rows of ``remaining causes``.

        The other arguments are as for `forecast` and `life_table`.

        Returns:
            A row for each area, sex, cause and age group, with its ``contribution`` in years, and
            intervals from ``contribution_lower_80`` to ``contribution_upper_95``. The columns
            ``area``, ``sex`` and ``year`` name the second of the two that are compared, and
            ``from_year``, ``from_sex`` or ``from_area`` names the first.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10))
            >>> gap = fit.change_in_life_expectancy(2012, sex=("male", "female"), draws=0)
            >>> print(gap.contribution.sum().round(1), gap.age[gap.contribution.idxmax()])
            3.7 70
        """
        comparison = Comparison.of(years, area, sex)
        with self._joint(draws, seed, coherent) as joint:
            selection = joint.select(area, sex, cause)
            return change_in_life_expectancy(joint, selection, comparison, over, close, sum_causes)

    def chance_of_dying(
        self,
        ages: tuple[int, int] = (30, 69),
        *,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The chance of dying between two exact ages, from some causes together.

        As in the UN's indicator 3.4.1, it comes from the rates of those causes alone, as if no one
        died of anything else.

        Args:
            ages: The first and the last age counted. The default, ``(30, 69)``, is the chance that
                someone who has just turned 30 dies before turning 70.
            cause: The causes whose rates are added up. By default, all deaths in the fit. A total
                is never added to its parts.

        The other arguments are as for `forecast` and `life_table`.

        Returns:
            A row for each area, sex and year, with the ``observed`` chance, the model's
            ``chance_of_dying``, and its intervals from ``chance_of_dying_lower_80`` to
            ``chance_of_dying_upper_95``. Each is between 0 and 1. Several causes have the label
            ``sum of causes``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10))
            >>> table = fit.chance_of_dying(sex="male", draws=0).set_index("year")
            >>> print(table.observed[[1974, 2012]].round(2).tolist())
            [0.35, 0.21]
        """
        with self._joint(draws, seed, coherent) as joint:
            return chance_of_dying(joint, joint.select(area, sex, cause, ages))

    def years_of_life_lost(
        self,
        *,
        limit: int | None = None,
        standard: Mapping[int, float] | None = None,
        exposure: Source | Panel | None = None,
        ages: AgeRange = None,
        close: Law | None = None,
        sum_causes: Causes = False,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Years of life lost in each population and year, as a number and per 100,000 people.

        By default, a death loses the life expectancy that remained at that age, in the life table
        of all deaths for the same area, sex and year.

        Args:
            limit: Counts the years before this birthday instead, as in ``limit=75``. The rate is
                then per 100,000 people below that age.
            standard: Uses your own life table instead, as ``{exact age: years left}``.

        The other arguments are as for `total_deaths` and `life_table`.

        Returns:
            A row for each population and year whose exposure is known. The number is in
            ``observed`` and ``years_of_life_lost``, and the rate in ``observed_per_100000`` and
            ``years_lost_per_100000``. The second of each pair is the model's expected value, and
            has intervals in columns that end in ``_lower_80`` to ``_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10), through=2010, to=2012)
            >>> table = fit.years_of_life_lost(limit=70, sex="male", draws=0).set_index("year")
            >>> print(table.observed_per_100000[2012].round())
            4382.0
        """
        with self._joint(draws, seed, coherent) as joint:
            return years_of_life_lost(
                joint,
                joint.select(area, sex, cause, ages),
                limit=limit,
                standard=standard,
                exposure=exposure,
                close=close,
                sum_causes=sum_causes,
            )

    def excess_deaths(
        self,
        over: str | Sequence[str] = "age",
        *,
        cumulative: bool = False,
        ages: AgeRange = None,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Deaths observed after the fitted years, less those that were forecast for them.

        Fit with ``through`` set to the last year before those that you want to judge. Only cells
        that were both observed and forecast are counted, on either side.

        Args:
            cumulative: Sums each year with the years before it, from the first after ``through``.
                The intervals are then those of that sum.

        The other arguments are as for `total_deaths`.

        Returns:
            The table of `total_deaths` for the observed years after ``through``, with two more
            measures: ``excess_deaths``, and ``excess_percent`` of the expected deaths. Each has
            predictive intervals in columns that end in ``_lower_80`` to ``_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10), through=2009, to=2012)
            >>> table = fit.excess_deaths(["age", "sex"], cumulative=True, draws=0)
            >>> print(table.excess_percent.round().tolist())
            [-3.0, -5.0, -6.0]
        """
        with self._joint(draws, seed, coherent) as joint:
            return excess_deaths(joint, joint.select(area, sex, cause, ages), over, cumulative)
