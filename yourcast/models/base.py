"""What all models share: the way they are fitted, and the `Fit` they return."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import ClassVar, Literal, Self, TypeVar, get_args, get_origin

import numpy as np

from yourcast import settings
from yourcast.data.labels import LABELS
from yourcast.design.formula import Formula, parse_formula
from yourcast.design.response import Observing
from yourcast.fit import Fit
from yourcast.messages import YourcastError, suggestion, warn_of
from yourcast.models.blocks import Block, Study, required_columns
from yourcast.models.empirical.fitter import with_empirical_intervals
from yourcast.models.fitting import Fitter, assemble, fit_part
from yourcast.models.parts import cut
from yourcast.models.published import Takes, surfaces_of_hidden, surfaces_of_registered
from yourcast.models.screening import Declared, Screen
from yourcast.panel import Panel, data_of
from yourcast.parallel import Workers
from yourcast.results.surface import Surface

Intervals = Literal["model", "empirical"]


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A frozen description of a model.

    Attributes:
        year_weights: ``{year: weight}``, to trust some years less. 0 leaves a year out.
        intervals: ``"model"`` takes the uncertainty from the model's own assumptions.
            ``"empirical"`` refits it at up to five earlier origins, and gives the intervals and
            joint draws the size and the correlations of the errors that it made there.
    """

    year_weights: Mapping[int, float] | None = None
    intervals: Intervals = "model"

    # If areas are not joined, how many cross sections are worth fitting at once. A model that draws
    # random numbers keeps to one area, so that its results do not depend on which others there are.
    _SECTIONS_AT_ONCE: ClassVar[int] = 1
    # Whether a population with no observations can be forecast from the others.
    _BORROWS: ClassVar[bool] = False

    def __post_init__(self) -> None:
        # Choices and flags are checked here, by their types. A model checks its other settings.
        for field in fields(self):
            if get_origin(field.type) is Literal:
                settings.choice(field.name, getattr(self, field.name), get_args(field.type))
            elif field.type is bool:
                settings.flag(field.name, getattr(self, field.name))
        if self.year_weights is not None:
            checked = settings.numbered("year_weights", self.year_weights, settings.non_negative)
            settings.assign(self, year_weights=checked)

    def fit(
        self,
        panel: Panel,
        *,
        through: int | None = None,
        to: int | None = None,
        jobs: int | None = None,
        seed: int = 0,
        progress: bool = True,
        skip_failures: bool = False,
        scheduler: str | None = None,
    ) -> Fit:
        """Fit the model and forecast. Neither the model nor the panel changes.

        Args:
            panel: The data.
            through: The last year whose observations are used. By default, the last observed.
            to: The last year to forecast. By default, the panel's last year if that is after
                ``through``, and otherwise 20 years on.
            jobs: The number of processes; -1 is one for each core. By default, large fits use
                every core, and `Auto` shares a lone cause among threads. Results do not depend on
                it.
            seed: Seeds any random numbers that the model draws.
            progress: Whether to show a progress bar on a terminal, if the fit takes a while.
            skip_failures: Go on without the populations that cannot be fitted, and list them in
                the fit's ``failures``. By default, the first is an error.
            scheduler: The address of a Dask scheduler, whose workers then do the work in place of
                ``jobs``. Results do not depend on it.

        Returns:
            A `Fit`, whose ``forecast()`` has a row for each population, age and year.

        Examples:
            >>> fit = yc.LeeCarter(intervals="empirical").fit(yc.denmark(age_width=10), to=2030)
            >>> fit.to
            2030
        """
        started = time.perf_counter()
        workers = Workers(jobs, seed, progress, scheduler)
        settings.flag("skip_failures", skip_failures)
        model, study = study_of(self, panel, through, to, skip_failures)
        study, findings = screen_of(model)(study)
        fitter = fitter_of(model)
        tasks = [partial(fit_part, fitter, part, skip_failures) for part in fitter.parts(study)]
        outcomes = workers.run_jobs(tasks)
        results = assemble(fitter, panel, study, findings, outcomes, time.perf_counter() - started)
        warn_of(results.notes[len(data_of(panel).notes) :])
        return Fit(results)

    def _columns(self, panel: Panel) -> list[str]:
        """The panel's columns that the model reads."""
        return required_columns(data_of(panel), self._formula(), self._observing())

    def _resolved(self, panel: Panel) -> Self:
        """The model with any defaults that depend on the panel filled in."""
        return self

    def _joined(self) -> tuple[str, ...]:
        """The labels, of area, sex and cause, across which populations inform each other."""
        return ("area",)

    def _takes(self) -> Takes:
        """What its likelihood is of. One of counts is refitted to serve for ranges."""
        return "log rates" if getattr(self, "likelihood", "normal") == "normal" else "counts"

    def _observing(self) -> Observing:
        return Observing(year_weights=self.year_weights or {})

    def _formula(self) -> Formula:
        """That of its setting ``formula``, or else log mortality with no terms."""
        return parse_formula(getattr(self, "formula", "1"))

    @abstractmethod
    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        """Fit a study, which `fit` has cut down to populations that are `_joined`."""

    @abstractmethod
    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        """The model's lines in the summary."""


