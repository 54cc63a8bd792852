"""The analysis of deviance."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from yourcast.arrays import Floats, Integers
from yourcast.design.lexis import SCALES
from yourcast.models.classical.apc.form import ApcDesign, Form
from yourcast.models.classical.population import PopulationCounts
from yourcast.results.surface import Table

FORMS = (
    Form(SCALES),
    *(Form(SCALES, quadratic=scale) for scale in SCALES),
    *(Form(pair) for pair in combinations(SCALES, 2)),
    *(Form((scale, "drift")) for scale in SCALES),
    *(Form((effect,)) for effect in (*SCALES, "drift")),
)
# So few deaths bring a maximum back from infinity, and hardly change its deviance.
TRACE = 1e-6
REMEDY = "Merge sparse age groups, or set ages to leave them out."


def deviance_table(population: PopulationCounts) -> Table:
    """Each form against the saturated model, and against the full one."""
    deviance, freedom = np.array([_deviance(ApcDesign(form, population)) for form in FORMS]).T
    freedom = freedom.astype(int)
    columns: dict[str, Floats | Integers] = {}
    for suffix, value, df in [
        ("", deviance, freedom),
        ("_vs_apc", np.maximum(deviance - deviance[0], 0), freedom - freedom[0]),
    ]:
        p_value = np.where(df > 0, chdtrc(np.maximum(df, 1), value), np.nan)
        columns |= {f"deviance{suffix}": value, f"df{suffix}": df, f"p_value{suffix}": p_value}
    return Table({"effects": [form.name for form in FORMS]}, columns)


def _deviance(design: ApcDesign) -> tuple[float, int]:
    """Levels with no deaths are fitted exactly, and their parameters and cells are counted."""
    observed = design.population.observed
    problem = design.problem(observed)
    null = problem.ambiguities()
    freedom = int(observed.sum()) - problem.constraints.freedom + null.shape[1]
    if (design.cells != observed).any():
        problem = design.problem(design.cells)
        null = problem.ambiguities()
    problem = replace(problem, constraints=problem.constraints.and_zero(null.T))
    return problem.solved(REMEDY, extra=TRACE).deviance, freedom
