"""What a panel's numbers stand for, beyond the first age and year that label them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from yourcast.data.ages import END, OPEN
from yourcast.data.labels import LABELS, Population

SAME_EXPOSURE = 0.01


@dataclass(frozen=True)
class Meaning:
    """``periods`` has the length of each period that is longer than a year, by its first year.

    ``last_ages`` has the last age of each cause whose oldest group is not open. ``known_until``
    has, for each covariate that was extended, the last year of each population's known values.
    """

    periods: Mapping[int, int] = field(default_factory=dict)
    last_ages: Mapping[str, int] = field(default_factory=dict)
    known_until: Mapping[str, Mapping[Population, int]] = field(default_factory=dict)

    @property
    def period(self) -> int:
        """The usual length."""
        return int(pd.Series([*self.periods.values()] or [1]).mode().max())

    def with_ends_of(self, frame: pd.DataFrame) -> "Meaning":
        """With the last ages that the labels give in `END`, or that another cause shows."""
        oldest = frame.groupby("cause", observed=True)["age"].max()
        last = frame[frame["age"].to_numpy() == oldest.to_numpy()[frame["cause"].cat.codes]]
        found: dict[str, int] = {}
        for cause, rows in last.groupby("cause", observed=True):
            end = rows[END].max() or _next_age_in_others(frame, rows)
            found |= {str(cause): int(end) - 1} if 0 < end < OPEN else {}
        return replace(self, last_ages={**found, **self.last_ages})

    def cut(self, whole: pd.DataFrame, kept: pd.DataFrame) -> "Meaning":
        """Where only the ``kept`` rows remain, a cause ends before the first age that it lost."""
        oldest = kept.groupby("cause", observed=True)["age"].max()
        lost = whole[whole["age"] > whole["cause"].map(oldest).astype(float)]
        ends = lost.groupby("cause", observed=True)["age"].min() - 1
        return replace(self, last_ages={**self.last_ages, **ends.to_dict()})

    def merged(self, label: str, pairs: pd.DataFrame) -> "Meaning":
        """``pairs`` has each label and its new name. A sum is open, or extended, if any part is."""
        old, new = (pairs[name] for name in pairs)
        known = {name: _earliest(ends, label, old, new) for name, ends in self.known_until.items()}
        if label != "cause":
            return replace(self, known_until=known)
        ends = old.map(self.last_ages).fillna(OPEN).groupby(new).max()
        return replace(self, last_ages=ends[ends < OPEN].astype(int).to_dict(), known_until=known)


def _earliest(
    ends: Mapping[Population, int], label: str, old: pd.Series, new: pd.Series
) -> dict[Population, int]:
    rows = pd.DataFrame([(*labels, end) for labels, end in ends.items()], columns=[*LABELS, "end"])
    rows = rows.merge(pd.DataFrame({label: old, "new": new}))
    return rows.assign(**{label: rows["new"]}).groupby(list(LABELS))["end"].min().to_dict()


def _next_age_in_others(frame: pd.DataFrame, last: pd.DataFrame) -> int:
    """A cause's last group is closed if it has the people of a group that is closed in another."""
    age = last["age"].iloc[0]
    if "exposure" not in frame or not (older := frame["age"] > age).any():
        return 0
    others = frame[(frame["age"] == age) & frame["cause"].isin(frame["cause"][older].unique())]
    pairs = last.merge(others, on=["area", "sex", "year"])
    same = np.isclose(pairs["exposure_x"], pairs["exposure_y"], rtol=SAME_EXPOSURE)
    return int(frame["age"][older].min()) if same.sum() > len(same) / 2 else 0
