"""Add a saved fit that every later version must open, and never replace one.

python -m tests.storage.keep_saved_fit NAME "yc.LeeCarter(components=2)"

A third argument may change the fit, as in "lambda fit: fit.given(...)".
"""

import sys
from pathlib import Path

import numpy as np

import yourcast as yc
from tests.helpers import small_panel

SAVED = Path(__file__).parent / "saved"


def numbers(fit):
    """What must never change when the fit is opened."""
    columns = ["age", "year", "deaths", "log_rate", "log_rate_sd", "rate_upper_95"]
    return fit.forecast()[columns].to_numpy()


def keep(name, model, then=lambda fit: fit):
    path = SAVED / f"{name}.yourcast"
    if path.exists():
        sys.exit(f"{path} exists, and must stay as it is. Choose another name.")
    panel = small_panel(areas=2, missing=0, ages=[50, 60, 70], since=1995, to=2007)
    fit = then(model.fit(panel))
    fit.save(path)
    np.save(path.with_suffix(".npy"), numbers(fit))


if __name__ == "__main__":
    keep(sys.argv[1], *(eval(code, {"yc": yc}) for code in sys.argv[2:]))
