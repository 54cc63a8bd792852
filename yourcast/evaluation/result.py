"""A backtest's scores: of each cell, and as its result sums them up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import kl_div

from yourcast import settings
from yourcast.arrays import LARGEST_LOG, Floats
from yourcast.data.labels import CELL, LABELS, is_total
from yourcast.design.response import FEWEST_DEATHS
from yourcast.messages import Note, Text, counted, layout, listing
from yourcast.results.intervals import count_quantile
from yourcast.results.life.life_table import life_expectancy
from yourcast.results.life.old_ages import LATEST_TAKEOVER

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GROUPS = ("origin", "horizon", "population", *CELL)
# A share of the Dawid-Sebastiani score means nothing, as it has no natural zero.
_RATIO_SCORES = ("log_rate_error", "life_expectancy_error", "deviance", "crps")
_HEADINGS = ("log rate", "life exp.", "deviance", "DSS", "CRPS", "in 80%", "in 95%")
_QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
ERRORS = ("log_rate_error", "life_expectancy_error", "deviance", "dawid_sebastiani", "crps")
COVERAGES = ("coverage_80", "coverage_95")
SCORES = (*ERRORS, *COVERAGES)

QUANTILES = 40


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The scores found by `backtest`.

    Attributes:
        baseline: The name of the model that others are compared with.
        seconds: How long the backtest took.
    """

    baseline: str
    seconds: float
    _cells: pd.DataFrame
    _notes: Sequence[Note]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, and each model's own notes."""
        return tuple(str(note) for note in self._notes)

    def cells(self) -> pd.DataFrame:
        """A row for each model, origin and cell, with what was observed, forecast and scored.

        Returns:
            A table with the cell's labels, its ``deaths``, ``exposure``, forecast ``log_rate`` and
            ``expected_deaths``, and a column for each score.

        Examples:
            >>> tried = yc.backtest([yc.LeeCarter(), yc.RandomWalk()], yc.denmark(age_width=10))
            >>> print(tried.cells().horizon.max())
            10
        """
        return self._cells.astype({"model": str})

    def scores(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Each model's mean scores, and the number of ``cells`` behind them.

        ``by`` is any of ``"horizon"``, ``"age"``, ``"population"``, ``"origin"``, ``"year"``,
        ``"area"``, ``"sex"`` and ``"cause"``. Life expectancy is at a population's youngest age,
        unless scores are by age.

        Returns:
            A row for each model and group, and a column for each score.

        Examples:
            >>> tried = yc.backtest([yc.LeeCarter(), yc.RandomWalk()], yc.denmark(age_width=10))
            >>> list(tried.scores().model)
            ['lee-carter', 'random-walk']
        """
        keys = ["model"]
        for name in by if isinstance(by, list | tuple) else [by]:
            keys += LABELS if settings.choice("by", name, _GROUPS) == "population" else [str(name)]
        cells = self._cells
        if "age" not in keys:
            youngest = cells["age"] == cells.groupby(list(LABELS))["age"].transform("min")
            cells = cells.assign(life_expectancy_error=cells["life_expectancy_error"][youngest])
        groups = cells.groupby(list(dict.fromkeys(keys)), observed=True)
        table = groups[list(SCORES)].mean().assign(cells=groups.size())
        return table.reset_index().astype({"model": str})

    def improvement(self, score: str = "log_rate_error") -> pd.DataFrame:
        """The percentage by which each model lowers the baseline's score, by population.

        As in Table 12.1 of Girosi and King (2008), there is a row for each population and a column
        for each model. It is blank where the baseline's score is zero or blank.

        Returns:
            A table of percentages, indexed by area, sex and cause.

        Examples:
            >>> tried = yc.backtest([yc.LeeCarter(), yc.RandomWalk()], yc.denmark(age_width=10))
            >>> tried.improvement().shape
            (2, 1)
        """
        settings.choice("score", score, _RATIO_SCORES)
        errors = self.scores("population").pivot(index=list(LABELS), columns="model", values=score)
        others = [name for name in self._cells["model"].cat.categories if name != self.baseline]
        baseline = errors[self.baseline]
        return 100 * (1 - errors[others].div(baseline.where(baseline > 0), axis=0))

    def summary(self) -> str:
        """Overall scores, the quartiles of improvement over the baseline, and every note.

        Returns:
            Text to print.

        Examples:
            >>> tried = yc.backtest([yc.LeeCarter(), yc.RandomWalk()], yc.denmark(age_width=10))
            >>> tried.summary().splitlines()[0].split()
            ['Origins', '2002']
        """
        scores, gains = self.scores().set_index("model"), self.improvement()
        facts = {
            "Origins": listing(self._cells["origin"].unique()),
            "Horizon": counted(self._cells["horizon"].max(), "year"),
            "Scored": f"{counted(len(gains), 'population')}, "
            f"{counted(scores['cells'].iloc[0], 'cell')}",
            "Time": f"{self.seconds:.2f} s",
        }
        shown = {
            heading: scores[name].map(("{:.1%}" if name in COVERAGES else "{:#.4g}").format)
            for name, heading in zip(SCORES, _HEADINGS, strict=True)
            if scores[name].notna().any()
        }
        parts = [layout(facts, self._notes), _printed("Mean errors and coverage", shown)]
        if len(gains.columns):
            shown = {name: gains.quantile(q).map("{:.1f}".format) for name, q in _QUARTILES.items()}
            shown["better in"] = (gains > 0).sum().map(f"{{}} of {len(gains)}".format)
            title = f"Improvement on {self.baseline} in the error of log rates, % by population"
            parts.append(_printed(title, shown))
        return Text("\n\n".join(parts))

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Plot error by horizon and by age, coverage, and improvement over the baseline.

        Returns:
            The figure.

        Examples:
            >>> tried = yc.backtest([yc.LeeCarter(), yc.RandomWalk()], yc.denmark(age_width=10))
            >>> tried.plot().savefig("backtest.png")
        """
        from yourcast.plots.backtest import draw_backtest

        title = f"Backtest from {listing(self._cells['origin'].unique())}"
        by_horizon, by_age = self.scores("horizon"), self.scores("age")
        return draw_backtest(by_horizon, by_age, self.improvement(), self.baseline, title, figure)

    def __repr__(self) -> str:
        return self.summary()


def _printed(title: str, columns: dict[str, pd.Series]) -> str:
    return f"{title}\n{pd.DataFrame(columns).rename_axis(None).to_string(col_space=9)}"


def score_cells(cells: pd.DataFrame, oldest: pd.Series) -> pd.DataFrame:
    """The `SCORES` of rows of a forecast table that also has ``log_deaths`` and ``spread``.

    Deaths are forecast to be Poisson, about a rate whose log is normal with the sd ``spread``.
    Ages that a population has but that were not observed must be there, with blank deaths.
    ``oldest`` has each population's last age, which a forecast must reach to give a life table.
    """
    seen = cells[cells["deaths"].notna()]
    deaths, log_deaths, spread = seen[["deaths", "log_deaths", "spread"]].to_numpy().T
    scores = {
        "log_rate_error": np.abs(log_deaths - _floored_log(deaths)),
        "life_expectancy_error": _life_expectancy_errors(cells, oldest)[seen.index],
        "deviance": 2 * kl_div(deaths, _bounded_exp(log_deaths)),
        "dawid_sebastiani": dawid_sebastiani(deaths, log_deaths, spread),
        "crps": ranked_probability(deaths, log_deaths, spread),
    }
    for name in COVERAGES:
        bounds = (seen[name.replace("coverage", f"deaths_{end}")] for end in ("lower", "upper"))
        scores[name] = seen["deaths"].between(*bounds).astype(float)
    return pd.DataFrame(scores, seen.index)


def dawid_sebastiani(deaths: Floats, log_deaths: Floats, spread: Floats) -> Floats:
    """``(deaths − mean)² / variance + log(variance)``."""
    mean = _bounded_exp(log_deaths + spread**2 / 2)
    variance = mean + mean**2 * np.expm1(np.minimum(spread**2, LARGEST_LOG))
    return (deaths - mean) ** 2 / variance + np.log(variance)


def ranked_probability(deaths: Floats, log_deaths: Floats, spread: Floats) -> Floats:
    """The CRPS of the observed log rate, as twice the mean loss of its forecast quantiles."""
    observed, total = _floored_log(deaths), np.zeros(len(deaths))
    for probability in ((np.arange(QUANTILES) + 0.5) / QUANTILES).tolist():
        excess = _floored_log(count_quantile(probability, log_deaths, spread)) - observed
        total += excess * ((excess > 0) - probability)
    return 2 * total / QUANTILES


def _life_expectancy_errors(cells: pd.DataFrame, oldest: pd.Series) -> pd.Series:
    """At each age, for all causes together and years in which every age was observed."""
    errors = pd.Series(np.nan, cells.index)
    causes = [cause for cause in cells["cause"].unique() if is_total(cause, "cause")]
    for (area, sex, cause), rows in cells[cells["cause"].isin(causes)].groupby(list(LABELS)):
        (year, years), (age, ages) = (pd.factorize(rows[n], sort=True) for n in ("year", "age"))
        if ages[-1] < oldest.get((area, sex, cause), np.inf):
            continue
        tables = np.full((3, len(years), len(ages)), np.nan)
        tables[:, year, age] = rows[["deaths", "exposure", "log_rate"]].to_numpy().T
        deaths, exposure, rate = _oldest_pooled(tables[0], tables[1], _bounded_exp(tables[2]), ages)
        # An open group with no deaths would live for ever.
        deaths[:, -1] = np.maximum(deaths[:, -1], FEWEST_DEATHS)
        groups = ages.to_numpy()[: deaths.shape[1]]
        observed = life_expectancy(deaths / exposure, groups, sex)
        observed[np.isnan(deaths).any(axis=1)] = np.nan
        error = np.full(tables.shape[1:], np.nan)
        error[:, : len(groups)] = np.abs(life_expectancy(rate, groups, sex) - observed)
        errors[rows.index] = error[year, age]
    return errors


def _oldest_pooled(
    deaths: Floats, exposure: Floats, rate: Floats, ages: pd.Index
) -> tuple[Floats, Floats, Floats]:
    """Arrays of (years, ages), with the oldest ages as one group if some have no one in them."""
    start = int(ages.searchsorted(LATEST_TAKEOVER))
    if not np.isnan(deaths[:, start + 1 :]).any():
        return deaths, exposure, rate
    pooled = np.stack([deaths, exposure, rate * exposure])
    pooled[..., start] += np.nansum(pooled[..., start + 1 :], axis=-1)
    deaths, exposure, expected = pooled[..., : start + 1]
    return deaths, exposure, expected / exposure


def _floored_log(deaths: Floats) -> Floats:
    return np.log(np.maximum(deaths, FEWEST_DEATHS))


def _bounded_exp(logarithm: Floats) -> Floats:
    return np.exp(logarithm.clip(-LARGEST_LOG, LARGEST_LOG))
