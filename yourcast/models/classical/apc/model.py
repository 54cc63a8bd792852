"""The age-period-cohort model (Martínez Miranda, Nielsen and Nielsen 2015)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.design.formula import Formula, parse_formula
from yourcast.design.lexis import COLUMNS, SCALES, ScaleName
from yourcast.messages import Note, YourcastError
from yourcast.models.blocks import Block
from yourcast.models.classical.apc.forecast import ApcForecast
from yourcast.models.classical.apc.form import FORMS, ApcDesign, Form, deviance_table
from yourcast.models.classical.family import Classical, by_population, cautions, residual_table
from yourcast.models.classical.population import PopulationCounts
from yourcast.panel import Panel, data_of
from yourcast.priors.derivatives import derivative, midpoints
from yourcast.results.intervals import columns_without_exposure
from yourcast.results.surface import Surface, Table

NEGLIGIBLE = 1e-12


@dataclass(frozen=True, kw_only=True)
class APC(Classical):
    """``log E(deaths) = log(exposure) + α_a + β_t + γ_k``, by maximum likelihood.

    It needs no exposure. Its forecasts do not depend on how the linear trend, which no data can
    identify, is shared among the effects.

    Attributes:
        effects: Any of ``"age"``, ``"period"`` and ``"cohort"``. With fewer than two, ``"drift"``
            adds linear trends on the other scales.
        exposure: Whether to model rates, or deaths alone. By default, rates if there is exposure.
        last_cohort: The last year of birth to forecast.
        intercept_correction: Whether forecasts start from the last year's observed total.
        origins: Earlier years through which to fit as well, for a recursive analysis.
        ages: The first and last age groups to fit and forecast. By default, all.

    A fit has the extra tables ``totals``, ``peaks``, ``recursive``, ``deviances``, ``residuals``
    and ``plane``, and ``age_effects``, ``period_effects`` and ``cohort_effects`` for its effects.

    Examples:
        >>> panel = yc.denmark(age_width=10).select(ages=(50, None), years=(1995, None))
        >>> fit = yc.APC().fit(panel, to=2020)
        >>> "effect" in fit.cohort_effects
        True
    """

    effects: Sequence[str] = SCALES
    exposure: bool | None = None
    last_cohort: int | None = None
    intercept_correction: bool = False
    origins: Sequence[int] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        effects = settings.choices("effects", self.effects, [*SCALES, "drift"])
        if "drift" in effects and len(effects) > 2:
            raise YourcastError("Any two effects include a drift.\nLeave it out of effects.")
        settings.optional(settings.flag, "exposure", self.exposure)
        settings.assign(
            self,
            effects=effects,
            last_cohort=settings.optional(settings.whole, "last_cohort", self.last_cohort),
            origins=tuple(sorted(set(settings.wholes("origins", self.origins)))),
        )

    def _resolved(self, panel: Panel) -> Self:
        exposed = data_of(panel).has_exposure
        return replace(self, exposure=exposed) if self.exposure is None else self

    def _formula(self) -> Formula:
        return parse_formula("deaths ~ 1" if self.exposure is False else "1")

    def _fits_each(self) -> int:
        return len(FORMS) // 2 + len(self.origins)

    def _estimate(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        (block,) = group
        population = PopulationCounts.of(block)
        forecast = self._forecast(population)
        projection, estimate = forecast.projection, forecast.estimate
        log_rate, sd = projection.log_rate[None], projection.log_rate_sd[None]
        observed = {"deaths": block.grid.columns["deaths"]}
        columns = {}
        if self.exposure:
            observed = block.observed(self._formula())
        else:
            spread = np.hypot(sd, estimate.extra_sd)
            columns = columns_without_exposure(forecast.expected[None], spread)
        future = forecast.covered & population.future
        notes = cautions(estimate, forecast.design.form.scales, future, sd[0])
        earlier = self._earlier(population, block.through)
        notes += [note for other in earlier.values() for note in other.estimate.notes]
        totals = {"totals": total_table(forecast)}
        totals |= recursive_tables(earlier | {block.through: forecast})
        surface = Surface(
            block.grid,
            forecast.covered[None],
            log_rate=log_rate,
            log_rate_sd=sd,
            extra_sd=estimate.extra_sd[None],
            observed=observed,
            paths=projection.paths(),
            extras={
                **({} if block.grid.nominal_counts else totals),
                "deviances": deviance_table(population),
                "residuals": residual_table(estimate),
                **parameter_tables(forecast),
            },
            notes=(*notes, *self._notes(forecast)),
            columns=columns,
        )
        return [surface]

    def _forecast(self, population: PopulationCounts) -> ApcForecast:
        exposure = population.grid.columns["exposure"][0] if self.exposure else None
        design = ApcDesign(Form(self.effects), population)
        return ApcForecast(design, exposure, self.last_cohort, self.intercept_correction)

    def _earlier(self, population: PopulationCounts, through: int) -> dict[int, ApcForecast]:
        """Origins from ``through`` on have nothing to add, as when a backtest sets it."""
        forecasts = {}
        for origin in (year for year in self.origins if year < through):
            forecasts[origin] = forecast = self._forecast(population.through(origin))
            try:
                forecast.projection  # noqa: B018
            except YourcastError as error:
                raise YourcastError(f"At the origin {origin}: {error}") from None
        return forecasts

    def _notes(self, forecast: ApcForecast) -> list[Note]:
        population, notes = forecast.population, []
        wanted = population.covered & population.future
        if wanted.any() and not (wanted & forecast.covered).any():
            raise YourcastError(
                f"No cohort of {population.name} is left to forecast.\n"
                "Raise last_cohort, which is a year of birth, or leave the cohort out of effects."
            )
        if self.last_cohort is not None:
            wanted &= population.labels("cohort")[population.index("cohort")] <= self.last_cohort
        if (wanted & ~forecast.covered).any():
            notes.append(Note("Without exposure, only cohorts that have had deaths are forecast"))
        if forecast.estimate.dispersion > 1:
            text = "Deaths are overdispersed, which the intervals allow for and the tests do not"
            notes.append(Note(text, (population.name,)))
        return notes

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        options = [f"cohorts to {self.last_cohort}"] * (self.last_cohort is not None)
        options += ["intercept correction"] * self.intercept_correction
        return {
            "Model": "Age-period-cohort" + ", of deaths without exposure" * (not self.exposure),
            "Effects": ", ".join(self.effects),
            "Forecast": ", ".join(options),
            "Deviance": by_population(surfaces, self._deviance_line),
            "Peak": by_population(surfaces, _peak_line),
        }

    def _deviance_line(self, surface: Surface) -> str:
        columns, row = surface.extras["deviances"].columns, FORMS.index(Form(self.effects))

        def test(row: int) -> str:
            deviance, df, p = (columns[name][row] for name in ("deviance", "df", "p_value"))
            return f"{deviance:.1f} on {df} df" + (f" (p = {p:.3f})" if df else "")

        return test(row) + (f"; with all three effects, {test(0)}" if row else "")


def _peak_line(surface: Surface) -> str:
    peaks = surface.extras.get("peaks")
    if not (peaks and peaks.kept[-1]):
        return ""
    names = ("year", "expected_deaths", "deaths_lower_95", "deaths_upper_95")
    year, deaths, lower, upper = (peaks.columns[name][-1] for name in names)
    last = surface.grid.years[surface.extras["recursive"].kept[-1]][-1]
    line = f"{deaths:.0f} deaths in {year} (95% interval {lower:.0f} to {upper:.0f})"
    return line + ", the last year forecast" * bool(year == last)


def parameter_tables(forecast: ApcForecast) -> dict[str, Table]:
    design, projection = forecast.design, forecast.projection
    per_year = np.array([1, *[1 / forecast.population.grid.step] * 2])
    plane = {
        "estimate": projection.effects[design.plane] * per_year,
        "sd": np.linalg.norm(projection.estimation[design.plane], axis=1) * per_year,
    }
    return {
        "plane": Table({"parameter": ["level", "age_slope", "period_slope"]}, plane),
        **{f"{scale}_effects": _effect_table(forecast, scale) for scale in design.curves},
    }


def _effect_table(forecast: ApcForecast, scale: ScaleName) -> Table:
    """The curve, and the differences that are identified, each at the last level that it uses."""
    population, design, projection = forecast.population, forecast.design, forecast.projection
    positions, labels = design.curves[scale], population.labels(scale)
    errors = np.hstack([projection.estimation, projection.extrapolation])
    values = np.c_[projection.effects, errors]
    curve, estimated = values[positions], population.has(scale, design.cells)
    columns = {"effect": curve[:, 0], "effect_sd": np.linalg.norm(curve[:, 1:], axis=1)}

    points = midpoints(labels) if scale == "age" else design.points(scale)
    curves = {"second_difference": (2, curve)}
    if (slope := _own_slope(forecast, scale)) is not None:
        line = np.outer(design.points(scale), slope @ values[design.plane[1:]])
        curves = {"second_difference": (2, curve + line), "difference": (1, curve + line)}
    for name, (order, source) in curves.items():
        matrix = np.roll(derivative(order, points), order // 2, axis=0)
        known = (np.arange(len(labels)) >= order) & (np.abs(matrix) @ ~estimated < NEGLIGIBLE)
        if slope is None:
            # Ages are placed on whole cohorts, so with narrow groups the plane itself has a bend.
            known &= np.abs(matrix @ design.points(scale)) < NEGLIGIBLE**0.5
        differences = np.where(known[:, None], matrix @ source, np.nan)
        columns[name] = differences[:, 0]
        columns[f"{name}_sd"] = np.linalg.norm(differences[:, 1:], axis=1)
    return Table({COLUMNS[scale]: labels}, columns, population.has(scale, forecast.covered))


def _own_slope(forecast: ApcForecast, scale: ScaleName) -> Floats | None:
    """The weights of the plane's slopes in that of a scale, if it is identified (theorem 4.2)."""
    effects = forecast.design.form.effects
    if "drift" in effects or len(effects) == 3:
        return None
    directions = {"age": [1, 0], "period": [0, 1], "cohort": [-1, 1]}
    shares = np.linalg.pinv(np.transpose([directions[effect] for effect in effects]))
    return shares[effects.index(scale)]


def total_table(forecast: ApcForecast) -> Table:
    grid = forecast.population.grid
    deaths = np.where(forecast.covered, grid.columns["deaths"][0], 0).sum(axis=0)
    years = forecast.population.has("period", forecast.covered)
    return Table({"year": grid.years}, {"deaths": deaths, **forecast.totals}, years)


def recursive_tables(forecasts: Mapping[int, ApcForecast]) -> dict[str, Table]:
    """The totals forecast from each origin, and the year in which they are highest."""
    each = list(forecasts.values())
    years, origins = each[0].population.grid.years, list(forecasts)
    totals = {name: np.array([o.totals[name] for o in each]) for name in each[0].totals}
    forecast = np.array([o.covered.any(axis=0) & o.population.future for o in each])
    forecast &= ~np.isnan(totals["expected_deaths"])
    peak = np.where(forecast, totals["expected_deaths"], -1).argmax(axis=1)
    at_peak = {name: values[np.arange(len(each)), peak] for name, values in totals.items()}
    peaks = Table({"origin": origins}, {"year": years[peak], **at_peak}, forecast.sum(axis=1) > 0)
    recursive = Table({"origin": origins, "year": years}, totals, forecast)
    return {"recursive": recursive, "peaks": peaks}
