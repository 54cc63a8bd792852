"""The Lee-Carter model, by singular value decomposition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.messages import YourcastError, counted, listing, noted
from yourcast.models.baselines.extrapolation import Extrapolation
from yourcast.models.baselines.overdispersion import beyond_counting, counting_variance
from yourcast.models.baselines.walk import FEWEST_YEARS, Walks
from yourcast.models.blocks import Block
from yourcast.records import Record
from yourcast.results.life.life_table import life_expectancy
from yourcast.results.surface import Surface, Table

SecondStage = Literal["none", "deaths", "life-expectancy"]
JumpOff = Literal["fitted", "observed"]

MOST_STEPS = 50
LONGEST_STEP = 1.0
NUDGE = 1e-5
TOLERANCE = 1e-11


@dataclass(frozen=True, kw_only=True)
class LeeCarter(Extrapolation):
    """``μ_at = α_a + Σ_k β_ak γ_kt`` in each population, with each ``γ`` a random walk with drift.

    ``α`` is the mean of ``log(max(deaths, 0.5) / exposure)``, and ``β`` has the principal
    components of the rest, of length 1 (Girosi and King 2008, section 2.6). Only years in which
    every age was observed are fitted.

    Attributes:
        components: How many principal components to keep.
        second_stage: Estimate the first ``γ`` again, to reproduce each year's total ``"deaths"`` or
            its ``"life-expectancy"``.
        jump_off: Whether forecasts start from the last year's ``"fitted"`` or ``"observed"`` rates.

    A fit has the extra tables ``age_effects`` (``α`` and ``β``) and ``period_effects`` (``γ``).

    Examples:
        >>> fit = yc.LeeCarter().fit(yc.denmark(age_width=10), to=2030)
        >>> list(fit.period_effects)[3:]
        ['component', 'year', 'gamma']
    """

    components: int = 1
    second_stage: SecondStage = "none"
    jump_off: JumpOff = "fitted"

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.assign(self, components=settings.whole("components", self.components, least=1))

    def _extend(self, block: Block) -> Surface:
        grid, values = block.grid, block.response.values
        whole = self._whole_years(block)
        years = whole.sum(axis=-1, keepdims=True)
        alpha = np.where(whole, values, 0).sum(axis=-1, keepdims=True) / years
        centred = np.where(whole, values - alpha, 0)
        beta = np.linalg.svd(centred, full_matrices=False)[0][..., : self.components]
        beta = beta * np.where(beta.sum(axis=1, keepdims=True) < 0, -1, 1)
        gamma = beta.mT @ centred
        if self.second_stage != "none":
            gamma[:, :1] += self._adjustment(block, whole, alpha + beta @ gamma, beta[..., :1])
        residuals = centred - beta @ gamma
        variance = (residuals**2).sum(axis=-1, keepdims=True) / (years - 1 - self.components)

        walks = Walks(np.where(whole, gamma, np.nan))
        walks = walks.with_noise(beta.mT**2 @ counting_variance(block.response))
        log_rate = alpha + beta @ walks.mean
        jump_off_sd = np.zeros(())
        if self.jump_off == "observed":
            future = whole.cumsum(axis=-1) - whole == years
            last = whole & (whole.cumsum(axis=-1) == years)
            log_rate += future * (residuals * last).sum(axis=-1, keepdims=True)
            jump_off_sd = future * np.sqrt(variance)
        shocks = ((beta @ walks.root) ** 2).sum(axis=-1, keepdims=True)
        spread = shocks * walks.spread[:, :1] + beta**2 @ walks.noise_spread

        covered = np.arange(len(grid.years)) >= block.first[:, None, None]
        components = {"component": np.arange(1, self.components + 1)}
        partial_years = grid.places((block.response.observed & ~whole).any(axis=(1, 2)))
        text = "Years in which only some ages were observed are not fitted"
        by_age = Table({"age": grid.ages} | components, {"alpha": alpha, "beta": beta})
        by_year = Table(components | {"year": grid.years}, {"gamma": walks.mean}, covered)
        paths = LeeCarterPaths(
            log_rate, beta, walks.values, jump_off_sd, walks.noise, walks.lasting
        )
        return Surface(
            grid,
            covered,
            log_rate=log_rate,
            log_rate_sd=np.hypot(np.sqrt(spread), jump_off_sd),
            extra_sd=beyond_counting(variance, block.response),
            observed=block.observed(self._formula()),
            paths=paths,
            extras={"age_effects": by_age, "period_effects": by_year},
            notes=tuple(noted(text, partial_years)),
        )

    def _whole_years(self, block: Block) -> Mask:
        """Those in which every age was observed, (C, 1, T)."""
        grid, components = block.grid, counted(self.components, "component")
        if self.components > len(grid.ages):
            raise YourcastError(
                f"{grid.describe(0)} has {counted(len(grid.ages), 'age group')}, too few for "
                f"{components}.\nUse fewer components.",
                kind="too few ages",
                places=[grid.describe(0)],
            )
        whole = block.response.observed.sum(axis=1, keepdims=True) == len(grid.ages)
        needed = FEWEST_YEARS + self.components - 1
        if short := grid.places(too_few := whole.sum(axis=(1, 2)) < needed):
            seen = block.response.observed[too_few]
            patchy = grid.ages[(~seen & seen.any(axis=1, keepdims=True)).any(axis=(0, 2))]
            where = f" The gaps are at ages {listing(patchy)}." if patchy.size else ""
            raise YourcastError(
                f"Lee-Carter with {components} needs {needed} years in which every age was "
                f"observed, and there are fewer for {listing(short, '; ', most=3)}.{where}\nMerge "
                "the oldest ages (Panel.regroup, or [regroup] in a run file), remove those "
                "populations, or use poisson-lee-carter or auto, which allow gaps.",
                kind="too few years",
                places=short,
            )
        return whole

    def _adjustment(self, block: Block, whole: Mask, fitted: Floats, beta: Floats) -> Floats:
        """The change in the first ``γ``, (C, 1, T), that Newton's method finds from no change."""
        grid, response = block.grid, block.response
        assert response.exposure is not None
        log_exposure = np.log(np.where(whole, response.exposure, 1))

        def matched(log_rate: Floats) -> Floats:
            if self.second_stage == "deaths":
                return logsumexp(log_rate + log_exposure, axis=1, keepdims=True)
            return np.log(life_expectancy(np.exp(log_rate).mT, grid.ages, grid.sex)).mT[:, :1]

        wanted = matched(np.where(whole, response.values, fitted))
        change = np.zeros(whole.shape)
        for _ in range(MOST_STEPS):
            found = matched(fitted + beta * change)
            if not (unmatched := np.abs(found - wanted) > TOLERANCE).any():
                return change
            slope = (matched(fitted + beta * (change + NUDGE)) - found) / NUDGE
            step = np.divide(wanted - found, slope, out=np.zeros_like(slope), where=slope != 0)
            change += step.clip(-LONGEST_STEP, LONGEST_STEP)
        area, _, year = np.argwhere(unmatched)[0]
        raise YourcastError(
            f"No period effect reproduces the {self.second_stage.replace('-', ' ')} of "
            f"{grid.describe(area, None, year)}, as can happen where some ages rise and others "
            'fall.\nUse second_stage = "none".',
            kind="no period effect",
            places=[grid.describe(area, None, year)],
        )

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        return {
            "Model": f"Lee-Carter, {counted(self.components, 'component')}",
            "Second stage": self.second_stage,
            "Jump-off": self.jump_off,
        }


@dataclass(frozen=True)
class LeeCarterPaths(Record, kind="lee-carter"):
    """``mean``, plus ``beta``, (C, A, K), times walks that go on from ``gamma``, (C, K, T).

    ``gamma`` is NaN in years not fitted. Each cross section's error at the jump-off lasts.
    ``noise`` and ``lasting`` are those of `Walks`.
    """

    mean: Floats
    beta: Floats
    gamma: Floats
    jump_off_sd: Floats
    noise: Floats | None = None
    lasting: Floats | float = 1.0

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        offsets = self.jump_off_sd * rng.normal(size=(n, *self.mean.shape[:2], 1))
        walks = Walks(self.gamma, self.noise, self.lasting)
        # With one component, `einsum` is far quicker than a matrix product.
        paths: Floats = np.einsum("cak,nckt->ncat", self.beta, walks.deviations(n, rng))
        paths += self.mean
        paths += offsets
        return paths
