"""The smoothness prior as a user states it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.messages import YourcastError
from yourcast.priors.derivatives import midpoints, smoothness_root

Orders = int | Mapping[int, float]
Weights = float | Sequence[float] | Mapping[int, float]

HIGHEST_ORDER = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class Smooth:
    """A belief that expected log mortality is smooth (Girosi and King 2008, eq. 7.16).

    It penalises the mean square of one derivative of ``μ`` less the mean age profile. Naming
    several dimensions gives their interaction: ``Smooth(age=1, time=1, sd=0.1)`` says that nearby
    ages have similar trends. For separate beliefs, give a model several priors.

    Attributes:
        age: The order of the derivative over age, or a mixture ``{order: coefficient}``.
        time: The same over time.
        area: Whether to take differences between neighbouring areas.
        sd: How far ``μ`` strays from the prior's null space, as a standard deviation averaged
            over cells. It fixes the weight θ by eq. 6.14; a smaller sd smooths more. R YourCast
            calls it ``Ha.sigma``, ``Ht.sigma``, ``Hat.sigma`` or ``Hct.sigma``.
        sd_sd: The uncertainty of ``sd``, for estimators that learn it: the sd of a hyperprior
            whose mean is ``sd``. The default is a third of ``sd``, and 0 holds it fixed.
        sd_by_population: Rows ``(area, sex, cause, sd)`` that replace ``sd`` for some populations,
            as `calibrate` finds them.
        age_weight: Where to smooth most. A number ``p`` weights the i-th age group by ``i**p``.
            A list gives every group's weight. ``{age: weight}`` gives some, and the rest have 1.
        time_weight: The same over years.
        age_spacing: ``"equal"`` takes age groups as equally spaced. ``"midpoints"`` uses their
            true middles, for groups such as 0, 1-4, 5-9.
        stencil: How many points estimate a derivative (appendix D). The default is the fewest.

    Examples:
        >>> smooth_profiles = yc.Smooth(age=2, sd=0.3)
        >>> neighbours_trend_alike = yc.Smooth(area=True, time=1, sd=0.1)
    """

    age: Orders = 0
    time: Orders = 0
    area: bool = False
    sd: float
    sd_sd: float | None = None
    sd_by_population: Sequence[tuple[str, str, str, float]] = ()
    age_weight: Weights = 0
    time_weight: Weights = 0
    age_spacing: Literal["equal", "midpoints"] = "equal"
    stencil: int | None = None

    def __post_init__(self) -> None:
        settings.assign(
            self,
            age=_checked_orders("age", self.age),
            time=_checked_orders("time", self.time),
            area=settings.flag("A prior's area", self.area),
            sd=settings.positive("A prior's sd", self.sd),
            sd_sd=settings.optional(settings.non_negative, "sd_sd", self.sd_sd),
            sd_by_population=_checked_rows(self.sd_by_population),
            age_weight=_checked_weights("age_weight", self.age_weight),
            time_weight=_checked_weights("time_weight", self.time_weight),
        )
        settings.choice("age_spacing", self.age_spacing, ["equal", "midpoints"])
        if self.stencil is not None:
            least = max(*_mixture(self.age), *_mixture(self.time)) + 1
            settings.assign(self, stencil=settings.whole("stencil", self.stencil, least))

    def __repr__(self) -> str:
        given = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        shown = {name: repr(value) for name, value in given.items()}
        if self.sd_by_population:
            shown["sd_by_population"] = f"<{len(self.sd_by_population)} rows>"
        return f"Smooth({', '.join(f'{name}={text}' for name, text in shown.items())})"


def sds_of(prior: Smooth, grid: Grid) -> Floats:
    """The prior's sd in each area, (C,)."""
    own = {area: sd for area, *rest, sd in prior.sd_by_population if rest == [grid.sex, grid.cause]}
    sds = np.array([own.get(area, prior.sd) for area in grid.areas])
    if prior.area and np.ptp(sds):
        raise YourcastError(
            f"{prior} links areas, but sd_by_population gives them different sds.\n"
            "Give all areas of a sex and cause the same."
        )
    return sds


def has_age_part(prior: Smooth) -> bool:
    return max(_mixture(prior.age)) > 0


def age_root(prior: Smooth, ages: Integers) -> Floats:
    """A root of ``W_age``, (A, A)."""
    equal = prior.age_spacing == "equal"
    points = np.arange(len(ages), dtype=float) if equal else midpoints(ages)
    weights = _measure("age_weight", prior.age_weight, ages)
    return smoothness_root(_mixture(prior.age), points, weights, prior.stencil)


def time_root(prior: Smooth, years: Integers, breaks: Sequence[int] = ()) -> Floats:
    """A root of ``W_time``, (T, T)."""
    points = np.arange(len(years), dtype=float)
    weights = _measure("time_weight", prior.time_weight, years)
    pieces = np.searchsorted(breaks, years, side="right") if breaks else None
    return smoothness_root(_mixture(prior.time), points, weights, prior.stencil, pieces)


def _mixture(orders: Orders) -> Mapping[int, float]:
    return orders if isinstance(orders, Mapping) else {orders: 1.0}


def _measure(name: str, weights: Weights, labels: Integers) -> Floats:
    """Weights that sum to one."""
    if isinstance(weights, Mapping):
        values = np.array([weights.get(label, 1.0) for label in labels.tolist()])
    elif isinstance(weights, Sequence):
        values = np.array(weights)
    else:
        logarithms = weights * np.log(np.arange(1, len(labels) + 1))
        values = np.exp(logarithms - logarithms.max())
    if len(values) != len(labels):
        raise YourcastError(
            f"{name} has {len(values)} values, but {len(labels)} are needed, for {labels[0]} to "
            f"{labels[-1]}.\nGive one for each, or a table such as {{{labels[-1]}: 0.5}}."
        )
    return values / (values.sum() or 1)


def _checked_orders(name: str, orders: object) -> Orders:
    checked: Orders
    if isinstance(orders, Mapping):
        shares = settings.numbered(f"A prior's {name}", orders, settings.non_negative)
        checked = settings.FrozenMap({order: share for order, share in shares.items() if share})
        if not checked:
            raise YourcastError(f"A prior's {name} needs an order with a coefficient above zero.")
    else:
        checked = settings.whole(f"A prior's {name} (the order of a derivative)", orders, least=0)
    if max(_mixture(checked)) > HIGHEST_ORDER:
        raise YourcastError(
            f"A prior's {name} is the order of a derivative, usually 1 or 2, and cannot be "
            f"{max(_mixture(checked))}.\nThe highest is {HIGHEST_ORDER}."
        )
    return checked


def _checked_rows(rows: Any) -> tuple[tuple[str, str, str, float], ...]:
    try:
        labelled = [(str(area), str(sex), str(cause), sd) for area, sex, cause, sd in rows]
    except (TypeError, ValueError):
        raise YourcastError("sd_by_population must be a list of (area, sex, cause, sd).") from None
    return tuple((a, s, c, settings.positive(f"The sd of {a}", sd)) for a, s, c, sd in labelled)


def _checked_weights(name: str, weights: Any) -> Weights:
    if isinstance(weights, Mapping):
        return settings.numbered(name, weights, settings.non_negative)
    if isinstance(weights, Iterable) and not isinstance(weights, str | Real):
        return tuple(settings.non_negative(f"Each {name}", weight) for weight in weights)
    return settings.number(name, weights)