# These are kept out of the class, whose every method is public for good.
AnyModel = TypeVar("AnyModel", bound=Model)


def study_of(
    model: AnyModel, panel: Panel, through: int | None, to: int | None, skip_failures: bool = False
) -> tuple[AnyModel, Study]:
    """The model with its defaults filled in, and the panel as it sees it."""
    data, model = data_of(panel), model._resolved(panel)
    formula, rules, columns = model._formula(), model._observing(), model._columns(panel)
    return model, Study.of(data, formula, through, to, rules, columns, skip_failures)


def check_sampler(model: Model) -> None:
    for name, least in {"chains": 1, "draws": 10, "warmup": 0}.items():
        settings.assign(model, **{name: settings.count(name, getattr(model, name), least)})


def require_known(name: str, setting: object, label: str, known: Sequence[str]) -> None:
    """A setting that is given by area or by cause may name only those of the panel."""
    for key in setting if isinstance(setting, Mapping) else ():
        if key not in known:
            hint = suggestion(key, known)
            raise YourcastError(f"{name} names '{key}', which is no {label}. {hint}")


def declared_by(models: Iterable[Model]) -> Declared:
    """The weights and breaks of the models, or of those that they average."""
    members = [member for model in models for member in _members(model)]
    return Declared([m._observing() for m in members], [getattr(m, "breaks", ()) for m in members])


def _members(model: Model) -> list[Model]:
    return [each for own in getattr(model, "models", ()) for each in _members(own)] or [model]


def screen_of(model: Model) -> Screen:
    formula, rules = model._formula(), model._observing()
    return Screen(formula, rules, declared_by([model]), model._joined(), model._BORROWS)


def fitter_of(model: Model, is_member: bool = False) -> Fitter:
    """The errors of registration are added once, to an average and not to its members."""
    parts = partial(cut, joined=model._joined(), sections=model._SECTIONS_AT_ONCE)
    surfaces = partial(surfaces_of_hidden, model._surfaces, model._takes())
    fitter = Fitter(model, model._formula, parts, surfaces, partial(_facts, model))
    if model.intervals != "model":
        fitter = with_empirical_intervals(fitter, screen_of(model))
    if is_member:
        return fitter
    return replace(fitter, surfaces=partial(surfaces_of_registered, fitter.surfaces))


def _facts(model: Model, surfaces: Sequence[Surface]) -> dict[str, str]:
    facts = model._facts(surfaces)
    if model.intervals == "empirical":
        return facts | {"Intervals": "empirical, from the model's errors at earlier origins"}
    if "coefficients" in surfaces[0].extras:  # As only a regression has.
        text = (
            'They hold only if the formula does. With intervals = "empirical" (--intervals '
            "empirical), they follow the model's past errors."
        )
        return facts | {"Intervals": text}
    return facts


@dataclass(frozen=True, kw_only=True)
class GroupModel(Model):
    """A group has a block for each population, and is a lone one unless labels are `_joined`."""

    @abstractmethod
    def _fit(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        """A surface for each population."""

    @abstractmethod
    def _seconds(self, population: Block) -> float:
        """A rough guess of the time that it takes on one core."""

    def _joined(self) -> tuple[str, ...]:
        return ()

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        groups = _groups(study, self._joined())
        streams = workers.streams(len(groups))
        tasks = [partial(self._fit, *task) for task in zip(groups, streams, strict=True)]
        seconds = sum(self._seconds(population) for group in groups for population in group)
        return [surface for surfaces in workers.run(tasks, seconds) for surface in surfaces]


def _groups(study: Study, across: Sequence[str]) -> list[list[Block]]:
    groups: dict[tuple[str, ...], list[Block]] = {}
    for block in study.blocks:
        for row, population in enumerate(block.grid.populations):
            labels = zip(LABELS, population, strict=True)
            key = tuple(label for name, label in labels if name not in across)
            groups.setdefault(key, []).append(block.among([row]))
    return list(groups.values())
