"""Checks of single settings, shared by the Python interface and run files."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

from yourcast.messages import YourcastError, suggestion

MOST_DRAWS, MOST_CHAINS, LARGEST = 1_000_000, 1000, 1e300
Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenMap(Mapping[Key, Value]):
    """A mapping that can be hashed and pickled, for the fields of frozen settings."""

    def __init__(self, items: Mapping[Key, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Key) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
        raise YourcastError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) <= 0:
        raise YourcastError(f"{name} must be above zero, not {value!r}.")
    return checked


def non_negative(name: str, value: object) -> float:
    if (checked := number(name, value)) < 0:
        raise YourcastError(f"{name} must be zero or more, not {value!r}.")
    return checked


def whole(name: str, value: object, least: int | None = None) -> int:
    if isinstance(value, bool) or not (isinstance(value, Real) and _is_finite(value)) or value % 1:
        raise YourcastError(f"{name} must be a whole number, not {value!r}.")
    checked = int(float(value))
    if least is not None and checked < least:
        raise YourcastError(f"{name} must be at least {least}, not {value!r}.")
    return checked


def count(name: str, value: object, least: int) -> int:
    """A number of draws, sweeps or chains."""
    most = MOST_CHAINS if name == "chains" else MOST_DRAWS
    if isinstance(value, Real) and value > most:  # type: ignore[operator]
        raise YourcastError(f"{name} can be at most {most:,}.\nAsk for fewer.")
    return whole(name, value, least)


def text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise YourcastError(f"{name} must be some text, not {value!r}.")
    return value


def optional(check: Callable[[str, object], Value], name: str, value: object) -> Value | None:
    return None if value is None else check(name, value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise YourcastError(f"{name} must be true or false, not {value!r}.")
    return value


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise YourcastError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")
    return value


def listed(given: Any) -> list[Any]:
    """Several values as they are, or one in a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def wholes(name: str, values: object, least: int | None = 0) -> tuple[int, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise YourcastError(f"{name} must be a list of whole numbers, not {values!r}.")
    return tuple(whole(f"Each of {name}", value, least) for value in values)


def choices(name: str, values: object, known: Sequence[str]) -> tuple[str, ...]:
    """One or more of ``known``, in its order."""
    if not (chosen := {choice(name, value, known) for value in listed(values)}):
        raise YourcastError(f"{name} is empty.\nGive one or more of {', '.join(known)}.")
    return tuple(value for value in known if value in chosen)


def numbered(
    name: str, table: Any, check: Callable[[str, object], float] = number
) -> FrozenMap[int, float]:
    """A table from ages, years or orders to numbers. TOML gives its keys as text."""
    if not hasattr(table, "items"):
        raise YourcastError(f"{name} must be a table from whole numbers to values, not {table!r}.")
    checked = {}
    for key, value in table.items():
        label = int(key) if isinstance(key, str) and key.isdecimal() else key
        checked[whole(f"Each key of {name}", label, least=0)] = check(f"{name}[{key}]", value)
    return FrozenMap(dict(sorted(checked.items())))


def _is_finite(value: Any) -> bool:
    return -LARGEST < value < LARGEST


def assign(frozen: object, **fields: object) -> None:
    """Store checked values on a frozen dataclass, from its ``__post_init__``."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
