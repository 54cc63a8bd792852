"""Choosing a Girosi-King model's settings by its errors at earlier origins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from yourcast.calibration import candidates
from yourcast.calibration.candidates import sds_in, with_likelihood, with_sds
from yourcast.calibration.rolling import RollingErrors
from yourcast.messages import Note, YourcastError, counted, layout, listing, one_line
from yourcast.models.base import Model, screen_of, study_of
from yourcast.models.girosi_king.model import GirosiKingFamily
from yourcast.models.girosi_king.specification import half_life_text
from yourcast.models.parts import without_totals
from yourcast.panel import Panel
from yourcast.parallel import Workers

# An sd or the likelihood is changed only if that takes this share off the error.
LEAST_GAIN = 0.01
# A cause has a half-life of its own only for this much, since its few populations may mislead.
LEAST_GAIN_OF_CAUSE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `calibrate` chose with ``tune=True``.

    Attributes:
        model: The model with the chosen settings, and with empirical intervals. Fit it with the
            same ``through`` and ``to``.
        table: A row for each candidate, the best first, with its ``formula``, ``likelihood``,
            ``half_life``, each prior's sd as ``prior_0_sd`` and so on, its ``error``, and whether
            it was ``chosen``.
    """

    through: int
    to: int
    model: GirosiKingFamily
    table: pd.DataFrame
    _facts: dict[str, str]
    _notes: Sequence[Note]

    @property
    def notes(self) -> tuple[str, ...]:
        """Among them, why any candidate could not be fitted."""
        return tuple(map(str, self._notes))

    def summary(self) -> str:
        """Say what was chosen, and how the other candidates scored.

        Returns:
            Text in two columns. Each value tried is shown with the least error that it had.

        Examples:
            >>> tuning = yc.calibrate(yc.GirosiKing(), yc.denmark(age_width=10), tune=True)
            >>> "Half-life" in tuning.summary()
            True
            >>> tuning.model.formula in tuning.summary()
            True
        """
        return layout(self._facts, self._notes)

    def __repr__(self) -> str:
        return self.summary()


def tuning_of(
    given: Model,
    panel: Panel,
    through: int | None,
    to: int | None,
    workers: Workers,
    skip_failures: bool = False,
) -> Tuning:
    """Settings that differ from the defaults are the user's, and stay."""
    if not isinstance(given, GirosiKingFamily):
        raise YourcastError(
            f"Tuning chooses the settings of a Girosi-King model, not of {type(given).__name__}.\n"
            "Use the model map or gibbs. Any model can have empirical intervals."
        )
    untuned, study = study_of(given, panel, through, to, skip_failures)
    study = without_totals(screen_of(untuned)(study)[0], ["area", "sex"])
    trials, grid = RollingErrors(study, workers), study.blocks[0].grid

    def at_half_lives(
        model: GirosiKingFamily, periods: Sequence[float | None]
    ) -> list[GirosiKingFamily]:
        own = [given.half_life] if given.half_life else [x and x * grid.step for x in periods]
        return [replace(model, half_life=half_life) for half_life in own]

    any_likelihood = candidates.takes_any_likelihood(given) and not grid.nominal_counts
    sparse = any_likelihood and candidates.has_many_zeros(study)
    start = with_likelihood(given, "poisson") if sparse else given
    formulas = candidates.formulas(given, int(grid.years[0]))
    shapes = [replace(start, formula=formula)._resolved(panel) for formula in formulas]
    trials.try_all([untuned])
    best = trials.best([m for s in shapes for m in at_half_lives(s, candidates.FIRST_HALF_LIVES)])
    best = trials.best(at_half_lives(best, candidates.HALF_LIVES))
    if given.priors is None:
        best = _with_best_sds(trials, best)
    if any_likelihood:
        best = _with_best_likelihood(trials, best)
    if len(set(trials.causes)) > 1 and not given.half_life:
        best = _with_half_lives_by_cause(trials, best, at_half_lives(best, candidates.HALF_LIVES))
    if not np.isfinite(trials.score(best)):
        reason = next(iter(trials.failures), "No years were observed after the origins.")
        raise YourcastError(f"No candidate could be scored. {reason}")

    text = "Some candidates could not be fitted."
    notes = [Note(f"{text} {one_line(failure)}") for failure in trials.failures[:1]]
    model, table = replace(best, intervals="empirical"), _table(trials, best)
    return Tuning(study.through, study.to, model, table, _facts(trials, best, untuned), notes)


