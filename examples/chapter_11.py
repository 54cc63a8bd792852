"""The steps of chapter 11 of Girosi and King (2008), on simulated lung cancer deaths.

Run `python examples/chapter_11.py [FOLDER]`. It prints as it goes, and writes figures to FOLDER.
"""

import sys
from dataclasses import replace
from pathlib import Path

from matplotlib import pyplot

import yourcast as yc

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "yourcast-output")
folder.mkdir(parents=True, exist_ok=True)


def save(figure, name):
    figure.supxlabel("Simulated data", fontsize="small")
    figure.savefig(folder / f"{name}.png", dpi=110)
    pyplot.close(figure)


# Twelve countries. The smallest began to report only in 1998, and is the one to forecast.
simulated = yc.simulate(areas=12, causes=2, sexes=["male"], ages=range(30, 85, 5), seed=3)
deaths = simulated.to_frame().query("cause == 'lung_cancer'")
country = deaths.groupby("area")["exposure"].sum().idxmin()
deaths.loc[(deaths["area"] == country) & (deaths["year"] < 1998), "deaths"] = None
world = yc.Panel(deaths, simulated.neighbours)
alone = yc.Panel(deaths[deaths["area"] == country])
related = yc.Panel(deaths[deaths["area"] != country])
truth = deaths.query("area == @country and year > 2010")[["area", "age", "year", "true_log_rate"]]


def show(name, fit):
    save(fit.plot(area=country), name)
    error = truth.merge(fit.forecast()).eval("abs(log_rate - true_log_rate)").mean()
    print(f"{name}: mean absolute error of the forecast log rates {error:.3f}\n")
    return error


# 1. Least squares makes nonsense of so short a series.
formula = "year + log(year - 1906)"
errors = {"least squares": show("1-least-squares", yc.GirosiKing(formula, priors=[]).fit(alone))}

# 2. Related countries give a typical age profile, and targets for the summary measures.
reference = yc.GirosiKing(formula, [yc.Smooth(age=2, sd=0.3)]).fit(related)
profile = reference.mean_profile.groupby("age")["log_rate"].mean().to_dict()
targets = yc.estimate_targets(reference)
save(targets.plot(), "2-targets")
print(targets, end="\n\n")

# 3. State the priors, and look at what they believe.
priors = [yc.Smooth(age=2, sd=0.3), yc.Smooth(time=2, sd=0.3), yc.Smooth(age=1, time=2, sd=0.3)]
model = yc.GirosiKing(formula, priors, mean_profile=profile)
save(model.prior(alone).plot(), "3-prior")
print(model.prior(alone).measures().to_string(), end="\n\n")

# 4. Choose their sds, so that draws vary as the related countries do.
calibration = yc.calibrate(model, alone, targets)
save(calibration.plot(), "4-calibration")
print(calibration.summary(), end="\n\n")

# 5. Forecast.
errors["priors"] = show("5-forecast", calibration.model.fit(alone))

# 6. Borrow the trend from the neighbours too.
linked = replace(model, priors=[*calibration.model.priors, yc.Smooth(area=True, time=1, sd=0.05)])
errors["neighbours"] = show("6-neighbours", linked.fit(world))
