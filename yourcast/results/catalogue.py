"""Every derived table, by the name of the method of `Fit` that gives it."""

from yourcast import settings
from yourcast.results.evaluator import DerivedTable
from yourcast.results.tables.actuarial import Annuities, ChancesMatrix
from yourcast.results.tables.cells import Forecast
from yourcast.results.tables.chance_of_dying import ChanceOfDying
from yourcast.results.tables.change_in_deaths import ChangeInDeaths
from yourcast.results.tables.change_in_life_expectancy import ChangeInLifeExpectancy
from yourcast.results.tables.deaths import ExcessDeaths, TotalDeaths
from yourcast.results.tables.life_tables import LifeExpectancy, LifeTable
from yourcast.results.tables.population import PopulationTable
from yourcast.results.tables.standardised_rates import StandardisedRates
from yourcast.results.tables.years_of_life_lost import YearsOfLifeLost

TABLES: dict[str, type[DerivedTable]] = {
    "forecast": Forecast,
    "life_expectancy": LifeExpectancy,
    "life_table": LifeTable,
    "standardised_rates": StandardisedRates,
    "total_deaths": TotalDeaths,
    "population": PopulationTable,
    "change_in_deaths": ChangeInDeaths,
    "change_in_life_expectancy": ChangeInLifeExpectancy,
    "chance_of_dying": ChanceOfDying,
    "years_of_life_lost": YearsOfLifeLost,
    "excess_deaths": ExcessDeaths,
    "qx": ChancesMatrix,
    "annuity": Annuities,
}
_OTHER_SPELLINGS = {"rates": "forecast", "standardised_rate": "standardised_rates"}


def table_name(setting: str, typed: object) -> str:
    """The name of a table as any ``setting`` may spell it."""
    name = typed.replace("-", "_") if isinstance(typed, str) else typed
    name = settings.choice(setting, name, [*TABLES, *_OTHER_SPELLINGS])
    return _OTHER_SPELLINGS.get(name, name)