def _if_better(
    trials: RollingErrors, model: GirosiKingFamily, other: GirosiKingFamily
) -> GirosiKingFamily:
    trials.try_all([other])
    return other if trials.score(other) < (1 - LEAST_GAIN) * trials.score(model) else model


def _with_best_sds(trials: RollingErrors, model: GirosiKingFamily) -> GirosiKingFamily:
    """Each is varied alone, and then the changes that helped are tried together."""
    sds = sds_in(model)
    moves = [
        [with_sds(model, [*sds[:k], sd * x, *sds[k + 1 :]]) for x in candidates.SD_FACTORS]
        for k, sd in enumerate(sds)
    ]
    trials.try_all([move for own in moves for move in own])
    alone = [_if_better(trials, model, trials.best(own)) for own in moves]
    return trials.best([*alone, with_sds(model, [sds_in(m)[k] for k, m in enumerate(alone)])])


def _with_best_likelihood(trials: RollingErrors, model: GirosiKingFamily) -> GirosiKingFamily:
    """The negative binomial is slow, and is tried only where counts beat log rates."""
    normal, poisson = with_likelihood(model, "normal"), with_likelihood(model, "poisson")
    trials.try_all([normal])
    if _if_better(trials, normal, poisson) is normal:
        return normal
    return _if_better(trials, poisson, with_likelihood(model, "negative-binomial"))


def _with_half_lives_by_cause(
    trials: RollingErrors, model: GirosiKingFamily, others: Sequence[GirosiKingFamily]
) -> GirosiKingFamily:
    trials.try_all(others)
    half_lives, errors = {}, trials.errors[model].copy()
    for cause in dict.fromkeys(trials.causes.tolist()):
        own = min(others, key=lambda other: trials.score(other, cause))
        if not trials.score(own, cause) < (1 - LEAST_GAIN_OF_CAUSE) * trials.score(model, cause):
            own = model
        half_lives[cause] = own.half_life
        np.copyto(errors, trials.errors[own], where=trials.causes == cause)
    if set(half_lives.values()) == {model.half_life}:
        return model
    model = replace(model, half_life={c: x for c, x in half_lives.items() if isinstance(x, float)})
    trials.errors[model] = errors
    return model


def _table(trials: RollingErrors, best: GirosiKingFamily) -> pd.DataFrame:
    models = sorted(trials.errors, key=trials.score)
    table = pd.DataFrame(
        {"formula": m.formula, "likelihood": m._likelihood(), "half_life": m.half_life}
        | {f"prior_{k}_sd": sd for k, sd in enumerate(sds_in(m))}
        for m in models
    )
    return table.assign(error=[*map(trials.score, models)], chosen=[m == best for m in models])


def _facts(
    trials: RollingErrors, best: GirosiKingFamily, untuned: GirosiKingFamily
) -> dict[str, str]:
    def tried(setting: Callable[[GirosiKingFamily], object]) -> str:
        least: dict[object, float] = {}
        for model in sorted(trials.errors, key=trials.score):
            least.setdefault(setting(model), trials.score(model))
        del least[chosen := setting(best)]
        others = "; ".join(f"{value}: {error:.4f}" for value, error in least.items())
        return f"{chosen}" + f"\nrather than {others}" * bool(others)

    return {
        "Tuning": f"{counted(len(trials.errors), 'candidate')}, each forecast up to "
        f"{trials.horizon} years ahead from {listing(trials.origins)}",
        "Error": f"{trials.score(best):.4f} as chosen, and {trials.score(untuned):.4f} untuned. "
        "Other values are shown with their least error.",
        "Formula": tried(lambda model: model.formula),
        "Half-life": tried(lambda model: half_life_text(model.half_life)),
        "Likelihood": tried(lambda model: model._likelihood()),
        "Priors": best._description()["Priors"],
    }
