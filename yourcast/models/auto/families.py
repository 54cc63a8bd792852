"""Which populations share parts, and so are fitted together."""

import sys
from typing import TypeAlias

import numpy as np

from yourcast.data.totals import heights
from yourcast.models.blocks import Block, Study

Family: TypeAlias = tuple[str | int, ...]


def families(study: Study) -> dict[Family, list[Block]]:
    """Those with the same cause and age groups. Beside its parts, a total would count twice."""
    found: dict[Family, list[Block]] = {}
    for whole in study.blocks:
        sex = heights([whole.grid.sex], "sex", study.totals)[whole.grid.sex]
        for block in whole.separate_areas(sys.maxsize):
            by_area = np.array([*heights(block.grid.areas, "area", study.totals).values()])
            for area in np.unique(by_area).tolist():
                level = [f"totals {area} {sex}"] if area or sex else []
                family = (block.grid.cause, *block.grid.ages.tolist(), *level)
                areas = np.flatnonzero(by_area == area).tolist()
                found.setdefault(family, []).append(block.among(areas))
    return found
