"""A small clean table, which the readers' tests write in other ways and expect back."""

import numpy as np
import pandas as pd

import yourcast as yc

AGES = [0, 1, 5, 10, 15]
LABELS = dict(zip(AGES, ["<1", "1-4", "5 to 9 years", "10–14", "15+"], strict=True))


def clean(areas=("all",), sexes=("female", "male"), ages=AGES, years=range(2000, 2004), seed=0):
    """Exposure is in proportion to the width of each age group, and changes slowly."""
    keys = ["area", "sex", "cause", "age", "year"]
    cells = pd.MultiIndex.from_product([areas, sexes, ["all"], ages, years], names=keys)
    frame, rng = cells.to_frame(index=False), np.random.default_rng(seed)
    width = frame.age.map(dict(zip(ages, np.diff(ages, append=ages[-1] + 5), strict=True)))
    frame["deaths"] = rng.integers(0, 2000, len(frame)).astype(float)
    frame["exposure"] = width * 40_000 + rng.integers(0, 1000, len(frame)) + 0.5
    return frame


def assert_same(panel, expected):
    """The panel has these rows, and its own table gives the same panel again."""
    expected = expected.sort_values(list(expected.columns[:5]), ignore_index=True)
    pd.testing.assert_frame_equal(panel.to_frame(), expected)
    pd.testing.assert_frame_equal(yc.Panel(panel.to_frame()).to_frame(), expected)


def summed(frame, bounds):
    """The table in wider age groups."""
    ages = [max(bound for bound in bounds if bound <= age) for age in frame.age]
    return frame.assign(age=ages).groupby(list(frame.columns[:5]), as_index=False).sum()


def said(panel):
    return "\n".join(panel.notes)
