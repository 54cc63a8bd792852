from pathlib import Path

import numpy as np
import pytest

import yourcast as yc
from yourcast.workflow.run_file import load_run

DANISH = Path(__file__).parent / "danish"
DANISH_MEN = DANISH / "data/denmark_male_5y.csv"
SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the book's data are not distributed")


def small_panel(seed=0, areas=4, missing=0.2, **changes):
    """Circulatory deaths of men at five ages, 1985-2004, with covariates to 2010."""
    shape = {
        "sexes": ["male"],
        "ages": range(40, 90, 10),
        "since": 1985,
        "through": 2004,
        "to": 2010,
    }
    return yc.simulate(areas, missing=missing, seed=seed, **{"causes": 1, **shape, **changes})


def edited(panel, rows, **values):
    """The panel with new values in the rows that a query picks."""
    frame = panel.to_frame()
    for column, value in values.items():
        frame.loc[frame.eval(rows), column] = value
    return yc.Panel(frame, panel.neighbours)


def cube(fit, column="log_rate"):
    """A column of a one-sex, one-cause forecast with no ragged years, as (areas, ages, years)."""
    table = fit.forecast()
    return np.reshape(table[column].to_numpy(), (table.area.nunique(), table.age.nunique(), -1))


def reference_run(name):
    """The model and the panel of one of the book's runs."""
    run = load_run(SHARED / f"reference/girosi_king/{name}.toml", {})
    return run.model, yc.read(run.data, run.neighbours)


def expecting(*beginnings):
    """Lets a test have the warnings that begin so. Any other warning fails it."""
    return pytest.mark.filterwarnings(*(f"ignore:{beginning}" for beginning in beginnings))
