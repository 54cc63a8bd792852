"""Checks of the data that functions are given."""

from yourcast.data.panel import Panel, has_column, last_year_with
from yourcast.errors import YourcastError


def require_panel(given: object) -> None:
    if not isinstance(given, Panel):
        raise YourcastError(
            f"A model needs a Panel, not a {type(given).__name__}.\nUse yourcast.read."
        )


def has_exposure(panel: Panel) -> bool:
    return has_column(panel, "exposure") and last_year_with(panel, ["exposure"]) is not None
