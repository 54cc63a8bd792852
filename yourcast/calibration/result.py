"""What a calibration found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from yourcast.calibration.candidates import sds_in, with_sds
from yourcast.calibration.objectives import Trials
from yourcast.data.labels import LABELS, describe
from yourcast.messages import Note, YourcastError, counted, layout
from yourcast.models.girosi_king.model import GirosiKingFamily

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The sds chosen by `calibrate`. In its tables, the area is "all" where areas share them."""

    through: int
    to: int
    _given: GirosiKingFamily
    _method: str
    _measures: Sequence[str]
    _targets: Mapping[str, float]
    _outcomes: Sequence[Trials]
    _notes: Sequence[Note]

    @cached_property
    def model(self) -> GirosiKingFamily:
        """The model with the chosen sds. Where populations differ, ``sd`` is their median."""
        priors = []
        for k, prior in enumerate(self._given.priors or ()):
            chosen = [(outcome, float(outcome.sds[0, k])) for outcome in self._outcomes]
            sds = [sd for _, sd in chosen]
            rows = [(area, o.sex, o.cause, sd) for o, sd in chosen for area in o.areas]
            by_population = rows if np.ptp(sds) else ()
            priors.append(replace(prior, sd=float(np.median(sds)), sd_by_population=by_population))
        return replace(self._given, priors=priors)

    @property
    def notes(self) -> tuple[str, ...]:
        """Among them, which targets conflict or are out of reach."""
        return tuple(str(note) for note in self._notes)

    @property
    def achieved(self) -> pd.DataFrame:
        """Each measure of each population at the chosen sds, beside the value wanted."""
        rows = [
            (*outcome.labels, name, self._targets.get(name, np.nan), value)
            for outcome in self._outcomes
            for name, value in zip(self._measures, outcome.values[0], strict=True)
        ]
        table = pd.DataFrame(rows, columns=[*LABELS, "measure", "wanted", "achieved"])
        return table.assign(relative_error=table["achieved"] / table["wanted"] - 1)

    @property
    def table(self) -> pd.DataFrame:
        """Every point tried, ranked within its population, as in the book's Table 7.2."""
        columns = [*self._sd_columns, *self._measures, "distance"]
        values = np.vstack([np.column_stack([o.sds, o.values, o.distance]) for o in self._outcomes])
        keys = [(*o.labels, rank) for o in self._outcomes for rank in range(1, len(o.sds) + 1)]
        return pd.DataFrame(keys, columns=[*LABELS, "rank"]).join(
            pd.DataFrame(values, columns=columns)
        )

    def summary(self) -> str:
        """The chosen priors, and achieved beside wanted values.

        Returns:
            Text to print.

        Examples:
            >>> found = yc.calibrate(yc.GirosiKing(), yc.denmark(age_width=10), holdout=10, grid=3)
            >>> "Smooth" in found.summary()
            True
        """
        lines = []
        for name, rows in self.achieved.groupby("measure", sort=False):
            low, middle, high = rows["achieved"].quantile([0, 0.5, 1])
            spread = f" (from {low:.3g} to {high:.3g})" if len(rows) > 1 else ""
            wanted = f", wanted {self._targets[name]:.3g}" if name in self._targets else ""
            lines.append(f"{name} {middle:.3g}{spread}{wanted}")
        rounded = with_sds(self.model, sds_in(self.model))
        facts = {
            "Search": self._method,
            "Data": counted(sum(len(outcome.areas) for outcome in self._outcomes), "population"),
            "Priors": "\n".join(map(repr, rounded.priors or ())),
            "Achieved": "\n".join(lines),
        }
        return layout(facts, self._notes)

    def plot(
        self,
        *,
        area: str | None = None,
        sex: str | None = None,
        cause: str | None = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """The scatterplot matrix of the points tried for the first population that matches.

        Returns:
            The figure.

        Examples:
            >>> found = yc.calibrate(yc.GirosiKing(), yc.denmark(age_width=10), holdout=10, grid=3)
            >>> found.plot(sex="male").savefig("search.png")
        """
        from yourcast.plots.priors import draw_search

        for outcome in self._outcomes:
            in_group = sex in (None, outcome.sex) and cause in (None, outcome.cause)
            if in_group and area in (None, *outcome.areas):
                columns = [*self._sd_columns, *self._measures]
                table = pd.DataFrame(np.hstack([outcome.sds, outcome.values]), columns=columns)
                title = f"Calibration: {describe(*outcome.labels)}"
                return draw_search(table, self._targets, title, figure)
        raise YourcastError(f"No population has area={area!r}, sex={sex!r} and cause={cause!r}.")

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _sd_columns(self) -> list[str]:
        return [f"prior_{k}_sd" for k in range(len(self._given.priors or ()))]
