"""How much each of auto's constants matters, and what real data say that it should be.

Each is made smaller and larger in turn, and two or three origins of each family are forecast again.
A constant is then moved as far as the families agree. To judge that, each family is also forecast
with the constants that the others choose. It takes about an hour of one core.
"""

import argparse
from itertools import takewhile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from families import DEVELOPED_ON
from joblib import Parallel, delayed
from scores import errors, fits, outcomes
from timing import REFERENCE

from yourcast.models.auto import defaults

# Those from SEX_LEVEL on are judgements.
ESTIMATED = list(takewhile(lambda name: name != "SEX_LEVEL", filter(str.isupper, vars(defaults))))
FACTOR, FACTORS = (
    1.6,
    {"DECLINE": 1.25, "DECLINE_AT_BIRTH": 1.3, "TAPER_AGE": 1.05, "FREEDOM": 1.25},
)
# Totals swing the most from one origin to the next.
WEIGHTS = pd.Series({"rates": 2, "deaths": 1, "totals": 0.5, "intervals": 1.5})


def moved(steps: dict[str, float]) -> dict[str, float]:
    """The constants, each multiplied by a power of its factor."""
    return {n: getattr(defaults, n) * FACTORS.get(n, FACTOR) ** step for n, step in steps.items()}


def loss(folder: Path, name: str, constants: dict[str, float]) -> float:
    """In per cent, up to a constant."""
    family, found = DEVELOPED_ON[name], []
    with patch.dict(vars(defaults), constants):
        for origin in family.origins[:: -max(len(family.origins) // 3, 2)]:
            data = family.data(folder, origin)
            table = pd.concat(fit.forecast() for fit in fits(family, data, origin))
            found.append(errors(outcomes(data, origin, table)))
    return 100 * pd.DataFrame(found)[WEIGHTS.index].mean() @ WEIGHTS / WEIGHTS.sum()


def losses(folder: Path, trials: dict[str, dict[str, float]]) -> pd.Series:
    """Of each family, with its own steps."""
    tasks = (delayed(loss)(folder, name, moved(steps)) for name, steps in trials.items())
    return pd.Series(Parallel(-1)(tasks), list(trials))


def estimate(smaller: pd.DataFrame, larger: pd.DataFrame) -> dict[str, float]:
    """The least of each parabola, shrunk by how much the families, in rows, disagree."""
    slopes, curvature = (larger - smaller) / 2, (larger + smaller).mean()
    agreement = (1 - (slopes.sem() / slopes.mean()) ** 2).clip(0)
    return (-slopes.mean() / np.maximum(curvature, slopes.mean().abs()) * agreement).to_dict()


def main(folder: Path) -> None:
    now = losses(folder, {family: {} for family in DEVELOPED_ON})
    smaller, larger = pd.DataFrame(), pd.DataFrame()
    print("The rise in each family's error, in per cent, with a constant smaller and larger")
    for name in ESTIMATED:
        for table, step in ((smaller, -1), (larger, 1)):
            table[name] = losses(folder, {family: {name: step} for family in DEVELOPED_ON}) - now
            figures = "".join(f"{rise:6.1f}" for rise in table[name])
            value = moved({name: step})[name]
            print(f"{name:18}{value:8.3g}{figures}   mean{table[name].mean():6.2f}", flush=True)
    print("Estimates:", {n: float(f"{v:.3g}") for n, v in moved(estimate(smaller, larger)).items()})
    others = {name: estimate(smaller.drop(name), larger.drop(name)) for name in DEVELOPED_ON}
    print("The rise in each family's error with the estimates from the others:")
    print((losses(folder, others) - now).round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=REFERENCE, help="has data/")
    main(parser.parse_args().folder / "data")
