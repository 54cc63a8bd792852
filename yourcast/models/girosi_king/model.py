"""The Girosi-King model as a user states it."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from yourcast import settings
from yourcast.data.grid import find_population
from yourcast.data.panel import Panel, graph_of
from yourcast.design.formula import Formula, parse_formula
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.models.base import Model, Task
from yourcast.models.blocks import SECTIONS_PER_BLOCK, Study
from yourcast.models.girosi_king.problem import Problem
from yourcast.models.girosi_king.profile import MeanProfile, checked_profile, profile_by_age
from yourcast.priors.matrices import PriorMatrices
from yourcast.priors.smooth import Smooth
from yourcast.results.surface import Surface

SECONDS_PER_COEFFICIENT = 5e-5
LINKED_SLOWDOWN = 4


@dataclass(frozen=True)
class GirosiKing(Model):
    """A regression for each cross section, tied together by priors on expected log mortality.

    With ``μ_i = profile + Z_i β_i`` in cross section ``i``, the conditional MAP minimises

        Σ_i |y_i − μ_i|² / σ_i²  +  Σ_k θ_k β' D_k β

    (Girosi and King 2008, eq. 10.4), where ``y`` is ``log(max(deaths, 0.5) / exposure)`` and
    ``D_k`` is the matrix of prior ``k``. Each sex and cause is fitted apart. This is R YourCast's
    ``model = "map"``, and it also applies priors over areas.

    Attributes:
        formula: The terms, as in ``"year + log(gdp)"``, after any response of your own and ``~``.
        priors: `Smooth` priors. By default, age profiles, trends at nearby ages and, if there are
            neighbours, their trends are smoothed. An empty list gives least squares.
        mean_profile: The age profile on which priors are centred: ``"estimated"`` from the fitted
            years, ``"zero"``, or ``{age: log rate}``. R YourCast calls it ``zero.mean``.

    A fit has the extra tables ``coefficients``, ``mean_profile``, ``sigma`` and ``theta``.
    """

    formula: str = "year"
    priors: Sequence[Smooth] | None = None
    _: KW_ONLY
    mean_profile: MeanProfile = "estimated"

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or not self.formula.strip():
            raise YourcastError(
                f'formula must be text such as "year + log(gdp)", not {self.formula!r}.'
            )
        self._formula()
        if self.priors is not None:
            priors = tuple(self.priors) if isinstance(self.priors, Iterable) else (self.priors,)
            if not all(isinstance(prior, Smooth) for prior in priors):
                raise YourcastError(f"priors must be a list of Smooth, not {self.priors!r}.")
            settings.assign(self, priors=priors)
        settings.assign(self, mean_profile=checked_profile(self.mean_profile))

    def matrices(
        self,
        panel: Panel,
        *,
        through: int | None = None,
        to: int | None = None,
        area: str | None = None,
        sex: str | None = None,
        cause: str | None = None,
    ) -> list[PriorMatrices]:
        """The matrices W, C and D, the null space and θ of each prior, without fitting.

        They are those of the first population that matches the labels given or, if a prior links
        areas, of its whole sex and cause.
        """
        model = self._resolved(panel)
        problems = model._problems(Study.of(panel, self._formula(), through, to), sections=1)
        index, _ = find_population([p.block.grid for p in problems], area, sex, cause)
        block = problems[index].block
        return [PriorMatrices(prior, block.grid, block.graph) for prior in problems[index].priors]

    def _resolved(self, panel: Panel) -> Self:
        if self.priors is not None:
            return self
        priors = (
            [Smooth(age=2, sd=0.3), Smooth(age=1, time=1, sd=0.2)] if len(panel.ages) > 2 else []
        )
        if any(term.text != "year" for term in self._formula().terms):
            priors.append(Smooth(time=2, sd=1.0))
        if graph_of(panel):
            priors.append(Smooth(area=True, time=1, sd=0.1))
        return replace(self, priors=priors)

    def _formula(self) -> Formula:
        return parse_formula(self.formula)

    def _links_areas(self) -> bool:
        return any(prior.area for prior in self.priors or ())

    def _problems(self, study: Study, sections: int = SECTIONS_PER_BLOCK) -> list[Problem]:
        problems = []
        for whole in study.blocks:
            profile = profile_by_age(self.mean_profile, whole)
            blocks = (
                [study.linked(whole)] if self._links_areas() else whole.separate_areas(sections)
            )
            problems += [Problem(b, self._formula(), self.priors or (), profile) for b in blocks]
        return problems

    def _tasks(self, study: Study) -> list[Task]:
        if study.graph and not self._links_areas():
            study.notes.append(Note("The neighbours are not used, since no prior has area = true"))
        pace = SECONDS_PER_COEFFICIENT * (LINKED_SLOWDOWN if self._links_areas() else 1)
        terms = len(self._formula().terms) + 1
        return [
            Task(partial(_fit, problem), pace * terms * problem.block.grid.present.size)
            for problem in self._problems(study)
        ]

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        return {
            "Model": "Girosi-King, conditional MAP",
            "Formula": self.formula,
            "Priors": "\n".join(map(repr, self.priors or ())) or "none",
            "Profile": self.mean_profile if isinstance(self.mean_profile, str) else "given",
        }


def _fit(problem: Problem, _: np.random.Generator) -> Surface:
    # A copy, so that what it builds is freed with it.
    return replace(problem).fit()
