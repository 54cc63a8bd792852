"""Poisson Lee-Carter against R gnm and pystmomo: men of England and Wales, 0-100, 1961-2011."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import kl_div
from timing import ONE_THREAD, best_time, reference_folder, report, verdict

import yourcast as yc

DATA = "data/apc/ew_male_1961_2011.csv"
REPEATS = 20


def time_gnm(folder: Path) -> tuple[float, float]:
    """The seconds of the best of three fits, without starting R or reading, and the deviance."""
    if not (folder / DATA).exists() or not shutil.which("Rscript"):
        sys.exit(f"This benchmark needs {folder / DATA}, and R with gnm.")
    command = ["Rscript", Path(__file__).with_name("gnm.R"), folder / DATA]
    seconds, deviance = subprocess.check_output(command, env=os.environ | ONE_THREAD).split()
    return float(seconds), float(deviance)


def gnm_seconds(folder: Path) -> float:
    return time_gnm(folder)[0]


def time_pystmomo(cells: pd.DataFrame) -> tuple[float, float]:
    """It is given a weight for every cell, as by default it leaves out six."""
    import pystmomo

    deaths, exposure = (
        cells.pivot(index="age", columns="year", values=name) for name in ("deaths", "exposure")
    )
    tables = deaths.to_numpy(float), exposure.to_numpy(float)
    labels = {"ages": deaths.index.to_numpy(), "years": deaths.columns.to_numpy()}
    model, weights = pystmomo.lc(link="log"), np.ones(deaths.shape)
    seconds, fit = best_time(lambda: model.fit(*tables, **labels, wxt=weights), REPEATS)
    return seconds, 2 * kl_div(tables[0], fit.fitted_deaths).sum()


def main() -> bool:
    folder = reference_folder(__doc__)
    if not find_spec("pystmomo"):
        sys.exit("This benchmark needs pystmomo.")
    gnm, optimum = time_gnm(folder)
    report(f"gnm, deviance {optimum:.2f}", gnm)
    cells = pd.read_csv(folder / DATA)
    peer, deviance = time_pystmomo(cells)
    report(f"pystmomo, deviance {deviance:.2f}", peer, gnm)
    seconds, fit = best_time(lambda: yc.PoissonLeeCarter().fit(yc.Panel(cells), jobs=1), REPEATS)
    deviance = fit.criteria["deviance"].item()
    report(f"yourcast, with a forecast and sds, deviance {deviance:.2f}", seconds, gnm)
    report("the same, against pystmomo", seconds, peer)
    verdicts = [
        verdict(gnm / seconds, 20, "times gnm's speed"),
        verdict(peer / seconds, 1, "times pystmomo's speed"),
        verdict(deviance - optimum, 0.01, "above gnm's deviance", at_most=True),
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
