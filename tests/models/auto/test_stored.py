"""Auto's results on real data, stored so that any change to them shows.

If a change is meant, raise ``__version__`` and run ``python -m tests.models.auto.test_stored``.
"""

from pathlib import Path

import pandas as pd

import yourcast as yc

STORED = Path(__file__).with_name("stored.csv")
DENMARK = yc.denmark(age_width=5)


def results():
    fits = {
        "both sexes": yc.Auto().fit(DENMARK, to=2050),
        "old men, to 1995": yc.Auto().fit(
            DENMARK.select(sexes="male", ages=(60, None)), through=1995, to=2050
        ),
        "with settings": yc.Auto(breaks=[1994], year_weights={2010: 0, 2011: 0}).fit(
            DENMARK.select(years=(1985, None)), to=2050
        ),
    }
    table = pd.concat(fit.forecast().assign(fit=name) for name, fit in fits.items())
    table = table.query("age % 30 == 0 and year in [1990, 2012, 2020, 2050]")
    table = table.astype({"sex": str}).reset_index(drop=True)
    return table[["fit", "sex", "age", "year", "log_rate", "log_rate_sd"]]


def test_the_results_are_as_stored():
    pd.testing.assert_frame_equal(
        results(), pd.read_csv(STORED), check_dtype=False, rtol=0, atol=5e-4
    )


if __name__ == "__main__":
    results().round(4).to_csv(STORED, index=False)
