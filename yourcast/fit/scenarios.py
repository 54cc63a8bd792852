"""A fit under other futures of its covariates, and the difference between two fits."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, Self, get_args

import pandas as pd

from yourcast import settings
from yourcast.errors import YourcastError
from yourcast.fit.core import FitCore, results_of
from yourcast.fit.deaths import DeathMethods
from yourcast.fit.health import HealthMethods
from yourcast.fit.life import LifeMethods
from yourcast.messages import merge, warn_of
from yourcast.readers.reading import Source
from yourcast.results.draws.joint import Causes
from yourcast.results.draws.selection import AgeRange, Labels
from yourcast.results.scenarios.difference import (
    RecordedForecast,
    cell_rates,
    comparison_notes,
    difference,
    pairing_notes,
)
from yourcast.results.scenarios.scenario import under_scenario

Compared = Literal["rates", "standardised_rates", "total_deaths", "life_expectancy"]


class ScenarioMethods(FitCore):
    def scenario(self, covariates: Source | Mapping[str, Mapping[int, float]]) -> Self:
        """Forecast under another future of some covariates, without fitting again.

        A scenario shows association, not cause: it assumes that mortality goes with a covariate as
        it did in the fitted years. One that goes far outside those years' values gives a warning.

        Args:
            covariates: ``{"tobacco": {2040: 0.5}}`` multiplies the fit's own path by a factor that
                goes smoothly from 1 in the last fitted year to 0.5 in 2040, and then stays. Or
                give the values, in a table or file with any of the columns area, sex, cause, age
                and year. A fitted year may change only if it acts through a lag on the forecast.

        Returns:
            A new fit, whose tables, draws and plots all follow the scenario. See `difference`.

        Examples:
            >>> panel = yc.simulate(2, causes=1, sexes="male", ages=[50, 60], to=2015, missing=0)
            >>> fit = yc.Pooled("year + log(tobacco)").fit(panel)
            >>> lower = fit.scenario({"tobacco": {2015: 0.9}})
            >>> "tobacco times 0.9 by 2015" in lower.summary()
            True
        """
        results = under_scenario(self._results, covariates)
        warn_of(results.notes[len(self._results.notes) :])
        return type(self)(results)

    def difference(
        self, baseline: FitCore, of: Compared = "life_expectancy", **options: Any
    ) -> pd.DataFrame:
        """This fit less another, with intervals from paired draws.

        Both fits take the same random numbers, so the uncertainty that they share cancels. The
        difference that a `scenario` makes shows association, not cause.

        Args:
            baseline: The fit from which `scenario` or `given` made this one, or another made so.
            of: ``"rates"`` for each cell, or the method ``"standardised_rates"``,
                ``"total_deaths"`` or ``"life_expectancy"``. Deaths are the expected ones, without
                the noise of counting.
            options: The arguments of that method. Rates take ``area``, ``sex``, ``cause``,
                ``ages``, ``coherent``, ``draws`` and ``seed``.

        Returns:
            The rows of that table. Their columns are this fit's ``rate``, ``standardised_rate``,
            ``expected_deaths`` or ``life_expectancy``, the ``baseline``'s, their ``difference``,
            and ``difference_lower_80`` and so on. ``attrs["notes"]`` has what a reader should know.

        Examples:
            >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2060)
            >>> belief = yc.Belief("life_expectancy", sex="female", year=2060, mean=90, sd=1)
            >>> table = fit.given(belief).difference(fit, sex="male", draws=100)
            >>> print(table.difference_upper_95.abs().max())
            0.0
        """
        settings.choice("of", of, get_args(Compared))
        if not isinstance(baseline, FitCore):
            raise YourcastError(
                f"difference needs a fit to compare with, not a {type(baseline).__name__}.\n"
                'Write changed.difference(fit, of="life_expectancy").'
            )
        fits = self._results, results_of(baseline)
        notes, unpaired = comparison_notes(*fits), pairing_notes(*fits)
        warn_of(unpaired)
        new, old = map(_Recorder, fits)
        own, _ = (getattr(recorder, of)(**options) for recorder in (new, old))
        table = difference(new.joint, old.joint)
        table = table.drop(columns=[n for n in ("area", "sex", "cause") if n not in own])
        notes += [*unpaired, *new.joint.notes, *old.joint.notes]
        table.attrs["notes"] = [str(note) for note in merge(notes)]
        return table


class _Recorder(LifeMethods, DeathMethods, HealthMethods):
    """A fit whose methods leave their statistics in ``joint``."""

    joint: RecordedForecast

    @contextmanager
    def _joint(self, *arguments: Any, **options: Any) -> Iterator[RecordedForecast]:
        with super()._joint(*arguments, **options) as joint:
            settings.assign(self, joint=RecordedForecast(joint))
            yield self.joint

    def rates(
        self,
        *,
        ages: AgeRange = None,
        coherent: Causes = False,
        area: Labels = None,
        sex: Labels = None,
        cause: Labels = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        with self._joint(draws, seed, coherent) as joint:
            return cell_rates(joint, joint.select(area, sex, cause, ages))
