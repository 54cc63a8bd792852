"""Parts of a fit that stay on disk until they are used."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from yourcast.messages import YourcastError
from yourcast.panel import Panel
from yourcast.results.surface import Surface
from yourcast.settings import FrozenMap
from yourcast.storage.archive import open_archive

_READ_AT_ONCE = ("covered", "notes", "family")
VALUES_IN_MEMORY = 12


@dataclass(frozen=True, eq=False)
class Deferred:
    """An encoded value of an archive. Arrays are named by their content, so it cannot change."""

    path: Path
    holds: str
    node: object

    def read(self) -> Any:
        try:
            with open_archive(self.path, self.holds) as archive:
                return archive.decode(self.node)
        except YourcastError as error:
            raise YourcastError(
                f"{error}\nA large fit is read as it is used. If a later run has replaced it, load "
                "it again."
            ) from None


class _RecentValues(threading.local):
    """Each thread has its own, so that none displaces what another is working on."""

    def __init__(self) -> None:
        self.read = lru_cache(VALUES_IN_MEMORY)(Deferred.read)


_recent = _RecentValues()


class _DeferredSurface(Surface):
    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        return _recent.read(value) if isinstance(value, Deferred) else value


class _DeferredColumns(FrozenMap[str, Any]):
    def __getitem__(self, name: str) -> Any:
        return _recent.read(super().__getitem__(name))


class DeferredPanel(Panel):
    def __init__(self, build: Callable[[], Panel]) -> None:
        self._build = build

    def __getattr__(self, name: str) -> Any:
        if "_build" in vars(self) and not name.startswith("__"):
            vars(self).update(vars(self._build()))
            del self._build
        return super().__getattribute__(name)


def deferred_surfaces(path: Path, holds: str) -> list[Surface]:
    """An archive's surfaces, with only their labels and notes in memory."""
    surfaces: list[Surface] = []
    with open_archive(path, holds) as archive:
        for node in archive.content["surfaces"]:
            own, grid = node["fields"], node["fields"]["grid"]["fields"]
            columns = {name: Deferred(path, holds, x) for name, x in grid["columns"]["map"]}
            later = {name: own[name] for name in own.keys() - {"grid", *_READ_AT_ONCE}}
            own.update(dict.fromkeys(later))
            grid["columns"] = None
            surface = archive.decode(node)
            vars(surface.grid)["columns"] = _DeferredColumns(columns)
            vars(surface).update({name: Deferred(path, holds, x) for name, x in later.items()})
            surfaces.append(_DeferredSurface(**vars(surface)))
    return surfaces
