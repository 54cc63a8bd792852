"""Writing the forecast table without ever holding all of it.

The table is sorted by area first, but is made a sex and cause at a time. So each population's
rows are turned into bytes where they are made, set down in a spool file, and gathered in order.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.labels import LABELS, Population
from yourcast.extras import require
from yourcast.results.intervals import forecast_table
from yourcast.results.surface import Surface, flatten
from yourcast.storage import csv_file

BYTES_PER_ROW_GROUP = 32_000_000


@dataclass(frozen=True)
class EncodedRows:
    """Each population's bytes: lines of CSV, or floats column by column. ``types`` are NumPy's."""

    types: Mapping[str, str]
    populations: Mapping[Population, bytes]


@dataclass(frozen=True)
class Spool:
    """Where in a file each population's bytes start, and how many they are."""

    path: Path
    types: Mapping[str, str]
    places: Mapping[Population, tuple[int, int]]


def require_format(form: str) -> None:
    if form == "parquet":
        require("pyarrow.parquet", "Writing Parquet")


def rows_of(surface: Surface, form: str, is_logarithm: bool) -> EncodedRows:
    grid = surface.grid
    columns, sizes = flatten(grid, forecast_table(surface, is_logarithm=is_logarithm))
    by_area = np.split(np.array(list(columns.values()), dtype=float), sizes.cumsum()[:-1], axis=1)
    populations = {}
    for labels, numbers in zip(grid.populations, by_area, strict=True):
        populations[labels] = (
            csv_file.lines([csv_file.joined(labels)], 0, numbers.T)
            if form == "csv"
            else numbers.tobytes()
        )
    return EncodedRows({name: values.dtype.name for name, values in columns.items()}, populations)


def spool(parts: Iterable[EncodedRows], path: Path) -> Spool:
    places: dict[Population, tuple[int, int]] = {}
    types: Mapping[str, str] = {}
    with path.open("wb") as file:
        for part in parts:
            types = part.types
            for labels, data in part.populations.items():
                places[labels] = file.tell(), file.write(data)
    return Spool(path, types, places)


def gather(spools: Sequence[Spool], form: str, file: BinaryIO) -> None:
    """Write the whole table."""
    types = spools[0].types
    if form == "parquet":
        _write_parquet(_in_order(spools), types, file)
    else:
        file.write(csv_file.joined([*LABELS, *types]) + b"\n")
        file.writelines(data for _, data in _in_order(spools))


def _in_order(spools: Sequence[Spool]) -> Iterator[tuple[Population, bytes]]:
    homes = {labels: home for home in spools for labels in home.places}
    for labels in sorted(homes):
        start, size = homes[labels].places[labels]
        with homes[labels].path.open("rb") as file:
            file.seek(start)
            yield labels, file.read(size)


def _write_parquet(
    populations: Iterable[tuple[Population, bytes]], types: Mapping[str, str], file: BinaryIO
) -> None:
    arrow, parquet = (require(name, "Writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    schema = arrow.schema([*((name, "string") for name in LABELS), *types.items()])
    keys = [*LABELS, "age", "year"]
    with parquet.ParquetWriter(file, schema, use_dictionary=keys, write_statistics=keys) as writer:
        for group in _row_groups(populations, len(types)):
            population = np.repeat(range(len(group)), [part.shape[1] for part in group.values()])
            labels = [arrow.array(names).take(population) for names in zip(*group, strict=True)]
            numbers = [
                arrow.array(column.astype(kind, copy=False), from_pandas=True)
                for column, kind in zip(np.hstack([*group.values()]), types.values(), strict=True)
            ]
            writer.write_table(arrow.table([*labels, *numbers], schema=schema))


def _row_groups(
    populations: Iterable[tuple[Population, bytes]], columns: int
) -> Iterator[dict[Population, Floats]]:
    group, size = {}, 0
    for labels, data in populations:
        group[labels] = np.frombuffer(data).reshape(columns, -1)
        if (size := size + len(data)) >= BYTES_PER_ROW_GROUP:
            yield group
            group, size = {}, 0
    if group:
        yield group
