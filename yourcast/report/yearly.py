"""The tables by year that a report writes, lists and draws."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from yourcast.plots import trends
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.statistics import Statistic
from yourcast.results.tables.standardised_rates import StandardPopulation, standardised
from yourcast.results.tables.total_deaths import TotalDeaths

LIFE_EXPECTANCY, RATES, DEATHS = "life_expectancy", "standardised_rates", "total_deaths"


class YearlyTable(NamedTuple):
    """Life expectancy has no ``statistic``, since it is taken from the life table."""

    heading: str
    unit: str
    indicator: trends.Indicator
    statistic: Callable[[Schedule], Statistic] | None = None
    detail: str = ""

    def title(self, age: int | None = None) -> str:
        title = self.heading + ("" if age is None else f" at {age or 'birth'}")
        return f"{title} ({self.detail})" if self.detail else title


def yearly_tables(
    joint: JointForecast, standard: StandardPopulation, deaths: TotalDeaths | None
) -> dict[str, YearlyTable]:
    """By the names of their files."""
    tables = {LIFE_EXPECTANCY: YearlyTable("Life expectancy", "Years", trends.LIFE_EXPECTANCY)}
    if joint.has_rates:
        rate = partial(standardised, joint, standard=standard)
        shown = trends.standardised(standard.name)
        tables[RATES] = YearlyTable("Age-standardised rate", "Deaths per 100,000", shown, rate)
    if deaths:
        tables[DEATHS] = YearlyTable("Deaths", "All ages together", trends.DEATHS, deaths.of)
    return tables
