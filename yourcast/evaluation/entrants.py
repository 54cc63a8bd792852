"""The models of a backtest, and their names."""

from collections.abc import Callable, Iterable, Mapping

from yourcast import settings
from yourcast.messages import YourcastError
from yourcast.models.base import Model
from yourcast.models.baselines.lee_carter import LeeCarter
from yourcast.models.catalogue import MODELS
from yourcast.panel import Panel

Entrant = Model | Callable[[Panel], Model]


def name_entrants(
    models: Entrant | Iterable[Entrant] | Mapping[str, Entrant], baseline: Entrant | str | None
) -> tuple[dict[str, Entrant], str]:
    """The models by name, the baseline among them, and the baseline's name."""
    named: dict[str, Entrant] = {}
    if isinstance(models, Mapping):
        named = {settings.text("Each name", key): _checked(model) for key, model in models.items()}
    else:
        for model in settings.listed(models):
            _add(named, model)
    if not named:
        raise YourcastError("There are no models to score.\nGive at least one.")
    if baseline is None:
        usual = (name for name, model in named.items() if isinstance(model, LeeCarter))
        return named, next(usual, next(iter(named)))
    if isinstance(baseline, str):
        if settings.choice("baseline", baseline, {**named, **MODELS}) not in named:
            named[baseline] = MODELS[baseline]()
        return named, baseline
    listed = (name for name, model in named.items() if model == baseline)
    return named, next(listed, None) or _add(named, baseline)


def unused_name(stem: str, taken: Mapping[str, object]) -> str:
    numbered = (f"{stem}-{number}" for number in range(2, len(taken) + 2))
    return next(name for name in (stem, *numbered) if name not in taken)


def _add(named: dict[str, Entrant], model: object) -> str:
    known = (name for name, kind in MODELS.items() if type(model) is kind)
    stem = next(known, getattr(model, "__name__", type(model).__name__.lower()))
    named[name := unused_name(stem.strip("<>"), named)] = _checked(model)
    return name


def _checked(model: object) -> Entrant:
    if isinstance(model, Model) or (callable(model) and not isinstance(model, type)):
        return model
    raise YourcastError(
        f"Cannot score {model!r}.\nGive a model, such as LeeCarter(), or a function from a panel "
        "to a model."
    )
