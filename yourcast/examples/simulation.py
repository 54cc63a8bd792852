"""Simulated panels, for demonstrations, tests and benchmarks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree
from scipy.special import expit

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths
from yourcast.messages import YourcastError
from yourcast.panel import Panel

NEAREST_NEIGHBOURS = 5
EXTRA_POISSON_SD = 0.03


@dataclass(frozen=True)
class _Risk:
    """A rate by age, and how its logarithm answers to time, income, smoking and being male."""

    name: str
    rate: Callable[[Floats], Floats]
    trend: float
    income: float
    smoking: float
    male: float


def _bump(age: Floats, centre: float, width: float) -> Floats:
    return np.exp(-(((age - centre) / width) ** 2))


_CAUSES = (
    _Risk("circulatory", lambda a: 1e-5 + 8e-6 * np.exp(0.105 * a), -0.012, -0.15, 0.15, 0.45),
    _Risk("lung_cancer", lambda a: 2e-7 + 2.5e-3 * expit((a - 64) / 6), -0.002, 0.05, 0.7, 1.0),
    _Risk(
        "injuries", lambda a: 2e-4 * (1 + 2 * _bump(a, 23, 9) + (a / 65) ** 6), -0.01, -0.1, 0, 0.9
    ),
    _Risk(
        "infections",
        lambda a: 4e-3 * np.exp(-a / 1.5) + 2e-5 * np.exp(0.06 * a),
        -0.02,
        -0.5,
        0,
        0.2,
    ),
    _Risk("other_cancers", lambda a: 3e-5 + 1.5e-2 * expit((a - 76) / 10), -0.003, 0, 0.2, 0.25),
    _Risk(
        "respiratory", lambda a: 1e-3 * np.exp(-a) + 5e-6 * np.exp(0.09 * a), -0.012, -0.3, 0.4, 0.5
    ),
)


def simulate(
    areas: int = 12,
    causes: int = 3,
    *,
    sexes: Sequence[str] = ("female", "male"),
    ages: Sequence[int] = range(0, 85, 5),
    since: int = 1960,
    through: int = 2010,
    to: int = 2030,
    missing: float = 0.15,
    seed: int = 0,
) -> Panel:
    """A made-up panel of countries and causes, with covariates and a neighbour graph.

    Countries lie on a map, and near ones have similar incomes, smoking epidemics and mortality.
    Populations range from some hundred thousand to tens of millions, so small ones have zeros.
    Deaths run from ``since`` to ``through``, less late starts and gaps that blank about the share
    ``missing`` of the years. Exposure and the covariates ``gdp`` and ``tobacco`` run on to ``to``.
    The column ``true_log_rate`` holds the expected log mortality that the deaths were drawn from.

    Returns:
        A `Panel`, with its neighbours.

    Examples:
        >>> yc.simulate(areas=3, causes=2).causes
        ('circulatory', 'lung_cancer')
    """
    areas, causes = settings.whole("areas", areas, 1), settings.whole("causes", causes, 1)
    since = settings.whole("since", since)
    through = settings.whole("through", through, least=since)
    years = np.arange(since, settings.whole("to", to, least=through) + 1)
    if settings.non_negative("missing", missing) >= 1:
        raise YourcastError(f"missing is a share of the years, and must be under 1, not {missing}.")
    sexes = [sexes] if isinstance(sexes, str) else list(sexes)
    if not len(sexes) or not len(ages):
        raise YourcastError("sexes and ages each need at least one value.")

    rng = np.random.default_rng(settings.whole("seed", seed, least=0))
    world = _World(rng, areas, np.sort(ages), years)
    recorded = _recorded_years(rng, areas, years, through, missing)
    log_rates = np.array([[world.log_rate(cause, sex) for cause in range(causes)] for sex in sexes])
    noise = rng.normal(0, EXTRA_POISSON_SD, log_rates.shape)
    deaths = rng.poisson(world.exposure * np.exp(log_rates + noise))

    names = np.array([f"Simland {i:0{len(str(areas))}}" for i in range(1, areas + 1)])
    cells = pd.MultiIndex.from_product(
        [sexes, [_cause_name(cause) for cause in range(causes)], names, np.sort(ages), years],
        names=["sex", "cause", "area", "age", "year"],
    )
    columns = {
        "deaths": np.where(recorded[:, None], deaths, np.nan),
        "exposure": world.exposure,
        "gdp": np.exp(world.log_gdp).round(1),
        "tobacco": np.array([[world.tobacco(sex)] for sex in sexes]),
        "true_log_rate": log_rates,
    }
    flat = {name: np.broadcast_to(values, deaths.shape).ravel() for name, values in columns.items()}
    neighbours = pd.DataFrame(names[_borders(world.sites)], columns=["area", "neighbour"])
    return Panel(pd.DataFrame(flat, index=cells), neighbours)


class _World:
    """Countries and what drives their mortality. Arrays broadcast to (C, A, T)."""

    def __init__(
        self, rng: np.random.Generator, areas: int, ages: Integers, years: Integers
    ) -> None:
        self.rng = rng
        self.sites = rng.uniform(size=(areas, 2))
        widths = group_widths(ages)
        self.age = (ages + widths / 2)[:, None]
        self.time = years - years[0] - 25.0

        wealth = self.regional()
        cycles = rng.normal(0, 0.02, (areas, 1, len(years))).cumsum(axis=-1)
        growth = 0.02 + 0.005 * self.regional()
        self.log_gdp = 9 + 0.6 * wealth + growth * self.time + cycles
        self.smoking_peak = 5 - 10 * wealth + 3 * self.regional()

        size = np.exp(rng.normal(15.5, 1.3, (areas, 1, 1))).clip(2e5, 3e8)
        survivors = np.exp(-((self.age / (74 + 3 * wealth + 0.1 * self.time)) ** 4))
        pyramid = survivors * np.exp(0.008 * (self.time - self.age)) * widths[:, None] / 110
        self.exposure = (size * pyramid).round().clip(1)

    def regional(self) -> Floats:
        """A standard normal value for each country, alike for near ones, (C, 1, 1)."""
        waves = self.sites @ self.rng.normal(0, 3, (2, 20)) + self.rng.uniform(0, 2 * np.pi, 20)
        smooth = np.cos(waves).sum(axis=1) / np.sqrt(10)
        return (0.9 * smooth + 0.44 * self.rng.normal(size=len(smooth)))[:, None, None]

    def tobacco(self, sex: str) -> Floats:
        """Past consumption, as an epidemic that reaches rich countries and men first."""
        peak = self.smoking_peak + (0 if sex == "male" else 18)
        return (400 + 1600 * _bump(self.time - peak, 0, 35)).round(1)

    def log_rate(self, index: int, sex: str) -> Floats:
        cause = _CAUSES[index % len(_CAUSES)]
        # Further rounds of the list are rarer variants, so that the total stays plausible.
        level = -(index // len(_CAUSES)) + cause.male * ((sex == "male") - 0.5)
        young = 1 - self.age / 90
        trend = cause.trend * (0.5 + young) + 0.004 * self.regional()
        trend = trend + 0.002 * self.regional() * young
        return (
            np.log(cause.rate(self.age))
            + level
            + 0.2 * self.regional()
            + 0.2 * self.regional() * (young - 0.5)
            + trend * self.time
            + cause.income * (self.log_gdp - 9) * (0.5 + young)
            + cause.smoking * np.log(self.tobacco(sex) / 1200) * expit((self.age - 35) / 5)
        ).clip(max=0)


def _cause_name(index: int) -> str:
    rounds, base = divmod(index, len(_CAUSES))
    return _CAUSES[base].name + (f"_{rounds + 1}" if rounds else "")


def _recorded_years(
    rng: np.random.Generator, areas: int, years: Integers, through: int, missing: float
) -> Floats:
    """Whether each country reported in each year, (C, T). Most loss comes from late starts."""
    late = rng.uniform(0, min(1.5 * missing, 0.9), (areas, 1)) * (through - years[0])
    gaps = rng.uniform(size=(areas, len(years))) < missing / 4
    return (years >= years[0] + np.floor(late)) & (years <= through) & (~gaps | (years == through))


def _borders(sites: Floats) -> Integers:
    """Pairs of countries that touch, or are among each other's nearest."""
    count = len(sites)
    ranks = list(range(1, min(NEAREST_NEIGHBOURS + 1, count) + 1))
    _, nearest = KDTree(sites).query(sites, k=ranks)
    pairs = [np.column_stack([np.arange(count), column]) for column in nearest.T]
    if count > 3:
        corners = Delaunay(sites).simplices
        pairs += [corners[:, side] for side in ([0, 1], [1, 2], [0, 2])]
    edges = np.concatenate(pairs)
    return edges[edges[:, 0] != edges[:, 1]]
