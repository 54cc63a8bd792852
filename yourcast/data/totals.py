"""Which areas, sexes and causes are the sums of others, as their deaths show."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from yourcast.arrays import Floats, Integers
from yourcast.data.labels import CELL, LABELS, Population, is_total
from yourcast.messages import Note, YourcastError, listing, noted

# For each of area, sex and cause: each total, with the finest labels that make it up.
Totals: TypeAlias = Mapping[str, Mapping[str, tuple[str, ...]]]

MOST_ROWS, MOST_LABELS, FEWEST_DEATHS, FEWEST_CELLS = 1_000_000, 1000, 100, 10
# A total may also hold a few deaths of unknown area, sex or cause. Its cells must follow the sum
# of its parts far more closely than another population's would, whose variance is twice the count.
LARGEST_GAP, LARGEST_VARIANCE = 0.02, 0.2
DEPENDENT = 1e-9


def find_totals(frame: pd.DataFrame) -> Totals:
    if "deaths" not in frame:
        return {}
    rows = frame[[*CELL, "deaths"]]
    if (stride := len(frame) // MOST_ROWS + 1) > 1:
        rows = rows[pd.factorize(rows["year"])[0] % stride == 0]
    found = {name: _totals(rows, name) for name in LABELS if len(frame[name].cat.categories) > 2}
    return {name: totals for name, totals in found.items() if totals}


def total_notes(totals: Totals) -> list[Note]:
    places = tuple(
        f"{total} ({listing(parts, ' + ', most=3)})"
        for name, own in totals.items()
        for total, parts in own.items()
        if not is_total(total, name)
    )
    text = "These have the deaths of others together, so sums do not add them to their parts"
    return noted(text, places, serious=False)


def counted_once(labels: Collection[str], name: str, totals: Totals) -> list[str]:
    """Those of the labels that hold all of their deaths, each once. Totals go before parts."""
    if by_words := [label for label in labels if is_total(label, name)]:
        return [min(by_words)]
    parts = {label: set(totals.get(name, {}).get(label, [label])) for label in sorted(labels)}
    kept, covered = [], set[str]()
    for label in sorted(parts, key=lambda label: -len(parts[label])):
        if covered.isdisjoint(parts[label]):
            kept.append(label)
            covered |= parts[label]
    if lost := [label for label in parts if not parts[label] <= covered]:
        raise YourcastError(
            f"'{lost[0]}' shares some deaths with another {name} that was chosen, so they cannot "
            f"be added.\nChoose their parts instead, such as {listing(sorted(parts[lost[0]]))}."
        )
    return kept


def finest_parts(total: str, labels: Collection[str], name: str, totals: Totals) -> list[str]:
    """The labels with no parts that make up a total, as its deaths or else its words say."""
    found = totals.get(name, {})
    finest = (label for label in labels if label not in found and not is_total(label, name))
    return sorted(found.get(total, finest if is_total(total, name) else ()))


def parents_of(labels: Collection[str], name: str, totals: Totals) -> dict[str, str]:
    """Each label that is part of another, with the smallest total that holds it."""
    found = {total: set(parts) for total, parts in totals.get(name, {}).items() if total in labels}
    finest = {label for label in labels if label not in found and not is_total(label, name)}
    found = {label: finest for label in labels if is_total(label, name)} | found
    ranked = sorted(found, key=lambda total: (len(found[total]), is_total(total, name), total))
    parents: dict[str, str] = {}
    tops = {label: {label} for label in finest}
    for total in ranked:
        for label in [label for label, parts in tops.items() if parts & found[total]]:
            if not tops.pop(label) <= found[total]:
                raise YourcastError(
                    f"The totals '{label}' and '{total}' overlap, and neither holds the other.\n"
                    f"Select one way of grouping by {name}, and fit again."
                )
            parents[label] = total
        tops[total] = found[total]
    return parents


def level_of(population: Population, totals: Totals) -> tuple[int, ...]:
    """For each label, 0 if it has no parts, and otherwise one more than for its highest part."""
    return tuple(map(partial(_height, totals), LABELS, population))


def _height(totals: Totals, name: str, label: str) -> int:
    found = totals.get(name, {})
    if is_total(label, name):
        inside = [total for total in found if not is_total(total, name)]
    elif label in found:
        inside = [total for total in found if set(found[total]) < set(found[label])]
    else:
        return 0
    return 1 + max((_height(totals, name, total) for total in inside), default=0)


def _totals(rows: pd.DataFrame, name: str) -> dict[str, tuple[str, ...]]:
    labels = rows[name].cat.categories
    cell = rows.groupby([key for key in CELL if key != name], observed=True).ngroup().to_numpy()
    if (cell.max() + 1) * len(labels) > 20 * MOST_ROWS:
        return {}
    deaths = np.full((cell.max() + 1, len(labels)), np.nan)
    deaths[cell, rows[name].cat.codes] = rows["deaths"]
    return {labels[j]: tuple(sorted(labels[parts])) for j, parts in sums_among(deaths).items()}


def sums_among(counts: Floats) -> dict[int, Integers]:
    """The columns of ``counts`` that are sums of others, each with its finest parts."""
    width, complete = counts.shape[1], ~np.isnan(counts).any(axis=1)
    counts = counts[complete] if complete.sum() > width + FEWEST_CELLS else counts
    order = np.argsort(np.nansum(counts, axis=0), kind="stable")
    counts = np.nan_to_num(counts[:, order])
    found = _subtotals(counts) if width <= min(MOST_LABELS, len(counts)) else {}
    rest = np.setdiff1d(np.arange(width - 1), list(found))
    if _adds_up(counts, width - 1, rest):
        found[width - 1] = rest
    return {int(order[total]): order[parts] for total, parts in found.items()}


def _subtotals(deaths: Floats) -> dict[int, Integers]:
    """Each column is regressed on the smaller ones that are no totals, by a growing Cholesky."""
    scaled = deaths / np.sqrt(deaths.sum(axis=1, keepdims=True) + 1)
    gram, found, basis = scaled.T @ scaled, {}, list[int]()
    root = np.zeros(gram.shape)
    for j in range(len(gram)):
        factor = root[: len(basis), : len(basis)]
        row = solve_triangular(factor, gram[basis, j], lower=True, check_finite=False)
        slopes = solve_triangular(factor, row, lower=True, trans="T", check_finite=False)
        if _adds_up(deaths, j, parts := np.array(basis, dtype=int)[slopes > 0.5]):
            found[j] = parts
        elif (left := gram[j, j] - row @ row) > DEPENDENT * gram[j, j]:
            root[len(basis), : len(basis) + 1] = [*row, np.sqrt(left)]
            basis.append(j)
    return found


def _adds_up(deaths: Floats, total: int, parts: Integers) -> bool:
    whole, summed = deaths[:, total], deaths[:, parts].sum(axis=1)
    if len(parts) < 2 or whole.sum() < FEWEST_DEATHS or np.count_nonzero(whole) < FEWEST_CELLS:
        return False
    share = summed.sum() / whole.sum()
    variance = np.sum((share * whole - summed) ** 2 / whole.clip(1)) / np.count_nonzero(whole)
    return bool(abs(share - 1) < LARGEST_GAP and variance < LARGEST_VARIANCE)
