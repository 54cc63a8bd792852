"""Choosing the population to which a report applies the forecast rates."""

import numpy as np

from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.panel import Panel
from yourcast.readers.reading import Source
from yourcast.report.options import Options
from yourcast.results.draws.coherence import own_exposure
from yourcast.results.draws.joint import JointForecast
from yourcast.results.population.exposures import PROJECTED
from yourcast.results.tables.total_deaths import TotalDeaths

REMEDY = "give the future population with --exposure FILE"


def future_population(joint: JointForecast, options: Options) -> Source | Panel | None:
    """The one given or, if the data lack one and it can be made, a projection."""
    if options.exposure is not None or not joint.has_rates or not _lacks_one(joint):
        return options.exposure
    try:
        trial = JointForecast(joint.fit, draws=0)
        deaths = TotalDeaths(trial, "age", PROJECTED)
        parts = trial.everything.apply(trial.schedules)
        # Whether a projection can be made depends on the age groups, and not on the numbers.
        for part in {(*part.grid.ages, part.grid.last_age): part for part in parts}.values():
            deaths.of(part)
    except YourcastError as error:
        reason = str(error).splitlines()[0]
        text = f"Future deaths are left out where the data have no population. {reason}"
        joint.notes.append(Note(f"{text} To have them, {REMEDY}"))
        return None
    text = "The data lack a future population, so future deaths use a projected one"
    joint.notes.append(Note(f"{text}. To use your own, {REMEDY}"))
    return PROJECTED


def _lacks_one(joint: JointForecast) -> bool:
    fit = joint.fit
    return fit.to > fit.through and any(
        np.isnan(own_exposure(part, None)[..., part.grid.years > fit.through]).any()
        for part in joint.everything.apply(joint.schedules)
    )
