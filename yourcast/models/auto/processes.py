"""The processes whose sizes are learned."""

from yourcast.models.auto import defaults

AGE_SHAPES = ("common", "smooth", "rough")
# Each is shared by all populations, is shared within a sex, or is a population's own. It has so
# many of the shapes over age, each with a size.
PROCESSES = {
    ("shared", "slope"): 2,
    ("shared", "walk"): 3,
    ("shared", "shock"): 2,
    ("shared", "cohort"): 2,
    ("shared", "brief cohort"): 2,
    ("sex", "slope"): 2,
    ("sex", "walk"): 3,
    ("sex", "cohort"): 2,
    ("own", "level"): 3,
    ("own", "slope"): 3,
    ("own", "walk"): 3,
    ("own", "shock"): 2,
    ("own", "cohort"): 2,
    ("own", "brief cohort"): 2,
}
# These have an innovation in each year, with heavy tails, and an amplitude by age.
YEARLY = ("slope", "walk", "shock")
OF_COHORTS = ("cohort", "brief cohort")


def by_shape(sd: float) -> tuple[float, ...]:
    """The sd of each of `AGE_SHAPES`, from that of the first."""
    return sd, sd * defaults.FINER, sd * defaults.FINER**2


def typical_sds(scope: str, kind: str) -> tuple[float, ...]:
    """The centres of their hyperpriors, which are wide enough to span all causes."""
    sizes = {"level": defaults.LEVEL, "slope": defaults.SLOPE, "cohort": defaults.LEVEL}
    size, factor = sizes.get(kind, defaults.STEP), defaults.FINER if scope == "sex" else 1
    return by_shape(size * factor)[: PROCESSES[scope, kind]]
