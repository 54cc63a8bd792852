"""Lee-Carter by maximum likelihood (Brouhns, Denuit and Vermunt 2002), and its relatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.labels import LABELS, UNLABELLED
from yourcast.inference.laplace import Counts
from yourcast.messages import YourcastError, counted, listing
from yourcast.models.baselines.lee_carter import JumpOff
from yourcast.models.blocks import Block
from yourcast.models.classical.family import Classical, by_population, cautions
from yourcast.models.classical.lee_carter.component import Factor, tables
from yourcast.models.classical.lee_carter.structure import (
    FREE_TREND,
    NO_TREND,
    SHAPES,
    Shape,
    Structure,
    with_cohort_trend,
)
from yourcast.models.classical.population import PopulationCounts
from yourcast.models.classical.projection import CoherentPaths
from yourcast.results.intervals import TAILS
from yourcast.results.surface import Surface

RANDOM_WALK = (0, 1)
STATIONARY = (1, 0)
USUAL_STRATA = ("area", "sex")
FEWEST_REFITS = 20
PATHS_FOR_INTERVALS = 2000
MOST_LAGS = 5
REMEDY = "Set ages to leave out sparse groups, or use the model bayes-lee-carter or auto."
MOST_SWEEPS = 10_000
TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class PoissonLeeCarter(Classical):
    """Poisson deaths with ``log(rate) = α_a + β_a κ_t``, and ``κ`` a random walk with drift.

    Attributes:
        variant: ``"lee-carter"``; ``"renshaw-haberman"``, which adds a cohort effect ``γ``;
            ``"apc"``, which is that with ``β = 1``; ``"cbd"``, a line in age each year; ``"m7"``, a
            parabola each year and ``γ``; or ``"li-lee"``, in which populations share a trend.
        ages: The first and last age groups to fit and forecast. By default, all.
        clip: How many of the oldest cohorts, and of the youngest, to leave out of the fit.
        jump_off: Whether forecasts start from the last year's ``"fitted"`` or ``"observed"`` rates.
        bootstrap: How many refits to take the estimation error from. With 0, it is normal.
        cohort_arima: ``[p, d]``, for the ARIMA(p, d, 0) of ``γ``. By default ``[1, 1]``, and
            ``[2, 0]`` for M7.
        cohort_trend: Whether Renshaw-Haberman's ``γ`` may have a linear trend.
        strata: The labels across which Li-Lee shares its trend. By default, area and sex.

    A fit has the extra tables ``age_effects``, ``period_effects``, ``time_series``, ``criteria``
    and ``residuals``, and ``cohort_effects`` if it has them.

    Examples:
        >>> panel = yc.denmark(age_width=10)
        >>> fit = yc.PoissonLeeCarter().fit(panel, to=2030)
        >>> "kappa" in fit.period_effects
        True
    """

    variant: str = "lee-carter"
    clip: int = 0
    jump_off: JumpOff = "fitted"
    bootstrap: int = 0
    cohort_arima: Sequence[int] | None = None
    cohort_trend: bool = True
    strata: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = SHAPES[settings.choice("variant", self.variant, SHAPES)]
        for name in ("clip", "bootstrap"):
            settings.assign(self, **{name: settings.whole(name, getattr(self, name), least=0)})
        if 0 < self.bootstrap < FEWEST_REFITS:
            raise YourcastError(
                f"{self.bootstrap} refits are too few for intervals.\n"
                f"Set bootstrap to {FEWEST_REFITS} or more; 200 is usual."
            )
        misplaced = {
            "cohort_arima": self.cohort_arima is not None and not shape.cohort_trends,
            "cohort_trend": not self.cohort_trend and self.variant != "renshaw-haberman",
            "strata": self.strata is not None and self.variant != "li-lee",
        }
        if names := [name for name, wrong in misplaced.items() if wrong]:
            raise YourcastError(
                f"The variant '{self.variant}' has no use for {listing(names)}.\n"
                "Leave it out, or choose another variant."
            )
        if self.strata is not None:
            settings.assign(self, strata=settings.choices("strata", self.strata, LABELS))
        if self.cohort_arima is not None:
            order = settings.wholes("cohort_arima", self.cohort_arima)
            if len(order) != 2 or order[0] > MOST_LAGS or order[1] > 1:
                raise YourcastError(
                    f"cohort_arima cannot be {self.cohort_arima!r}.\nGive [p, d], with at most "
                    f"{MOST_LAGS} lags and 0 or 1 differences."
                )
            settings.assign(self, cohort_arima=order)

    def _joined(self) -> tuple[str, ...]:
        return tuple(self.strata or USUAL_STRATA) if self.variant == "li-lee" else ()

    def _fits_each(self) -> int:
        return 1 + self.bootstrap

    @property
    def _shape(self) -> Shape:
        shape = SHAPES[self.variant]
        if self.cohort_arima is not None:
            shape = replace(shape, cohort_arima=(self.cohort_arima[0], self.cohort_arima[1]))
        return shape if self.cohort_trend else replace(shape, cohort_trends=NO_TREND)

    def _estimate(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        members = [PopulationCounts.of(block) for block in group]
        if self.variant != "li-lee":
            own = self._component(members[0], RANDOM_WALK, rng)
            return [self._simulated(self._surface(group[0], own), rng)]

        if len(members) == 1 and not group[0].is_total:
            raise YourcastError(
                f"Li-Lee needs two or more populations, and {members[0].name} has no other in its "
                'group.\nAdd areas or sexes, change strata, or use variant = "lee-carter".'
            )
        common = self._component(pooled(members), RANDOM_WALK, rng, jump_off="fitted")
        projection, predictor = common.projection, common.paths.predictor
        trend = projection.log_rate - projection.effects[common.structure.alpha][:, None]
        errors = replace(predictor, offset=predictor.offset - projection.log_rate)
        surfaces = []
        for number, (block, member) in enumerate(zip(group, members, strict=True)):
            own = self._component(member, STATIONARY, rng, trend)
            paths = CoherentPaths(replace(common.paths, predictor=errors), own.paths, number)
            surface = self._surface(block, own, common)
            surface = replace(surface, paths=paths, family=f"li-lee: {members[0].name}")
            surfaces.append(self._simulated(surface, rng))
        return surfaces

    def _component(
        self,
        population: PopulationCounts,
        period_arima: tuple[int, int],
        rng: np.random.Generator,
        offset: Floats | float = 0.0,
        jump_off: JumpOff | None = None,
    ) -> Factor:
        structure = Structure(self._shape, population, self.clip, offset)
        estimate = structure.estimate(REMEDY)
        if self._shape.cohort_trends == FREE_TREND:
            estimate = with_cohort_trend(structure, estimate)
        observed = (jump_off or self.jump_off) == "observed"
        return Factor(structure, estimate, period_arima, observed, self.bootstrap, rng.spawn(1)[0])

    def _surface(self, block: Block, own: Factor, common: Factor | None = None) -> Surface:
        population, sd, notes = own.structure.population, own.projection.log_rate_sd, [*own.notes]
        if common:
            sd = np.hypot(sd, common.projection.log_rate_sd)
            notes += [*common.estimate.notes, *common.notes]
        forecast = population.covered & population.future
        notes += cautions(own.estimate, self._shape.scales, forecast, sd)
        return Surface(
            block.grid,
            population.covered[None],
            log_rate=own.projection.log_rate[None],
            log_rate_sd=sd[None],
            extra_sd=own.estimate.extra_sd[None],
            observed=block.observed(self._formula()),
            paths=own.paths,
            extras=tables(own, common),
            notes=tuple(notes),
        )

    def _simulated(self, surface: Surface, rng: np.random.Generator) -> Surface:
        """With the intervals of its own paths, if a bootstrap keeps those from being normal."""
        if not self.bootstrap:
            return surface
        paths = surface.paths(PATHS_FOR_INTERVALS, rng)
        tails = list(TAILS.values())
        quantiles = dict(zip(tails, np.quantile(paths, tails, axis=0), strict=True))
        return replace(surface, log_rate_sd=paths.std(axis=0), quantiles=quantiles)

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        shape = self._shape
        cohort = "ARIMA({}, {}, 0)".format(*shape.cohort_arima)
        return {
            "Model": shape.title,
            "Common to": ", ".join(f"every {label}" for label in self._joined()),
            "Cohorts": cohort * bool(shape.cohort_trends),
            "Left out": f"{counted(self.clip, 'cohort')} at each end" * bool(self.clip),
            "Jump-off": self.jump_off,
            "Bootstrap": f"{self.bootstrap:,} refits" * bool(self.bootstrap),
            "Deviance": by_population(surfaces, _deviance_line),
        }


def _deviance_line(surface: Surface) -> str:
    found = {name: values[0] for name, values in surface.extras["criteria"].columns.items()}
    return f"{found['deviance']:.2f} on {found['cells'] - found['parameters']} df"


def pooled(members: Sequence[PopulationCounts]) -> PopulationCounts:
    """The members' deaths together, against exposure that is weighted by their levels of mortality.

    Without those weights, a member that grows, or that lacks some years, would pass for a trend.
    """
    first = members[0]
    for other in members[1:]:
        if not np.array_equal(other.grid.ages, first.grid.ages):
            raise YourcastError(
                f"The age groups of {first.name} and {other.name} differ.\n"
                "Regroup them, or choose those in common with ages.",
                kind="other ages",
                places=[first.name, other.name],
            )
    deaths = np.array([member.counts.deaths for member in members])
    exposure = np.array([member.counts.exposure * member.observed for member in members])
    total, own = deaths.sum(axis=0), deaths.sum(axis=2)
    levels = np.ones(own.shape)
    for _ in range(MOST_SWEEPS):
        weighted = np.einsum("pat,pa->at", exposure, levels)
        expected = np.einsum("pat,at->pa", exposure, total / np.where(total > 0, weighted, 1))
        previous, levels = levels, np.where(own > 0, own / np.where(own > 0, expected, 1), 0)
        levels[:, ~own.any(axis=0)] = 1
        if np.allclose(levels, previous, rtol=TOLERANCE, atol=0):
            break
    else:
        raise YourcastError(
            f"The levels of {first.name} and the rest of its group did not converge.\n"
            "Leave out populations that share few years with the others."
        )
    weights = np.max([member.counts.weights for member in members], axis=0)
    sexes, causes = {m.grid.sex for m in members}, {m.grid.cause for m in members}
    sex, cause = (labels.pop() if len(labels) == 1 else UNLABELLED for labels in (sexes, causes))
    grid = replace(first.grid, areas=("the common trend",), sex=sex, cause=cause)
    return PopulationCounts(grid, Counts.of(total, weighted, weights), weights.max(axis=0))
