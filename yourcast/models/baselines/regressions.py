"""A separate regression in each cross section (Girosi and King 2008, section 3.1)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from yourcast.models.base import Model
from yourcast.models.baselines.cautions import with_blanks, zero_notes
from yourcast.models.blocks import SECTIONS_PER_BLOCK, Study
from yourcast.models.girosi_king.model import GirosiKing
from yourcast.models.published import Takes
from yourcast.parallel import Workers
from yourcast.results.surface import Surface


@dataclass(frozen=True)
class SeparateRegressions(Model):
    """A Girosi-King model with no priors."""

    formula: str = "year"

    _SECTIONS_AT_ONCE = SECTIONS_PER_BLOCK

    def __post_init__(self) -> None:
        super().__post_init__()
        self._engine()

    @abstractmethod
    def _engine(self) -> GirosiKing: ...

    def _joined(self) -> tuple[str, ...]:
        return ()

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        return [
            replace(s, extras={k: v for k, v in s.extras.items() if k in ("coefficients", "sigma")})
            for s in self._engine()._surfaces(replace(study, graph=None), workers)
        ]


class LeastSquares(SeparateRegressions):
    """Least squares on ``log(max(deaths, 0.5) / exposure)`` in each cross section (eq. 3.7).

    Attributes:
        formula: The terms, as in `GirosiKing`.

    A fit has the extra tables ``coefficients`` and ``sigma``.

    Examples:
        >>> fit = yc.LeastSquares("year").fit(yc.denmark(age_width=10), to=2030)
        >>> list(fit.coefficients)[3:]
        ['age', 'term', 'coefficient']
    """

    def _engine(self) -> GirosiKing:
        return GirosiKing(self.formula, (), variance="own")

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        study.notes.extend(note for block in study.blocks for note in zero_notes(block))
        return [*map(with_blanks, super()._surfaces(study, workers))]

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        return {"Model": "Least squares in each cross section", "Formula": self.formula}


class Poisson(SeparateRegressions):
    """Poisson regression of deaths in each cross section (eq. 3.3).

    Attributes:
        formula: The terms, as in `GirosiKing`.

    A fit has the extra table ``coefficients``.

    Examples:
        >>> fit = yc.Poisson("year").fit(yc.denmark(age_width=10), to=2030)
        >>> list(fit.coefficients)[3:]
        ['age', 'term', 'coefficient']
    """

    def _takes(self) -> Takes:
        return "counts"

    def _engine(self) -> GirosiKing:
        return GirosiKing(self.formula, (), likelihood="poisson")

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        return {"Model": "Poisson regression in each cross section", "Formula": self.formula}
