"""A belief about one measure of future mortality."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from yourcast import settings
from yourcast.data.labels import LABELS
from yourcast.messages import YourcastError
from yourcast.results.life.old_ages import LAWS

# The settings that each measure takes. It needs the first.
MEASURES = {
    "life_expectancy": ("year", "age", "close"),
    "standardised_rate": ("year", "ages", "standard"),
    "improvement": ("years", "ages"),
}
LARGEST_IMPROVEMENT = 0.3


@dataclass(frozen=True)
class Belief:
    """What you expect of a measure, for `Fit.given`. It counts as one more observation of it.

    Attributes:
        measure: ``"life_expectancy"`` by period, ``"standardised_rate"`` per 100,000, or
            ``"improvement"``, which is the mean yearly fall in log mortality, such as 0.015.
        mean: The value that you expect.
        sd: How far out that may be. With 0, the forecast and all its draws meet it.
        year: The year of a life expectancy or a standardised rate.
        years: The first and last year of an improvement.
        age: The age of a life expectancy. By default, the youngest.
        ages: The first and last age of a rate or an improvement, as in ``(65, None)``.
        area: The area. By default, the belief is stated for each in turn.
        sex: The sex, likewise.
        cause: The cause. By default it is all causes together if the fit has that, and else each.
        close: As for `Fit.life_table`.
        standard: As for `Fit.standardised_rates`.

    Examples:
        >>> long_term = yc.Belief("improvement", years=(2040, 2060), mean=0.015, sd=0.002)
    """

    measure: str
    _: KW_ONLY
    mean: float
    sd: float
    year: int | None = None
    years: Sequence[int] | None = None
    age: int | None = None
    ages: tuple[int, int | None] | None = None
    area: str | None = None
    sex: str | None = None
    cause: str | None = None
    close: str | None = None
    standard: str | Mapping[int, float] | None = None

    def __post_init__(self) -> None:
        own = MEASURES[settings.choice("measure", self.measure, MEASURES)]
        if getattr(self, own[0]) is None:
            raise YourcastError(f"A belief about {self.measure} needs {own[0]}.\nAdd it.")
        for name in sorted({name for names in MEASURES.values() for name in names} - set(own)):
            if getattr(self, name) is not None:
                raise YourcastError(
                    f"A belief about {self.measure} has no {name}.\nIt takes {', '.join(own)}."
                )
        check = settings.number if self.measure == "improvement" else settings.positive
        settings.assign(
            self, mean=check("mean", self.mean), sd=settings.non_negative("sd", self.sd)
        )
        for name in ("year", "age"):
            settings.optional(settings.whole, name, getattr(self, name))
        for name in LABELS:
            settings.optional(settings.text, name, getattr(self, name))
        if self.close is not None:
            settings.choice("close", self.close, LAWS)
        if self.measure == "improvement":
            self._check_improvement()

    def _check_improvement(self) -> None:
        settings.assign(self, years=(years := settings.wholes("years", self.years)))
        if len(years) != 2 or years[0] >= years[1]:
            raise YourcastError(f"years must be a first and a later year, not {years}.")
        if abs(self.mean) > LARGEST_IMPROVEMENT:
            raise YourcastError(
                f"An improvement of {self.mean:g} is {self.mean:.0%} a year.\n"
                "Give it as a share, such as 0.015 for 1.5%."
            )


def years_of(belief: Belief) -> list[int]:
    return settings.listed(belief.years or belief.year)
