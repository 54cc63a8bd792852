"""Hyperpriors as users write them."""

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import TypeAlias

from yourcast import settings
from yourcast.errors import YourcastError
from yourcast.inference.effects.hyperpriors import (
    Fixed,
    GammaPrecision,
    Hyperprior,
    PenalisedComplexity,
)
from yourcast.settings import FrozenMap

Hyperpriors: TypeAlias = Mapping[str, Mapping[str, float]]

_KINDS = {
    frozenset(field.name for field in fields(kind)): kind
    for kind in (GammaPrecision, PenalisedComplexity, Fixed)
}
_FORMS = "{shape = 1, rate = 0.005}, {sd = 1, probability = 0.01} or {precision = 100}"


def checked_hyperpriors(given: object, names: Collection[str]) -> Hyperpriors:
    if not isinstance(given, Mapping):
        raise YourcastError(f"hyperpriors must be a table from effects to priors, not {given!r}.")
    checked = {}
    for name, prior in given.items():
        settings.choice("A key of hyperpriors", name, names)
        if not isinstance(prior, Mapping) or frozenset(prior) not in _KINDS:
            raise YourcastError(f"The hyperprior of {name} is {prior!r}.\nWrite it as {_FORMS}.")
        numbers = {k: settings.positive(f"hyperpriors.{name}.{k}", v) for k, v in prior.items()}
        if numbers.get("probability", 0) >= 1:
            raise YourcastError(f"hyperpriors.{name}.probability must be below 1.")
        checked[name] = FrozenMap(numbers)
    return FrozenMap(checked)


def as_priors(written: Hyperpriors) -> dict[str, Hyperprior]:
    return {name: _KINDS[frozenset(prior)](**prior) for name, prior in written.items()}
