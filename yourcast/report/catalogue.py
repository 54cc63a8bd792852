"""The tables that ``--table`` can add to a report. Each has the name of a method of `Fit`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from yourcast.plots import trends
from yourcast.report.yearly import DEATHS, LIFE_EXPECTANCY, RATES, YearlyTable
from yourcast.results.draws.joint import JointForecast

LIFE_TABLE = "life_table"


class Offer(NamedTuple):
    """``defaults`` gives those arguments whose default in a report is not the method's."""

    meaning: str
    chart: YearlyTable | None = None
    defaults: Callable[[JointForecast], Mapping[str, Any]] = lambda _: {}


def _chart(heading: str, unit: str, column: str, intervals: str = "") -> YearlyTable:
    observed = intervals or "observed"
    return YearlyTable(heading, unit, trends.Indicator(unit, observed, column, intervals or column))


def _span_of_forecast(joint: JointForecast) -> dict[str, Any]:
    years = joint.sampling.grids[0].years.tolist()
    last_fitted = max(year for year in years if year <= joint.fit.through)
    return {"years": (last_fitted if last_fitted < years[-1] else years[0], years[-1])}


OFFERS = {
    "population": Offer(
        "The mean population of each year, projected by cohort where the data have none",
        _chart("Population", "People", "population"),
        lambda _: {"over": "age"},
    ),
    "change_in_deaths": Offer(
        "The change in deaths between two years, split into growth, ageing and rates",
        defaults=_span_of_forecast,
    ),
    "change_in_life_expectancy": Offer(
        "A change or gap in life expectancy, split by age and cause", defaults=_span_of_forecast
    ),
    "chance_of_dying": Offer(
        "The chance of dying between two ages, by default the 30th and the 70th birthday",
        _chart("Chance of dying", "Probability, by default from 30 to 70", "chance_of_dying"),
    ),
    "years_of_life_lost": Offer(
        "Years of life lost, as a number and per 100,000 people",
        _chart("Years of life lost", "Years", "years_of_life_lost"),
    ),
    "excess_deaths": Offer(
        "Deaths observed after the fitted years, less those that were forecast",
        _chart("Excess deaths", "Observed less forecast", "excess_deaths"),
    ),
    "qx": Offer("The chance of dying within a year, with single ages down and years across"),
    "annuity": Offer(
        "The present value of 1 a year for life, by default from age 65 at 3% interest",
        _chart("Annuity", "Value of 1 a year, by year of purchase", "annuity"),
    ),
    LIFE_EXPECTANCY: Offer(
        "Life expectancy", _chart("Life expectancy", "Years", "life_expectancy")
    ),
    LIFE_TABLE: Offer("Life tables"),
    RATES: Offer(
        "Age-standardised deaths per 100,000",
        _chart("Age-standardised rate", "Deaths per 100,000", "standardised_rate"),
    ),
    DEATHS: Offer(
        "Observed and expected deaths", _chart("Deaths", "Deaths", "expected_deaths", "deaths")
    ),
}
# Every report has these as far as the fit allows, so they are only asked for with arguments.
USUAL = (LIFE_EXPECTANCY, LIFE_TABLE, RATES, DEATHS)
