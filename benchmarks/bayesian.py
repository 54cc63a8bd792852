"""The Bayesian family: Laplace fits against R's gnm, and each sampler's speed and agreement."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from lee_carter import gnm_seconds
from timing import best_time, reference_folder, report, verdict

import yourcast as yc

AGREEMENT = 0.2


def cases(data: Path) -> Iterator[tuple[str, yc.BayesAPC, yc.Panel, dict[str, int]]]:
    germany = pd.read_csv(data / "apc/germany_cancer_1999_2016.csv")
    men = yc.Panel(germany.query("sex == 'male' and cause == 'lung' and 30 <= age <= 80"))
    for walk in ("rw1", "rw2"):
        model = yc.BayesAPC(age=walk, period=walk, cohort=walk, likelihood="binomial")
        yield f"bayes-apc, {walk}, male lung", model, men, {"through": 2010}
    series = germany.query("cause in ['lung', 'lung_plus_stomach']").groupby(["sex", "cause"])
    for (sex, cause), rows in series:
        yield f"bayes-lee-carter, {sex} {cause}", yc.BayesLeeCarter(), yc.Panel(rows), {"to": 2016}
    nordic = pd.read_csv(data / "scandinavia_female.csv.gz").query("age < 85")
    groups = ["area", nordic["age"] // 5 * 5, nordic["year"] // 5 * 5]
    cells = nordic.groupby(groups)[["deaths", "exposure"]].sum().reset_index()
    cells.loc[(cells["area"] == "SWE") & (cells["year"] < 1950), "deaths"] = np.nan
    yield "correlated-apc, Scandinavia", yc.CorrelatedAPC(), yc.Panel(cells), {"to": 1995}


def main() -> bool:
    folder = reference_folder(__doc__)
    peer = gnm_seconds(folder)
    report("R gnm, Lee-Carter on ages 0-100", peer)
    slowest, worst_gap = 0.0, 0.0
    for name, model, panel, window in cases(folder / "data"):
        seconds, laplace = best_time(partial(model.fit, panel, jobs=1, **window), 2)
        report(name, seconds, peer)
        slowest = slowest if isinstance(model, yc.CorrelatedAPC) else max(slowest, seconds)
        sampler = replace(model, method="mcmc")
        seconds, mcmc = best_time(partial(sampler.fit, panel, jobs=1, **window), 1)
        exact, approximate = mcmc.draws(4000), laplace.draws(4000)
        gap = ((approximate.median(axis=1) - exact.median(axis=1)) / exact.std(axis=1)).abs().max()
        worst_gap = max(worst_gap, gap)
        diagnostics = mcmc.diagnostics
        is_rate = diagnostics["quantity"].str.endswith("log rate")
        rates, others = (diagnostics["ess"][rows].min() / seconds for rows in (is_rate, ~is_rate))
        print(
            f"    MCMC {seconds:.0f} s; effective draws a second: {rates:.0f} for the worst rate, "
            f"{others:.0f} for the worst hyperparameter; R-hat {diagnostics['rhat'].max():.3f}; "
            f"medians within {gap:.2f} sd"
        )
    print(f"Agreement within {AGREEMENT} sd: {'met' if worst_gap < AGREEMENT else 'SHORT'}")
    return verdict(peer / slowest, 1) and worst_gap < AGREEMENT


if __name__ == "__main__":
    sys.exit(not main())
