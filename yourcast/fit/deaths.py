"""A fit's numbers of deaths, and the population behind them."""

from collections.abc import Sequence

import pandas as pd

from yourcast.fit.core import FitCore
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import Causes
from yourcast.results.draws.selection import AgeRange, Labels
from yourcast.results.population.change_in_deaths import change_in_deaths
from yourcast.results.population.flows import Flow
from yourcast.results.population.table import population
from yourcast.results.tables.total_deaths import TotalDeaths


class DeathMethods(FitCore):
    def total_deaths(
        self,
        over: str | Sequence[str] = "age",
        *,
        exposure: Source | Panel | None = None,
        births: Flow = None,
        migration: Flow = None,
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
            exposure: The future population. ``"projected"`` carries the last one in the data
                forward by cohort, under each draw of all-cause mortality. A table or file with the
                columns ``area, sex, age, year, exposure`` takes the place of the data's. Give a
                file that is called projected as a ``Path``.
            births: What a projection assumes of births, as for `population`.
            migration: What it assumes of net migration.

        The other arguments are as for `standardised_rates`.

        Returns:
            A row for each year and each label that is not summed over, with the observed
            ``deaths``, ``expected_deaths``, and ``deaths_lower_80`` to ``deaths_upper_95``. Years
            with no population have no row. ``attrs["notes"]`` says what was assumed.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=5), to=2040)
            >>> table = fit.total_deaths(["age", "sex"], exposure="projected", draws=0)
            >>> print(table.expected_deaths.iloc[-1].round(-3))
            69000.0
        """
        with self._joint(draws, seed, coherent) as joint:
            deaths = TotalDeaths(joint, over, exposure, births, migration)
            return deaths.table(joint.select(area, sex, cause, ages))

    def population(
        self,
        over: str | Sequence[str] = (),
        *,
        births: Flow = None,
        migration: Flow = None,
        ages: AgeRange = None,
        area: Labels = None,
        sex: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The population, carried forward by cohort under each draw of all-cause mortality.

        It is the one that ``exposure="projected"`` uses. Years for which the data have a
        population keep it.

        Args:
            over: What to sum over: any of ``"age"``, ``"area"`` and ``"sex"``.
            births: Births a year, by default as in recent years. Give a number for the sexes
                together, or a table or file with ``births`` and any of ``area, sex, year``.
            migration: Net migrants a year, by default at the rates of recent years. Give a number,
                such as 0, or a table or file with ``migration`` and any of ``area, sex, age,
                year``. What is given is taken as certain.

        The other arguments are as for `standardised_rates`.

        Returns:
            A row for each area, sex, age and year that is not summed over, with the mean
            ``population`` of the year or period. Projected years have ``population_lower_80`` to
            ``population_upper_95``. ``attrs["notes"]`` says what was assumed.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=5), to=2040)
            >>> table = fit.population(["age", "sex"], ages=(80, None), migration=0, draws=0)
            >>> print(table.population.iloc[-1].round(-4))
            450000.0
        """
        with self._joint(draws, seed) as joint:
            return population(joint, joint.select(area, sex, None, ages), over, births, migration)

    def change_in_deaths(
        self,
        years: tuple[int, int] | None = None,
        *,
        exposure: Source | Panel | None = None,
        births: Flow = None,
        migration: Flow = None,
        ages: AgeRange = None,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Split the change in expected deaths between two years into growth, ageing and rates.

        The method is Das Gupta's, which favours no order of the three. They add up to the total
        exactly, in the estimate and in every draw.

        Args:
            years: The two years, by default the last fitted and the last forecast.

        The other arguments are as for `total_deaths`.

        Returns:
            Four rows for each population, whose ``part`` is ``growth`` (in its size), ``ageing``
            (the change in its age structure), ``rates`` or ``total``. Each has the ``change`` in
            deaths from ``from_year`` to ``year``, and ``change_lower_80`` to ``change_upper_95``.

        Examples:
            >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=5), to=2040)
            >>> table = fit.change_in_deaths((2012, 2040), exposure="projected", sex="male")
            >>> print(table.set_index("part").change.round(-3).to_dict())
            {'growth': 2000.0, 'ageing': 15000.0, 'rates': -10000.0, 'total': 8000.0}
        """
        with self._joint(draws, seed, coherent) as joint:
            selection = joint.select(area, sex, cause, ages)
            return change_in_deaths(joint, selection, years, exposure, births, migration)
