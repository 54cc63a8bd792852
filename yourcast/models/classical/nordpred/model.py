"""Nordpred's choices of periods and ages, and its results by year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.predictor import Predictor, Term
from yourcast.inference.laplace import Counts
from yourcast.messages import YourcastError
from yourcast.models.blocks import Block
from yourcast.models.classical.family import Classical, by_population
from yourcast.models.classical.nordpred.regression import PowerRegression
from yourcast.models.classical.population import PopulationCounts
from yourcast.models.classical.projection import Projection
from yourcast.results.surface import Surface, Table

WIDTH, PERIODS, FIT_LEVEL, FEWEST_AGES, FEW_CASES = 5, (6, 5, 4), 0.01, 3, 20


@dataclass(frozen=True, kw_only=True)
class Nordpred(Classical):
    """``rate = (α_a + drift · t + β_t + γ_k)⁵`` in five-year periods, with a drift that is cut.

    It needs five-year age groups and twenty years. Single years are pooled into periods, counted
    back from the last fitted year, and their log rates are lines between the periods' middles.

    Attributes:
        fit_from: The first age group in the regression. By default, the one above the last young
            group that has a period with no cases.
        forecast_from: The first age group that it forecasts. By default, the same, or the next if
            that has under 20 cases in the last period. Younger groups keep the mean rate of their
            last two periods.
        ages: The first and last age groups to fit and forecast. By default, all.

    A fit has the extra tables ``periods``, with the rates and cases of whole periods, and
    ``choices``, with the first year that was used and the tests behind the choices.

    Examples:
        >>> fit = yc.Nordpred(fit_from=30).fit(yc.denmark(age_width=5), to=2032)
        >>> list(fit.periods)[3:]
        ['age', 'year', 'rate', 'expected_deaths']
    """

    fit_from: int | None = None
    forecast_from: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        names = ("fit_from", "forecast_from")
        settings.assign(
            self, **{n: settings.optional(settings.whole, n, getattr(self, n)) for n in names}
        )

    def _fits_each(self) -> int:
        return len(PERIODS)

    def _estimate(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        (block,) = group
        population = PopulationCounts.of(block)
        grid, periods = block.grid, _in_periods(population)
        regression = self._regression(periods)
        projection = _by_year(population, regression)
        starts = periods.grid.years
        covered = regression.known[:, None] & (grid.years >= starts[regression.used[0]])
        rates = regression.rate
        by_period = {"rate": rates, "expected_deaths": rates * periods.grid.columns["exposure"][0]}
        shown = regression.known[:, None] & (starts >= starts[regression.used[0]])
        shown &= starts <= grid.years[-1]
        choices = {
            "first_year": starts[regression.used[:1]],
            "fit_from": grid.ages[[regression.first]],
            "forecast_from": grid.ages[[regression.forecast]],
            "fit_p_value": np.array([regression.p_value]),
            "curvature_p_value": np.array([regression.curvature]),
        }
        surface = Surface(
            grid,
            covered[None],
            log_rate=projection.log_rate[None],
            log_rate_sd=projection.log_rate_sd[None],
            extra_sd=np.full((1, 1, 1), regression.extra_sd),
            observed=block.observed(self._formula()),
            paths=projection.paths(),
            extras={
                "periods": Table({"age": grid.ages, "year": starts}, by_period, shown),
                "choices": Table({"slope": [regression.slope]}, choices),
            },
            notes=tuple(regression.notes),
        )
        return [surface]

    def _regression(self, periods: PopulationCounts) -> PowerRegression:
        ages, (fitted,) = periods.grid.ages, np.nonzero(~periods.future)
        for name in ("fit_from", "forecast_from"):
            if (age := getattr(self, name)) is not None and age not in ages:
                raise YourcastError(
                    f"No age group of {periods.name} starts at {age}.\nChange {name}."
                )
        whole = periods.has("period", periods.observed)
        spans = [fitted[-n:] for n in PERIODS if len(fitted) >= n and whole[fitted[-n:]].all()]
        if not spans:
            raise YourcastError(
                f"Nordpred needs {min(PERIODS)} periods of {WIDTH} years in a row, which "
                f"{periods.name} does not have.\nGive more years, or use the model auto."
            )
        deaths = periods.counts.deaths[:, spans[0]]
        zeros = (deaths == 0) & periods.observed[:, spans[0]]
        (empty,) = np.nonzero(zeros[: deaths.sum(axis=1).argmax()].any(axis=1))
        # Infants and young children may have groups of their own.
        first = int(max(empty.max(initial=-1) + 1, (ages < WIDTH).sum() * (1 in ages)))
        if self.fit_from is not None:
            first = int(np.searchsorted(ages, self.fit_from))
        # The youngest cohort's effect rests on one cell.
        forecast = first + int(deaths[first : first + 1, -1].sum() < FEW_CASES)
        if self.forecast_from is not None:
            forecast = int(np.searchsorted(ages, self.forecast_from))
            first = min(first, forecast) if self.fit_from is None else first
        if forecast < first:
            raise YourcastError("forecast_from cannot be below fit_from.\nRaise it.")
        if (np.diff(ages[first:]) != WIDTH).any():
            raise YourcastError(
                f"Nordpred needs age groups of {WIDTH} years, which {periods.name} does not have "
                f"from age {ages[first]}.\nRegroup the ages, or use the model auto."
            )
        if len(ages) - first < FEWEST_AGES:
            raise YourcastError(
                f"Nordpred needs {FEWEST_AGES} age groups with cases in every period, which "
                f"{periods.name} does not have.\nSet a lower fit_from, or use the model auto."
            )
        for used in spans:
            if (regression := PowerRegression(periods, used, first, forecast)).p_value >= FIT_LEVEL:
                break
        return regression

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        def line(surface: Surface) -> str:
            table = surface.extras["choices"]
            year, age = (table.columns[name][0] for name in ("first_year", "fit_from"))
            return f"from {year} and age {age}, with the {table.axes['slope'][0]} slope"

        return {"Model": "Nordpred", "Fitted": by_population(surfaces, line)}


def _in_periods(population: PopulationCounts) -> PopulationCounts:
    """Whole periods, which end with the last observed year. One more follows the forecast."""
    grid, counts = population.grid, population.counts
    if grid.step not in (1, WIDTH):
        raise YourcastError(
            f"Nordpred needs single years or periods of {WIDTH}, and these are {grid.step} apart.\n"
            "Use the model auto."
        )
    population.require_years(population.observed)
    first = grid.years[0] + (grid.years[~population.future][-1] + grid.step - grid.years[0]) % WIDTH
    starts = np.arange(first, grid.years[-1] + WIDTH + 1, WIDTH)
    within = (grid.years[:, None] - first) // WIDTH == np.arange(len(starts))
    deaths, exposure = (x * counts.weights @ within for x in (counts.deaths, counts.exposure))
    exposure *= _off_centre(population, within)
    given = grid.columns["exposure"]
    whole = ~np.isnan(given) @ within.astype(int) == WIDTH // grid.step
    columns = {"exposure": np.where(whole, np.nan_to_num(given) @ within, np.nan)}
    periods = replace(grid, years=starts, step=WIDTH, columns=columns)
    return PopulationCounts(periods, Counts.of(deaths, exposure), np.ones(len(starts)))


def _off_centre(population: PopulationCounts, within: Mask) -> Floats:
    """By the mean trend, how much higher a period's rate is in its observed years than in all."""
    counts, years = population.counts, population.grid.years
    deaths, exposure = counts.deaths * counts.weights, counts.exposure * counts.weights
    expected = deaths.sum(axis=1) / exposure.sum(axis=1).clip(1e-9) @ exposure
    seen, total = expected > 0, deaths.sum(axis=0) + FEWEST_DEATHS
    trend = np.polyfit(years[seen], np.log(total[seen] / expected[seen]), 1, w=total[seen] ** 0.5)
    from_middle = (years[:, None] - years @ within / within.sum(axis=0).clip(1)) * within
    return np.exp(trend[0] * (counts.weights @ from_middle) / (counts.weights @ within).clip(1e-9))


def _by_year(population: PopulationCounts, regression: PowerRegression) -> Projection:
    """Log rates on lines between the middles of the periods."""
    grid, starts, log_rate = population.grid, regression.periods.grid.years, regression.log_rate
    position = (grid.years - starts[0] - (WIDTH - grid.step) / 2) / WIDTH
    before = np.floor(position).astype(int).clip(regression.used[0])
    cells, share = np.arange(log_rate.size).reshape(log_rate.shape), (position - before).clip(-1)
    terms = Term(cells[:, before], scale=1 - share), Term(cells[:, before + 1], scale=share)
    errors = regression.errors.reshape(log_rate.size, -1)
    predictor = Predictor(terms, np.zeros(grid.shape), log_rate.size)
    return Projection(predictor, log_rate.ravel(), errors, errors[:, :0])
