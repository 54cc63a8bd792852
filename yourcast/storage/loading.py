"""Opening a saved fit, or the output folder of a forecast."""

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from yourcast.data.meaning import Meaning
from yourcast.data.shapes import Shapes
from yourcast.messages import YourcastError, YourcastWarning
from yourcast.panel import Panel, with_shapes
from yourcast.results.fit_results import FitResults
from yourcast.results.surface import Surface
from yourcast.storage import paths
from yourcast.storage.archive import open_archive, require_known
from yourcast.storage.deferred import Deferred, DeferredPanel, deferred_surfaces
from yourcast.tidying.table import RawTable

MOST_BYTES_AT_ONCE = 250e6


def load(path: Path, settings: Mapping[str, type]) -> FitResults:
    """``settings`` are the classes of models and priors, by name."""
    file = _fit_file(path)
    with open_archive(file, "fit", settings) as archive:
        content = archive.content
        file = file.absolute()
        blocks = _block_files(file, content.pop("blocks", []))
        require_known(content, FitResults, "fit")
        lazily = sum(part.stat().st_size for part in (file, *blocks)) > MOST_BYTES_AT_ONCE
        panel = content.pop("panel")
        # Read at once, so that a map of a large fit does not have to open its data.
        outlines = archive.decode(dict(panel["map"]).get("shapes"))
        shapes = Shapes(**outlines) if outlines else None
        panel = Deferred(file, "fit", panel) if lazily else archive.decode(panel)
        del content["surfaces"]
        values = {name: archive.decode(node) for name, node in content.items()}
        read = deferred_surfaces if lazily else _surfaces
        sources = [(block, "block") for block in blocks] or [(file, "fit")]
        values["surfaces"] = [surface for source in sources for surface in read(*source)]
        values["panel"] = with_shapes(DeferredPanel(partial(_panel, panel, shapes)), shapes)
        return FitResults(**values)


def _surfaces(path: Path, holds: str) -> list[Surface]:
    with open_archive(path, holds) as archive:
        return list(archive.decode(archive.content["surfaces"]))


def _fit_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    if (path / paths.FIT).exists():
        return path / paths.FIT
    if (path / paths.BLOCKS).is_dir():
        raise YourcastError(
            f"The run in {path} has not finished.\nIf it stopped, give the same command again to "
            "resume it."
        )
    raise YourcastError(
        f"{path} holds no fit.\nGive the output folder of yourcast forecast, or a file that "
        "fit.save wrote."
    )


def _block_files(file: Path, names: list[str]) -> list[Path]:
    blocks = [paths.block_path(file.parent, name) for name in names]
    if not all(map(str.isalnum, names)) or not all(map(Path.is_file, blocks)):
        raise YourcastError(
            f"{file} needs blocks that are missing from the folder {paths.BLOCKS} beside it.\n"
            "Copy the whole output folder, or give the same command again to restore them."
        )
    return blocks


def _panel(saved: Any, shapes: Shapes | None) -> Panel:
    saved = saved.read() if isinstance(saved, Deferred) else saved
    columns = {
        name: pd.Index([*column["labels"], None], dtype=object)[column["codes"]]
        if isinstance(column, dict)
        else column
        for name, column in saved["columns"].items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", YourcastWarning)  # The fit's notes have them.
        meaning = Meaning(**saved.get("meaning", {}))
        table = RawTable(pd.DataFrame(columns), "The data", meaning=meaning)
        return with_shapes(Panel(table, saved["graph"] and saved["graph"].to_frame()), shapes)
