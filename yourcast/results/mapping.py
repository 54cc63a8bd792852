"""What a map shows: each area's level in two years, and the change between them."""

import numpy as np
import pandas as pd

from yourcast.data.shapes import Shapes
from yourcast.messages import Note
from yourcast.plots.choropleth import Layer


def layer_of(
    rows: pd.DataFrame, column: str, shapes: Shapes, through: int, in_years: bool
) -> Layer | None:
    """One sex and cause of a table by area and year, in its last fitted and last years."""
    rows = rows[rows["area"].isin(shapes.areas) & np.isfinite(rows[column])]
    if rows.empty:
        return None
    year = rows["year"]
    years = pd.Series([year[year <= through].max(), year.max()]).dropna().astype(int).unique()
    wide = rows[year.isin(years)].pivot(index="year", columns="area", values=column)
    return Layer(years.tolist(), wide.reindex(columns=list(shapes.areas)).to_numpy(), in_years)


def comparison_notes(rows: pd.DataFrame, shapes: Shapes) -> list[Note]:
    """A warning if the standardised rates on one map are not all of the same ages."""
    if "from_age" not in rows:
        return []
    rows = rows[rows["area"].isin(shapes.areas)]
    later = sorted(set(rows["area"][rows["from_age"] > rows["from_age"].min()]))
    text = "On the map, these areas' rates start at an older age, and so are not comparable"
    return [Note(text, tuple(later), serious=True)] if later else []
