"""What a backtest found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from yourcast import settings
from yourcast.data.labels import CELL, LABELS
from yourcast.evaluation.scores import COVERAGES, SCORES
from yourcast.messages import Note, Text, counted, layout, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GROUPS = ("origin", "horizon", "population", *CELL)
# A share of the Dawid-Sebastiani score means nothing, as it has no natural zero.
_RATIO_SCORES = ("log_rate_error", "life_expectancy_error", "deviance", "crps")
_HEADINGS = ("log rate", "life exp.", "deviance", "DSS", "CRPS", "in 80%", "in 95%")
_QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}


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
        return draw_backtest(
            self.scores("horizon"),
            self.scores("age"),
            self.improvement(),
            self.baseline,
            title,
            figure,
        )

    def __repr__(self) -> str:
        return self.summary()


def _printed(title: str, columns: dict[str, pd.Series]) -> str:
    return f"{title}\n{pd.DataFrame(columns).rename_axis(None).to_string(col_space=9)}"
