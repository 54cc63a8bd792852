"""Finding the life table of all deaths that goes with a population."""

from yourcast.data.labels import UNLABELLED, describe
from yourcast.errors import YourcastError
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.draws.selection import Selection
from yourcast.results.tables.life_tables import LifeTables


class OwnTables:
    """The period life tables of some areas and sexes, as `Fit.life_expectancy` makes them."""

    def __init__(
        self, joint: JointForecast, selection: Selection, close: str | None, sum_causes: Causes
    ) -> None:
        tables = LifeTables(joint, False, close, sum_causes)
        every_age = Selection(selection.area, selection.sex, selection.cause)
        self.causes = tables.causes
        self.survivals = [survival for unit in tables.survivals(every_age) for survival in unit]
        self.places = {
            (area, survival.schedule.grid.sex): index
            for index, survival in enumerate(self.survivals)
            for area in survival.schedule.grid.areas
        }

    def require_all_deaths(self, remedy: str) -> None:
        if not all(survival.all_deaths for survival in self.survivals):
            raise YourcastError(
                f"Life expectancy needs all deaths, and the fit has only {min(self.causes)}.\n"
                f"{remedy} or, if those are all deaths, pass sum_causes=True."
            )

    def index(self, area: str, sex: str) -> int:
        """Which of ``survivals`` holds a population."""
        if (area, sex) not in self.places:
            raise YourcastError(
                f"There is no forecast of all deaths for {describe(area, sex, UNLABELLED)}, and so "
                "no life table.\nList the others with area=[...] or sex=[...]."
            )
        return self.places[area, sex]
