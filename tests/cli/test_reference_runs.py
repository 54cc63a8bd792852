import pandas as pd
import pytest

from tests.helpers import DANISH, SHARED, needs_shared

SHIPPED = ["denmark", "denmark_curved", "denmark_lee_carter", "denmark_mixed"]
BOOK = [
    "belize",
    "breast_four",
    "bulgaria",
    "bulgaria_least_squares",
    "lung_51",
    "nordic_area",
    "peru",
    "transport_joint",
]


@pytest.mark.parametrize(
    ("folder", "name"),
    [pytest.param(DANISH, name, id=name) for name in SHIPPED]
    + [pytest.param(SHARED, name, id=name, marks=needs_shared) for name in BOOK],
)
def test_the_command_matches_the_reference(command, folder, name):
    config = folder / f"reference/girosi_king/{name}.toml"
    assert not command("forecast", "--config", config, "--out", "out", "--plots", 0).failed
    cell = ["area", "age", "year"]
    found = pd.read_csv("out/forecast.csv", index_col=cell).log_rate.sort_index()
    expected = pd.read_csv(config.with_suffix(".csv.gz"), index_col=cell).log_rate.sort_index()
    pd.testing.assert_series_equal(found, expected, rtol=0, atol=1e-6)
