"""The processes of the model, and the hyperpriors of what is learned about them.

Sizes are sds of log mortality: of a yearly slope or step, or else of the level. A process's size
is only the centre of a hyperprior that is wide enough to span all causes.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    """A way to vary in time.

    ``age_length`` is that of its smooth shape over age, in years. ``by_age`` says whether its
    amplitude by age is learned, and ``tapered`` whether it dies away among the very old. Its yearly
    innovations are Student's t with ``freedom``, or else normal.
    """

    age_length: float
    by_age: bool = False
    tapered: bool = False
    freedom: float | None = None


AGE_LENGTH = 20.0
KINDS = {
    "level": Kind(30.0),
    "trend": Kind(AGE_LENGTH, by_age=True, tapered=True),
    "slope": Kind(AGE_LENGTH, by_age=True, tapered=True, freedom=4),
    "walk": Kind(12.0, by_age=True, freedom=3),
    "shock": Kind(12.0, by_age=True, freedom=4),
    "cohort": Kind(50.0, tapered=True),
    "brief cohort": Kind(25.0, tapered=True),
}
# Each process is shared by all populations, is shared within a sex, or is a population's own. It
# has a size for each of its shapes over age. Only the first has a trend that lasts, and its sizes
# are multiples of the cause's rough pace of decline, or of the least pace if that is more.
AGE_SHAPES, LEAST_PACE = ("common", "smooth", "rough"), 0.005
PROCESSES: dict[tuple[str, str], tuple[float, ...]] = {
    ("shared", "trend"): (1.0, 0.6),
    ("shared", "slope"): (0.003, 0.002),
    ("shared", "walk"): (0.007, 0.004, 0.002),
    ("shared", "shock"): (0.007, 0.007),
    ("shared", "cohort"): (0.06, 0.06),
    ("shared", "brief cohort"): (0.007, 0.007),
    ("sex", "slope"): (0.002, 0.0015),
    ("sex", "walk"): (0.003, 0.003, 0.002),
    ("sex", "cohort"): (0.02, 0.02),
    ("own", "level"): (0.2, 0.15, 0.03),
    ("own", "slope"): (0.004, 0.002, 0.001),
    ("own", "walk"): (0.01, 0.008, 0.004),
    ("own", "shock"): (0.01, 0.01),
    ("own", "cohort"): (0.06, 0.06),
    ("own", "brief cohort"): (0.007, 0.007),
}
# Each sex's level about the mean profile. It is left vague, since the profile came from the data.
SEX_LEVEL = (0.5, 0.3)
OVERDISPERSION = 0.015

ROUGH_LENGTH = 3.0
COHORT_LENGTHS = {"cohort": 20.0, "brief cohort": 3.0}
# Progress has always been slight among the very old. It is halved at this age.
TAPER_AGE, TAPER_WIDTH = 95.0, 7.0
# The logarithm of a process's amplitude is a smooth function of age, with about this sd.
AMPLITUDE_SD, AMPLITUDE_LENGTH, AMPLITUDE_SHAPES = 0.35, 30.0, 5
# The share of a slope that remains after a year, and the sd of its logit.
PERSISTENCE, PERSISTENCE_SPREAD = {"shared": 0.97, "own": 0.9}, 1.0

# What an area has in both sexes, alone and with its neighbours.
LOCAL_LEVEL, LOCAL_AGE_SHAPES, NEIGHBOUR_RANGE = 0.1, 3, 50.0
# The effect of a typical change in a covariate: in one area, among neighbours, and everywhere.
COVARIATE = 0.05

# Sds of log variances: about the sizes above, and of a population about the others.
SPREAD, TREND_SPREAD, POPULATION_SPREAD, COUNTING_SPREAD = 3.0, 1.5, 0.7, 0.2
# In foreseeing how turbulent the future will be, a past year counts for at most this many.
MOST_TURBULENT = 10.0
# Far ahead, the sd of the shared slope tends to this, over about so many years.
TYPICAL_SLOPE, YEARS_TO_TYPICAL = 0.008, 15.0


class EventKind(NamedTuple):
    """``chance`` is that of one starting in a year, and ``sign`` is 0 if it may go either way.

    Its size in log deaths is normal, with an sd whose logarithm has the sd ``spread`` about that of
    ``size``. Each of its years gets ``yearly`` times its variance besides, for its own shape over
    age. While it goes on, every future year gets ``unresolved`` times that variance.
    """

    chance: float
    sign: int
    size: float
    spread: float
    yearly: float = 0
    unresolved: float = 0


# With 0.3 unresolved, a 95% interval holds both an event's passing and its lasting.
EVENT_KINDS = {
    "crisis": EventKind(0.04, 1, 0.12, 0.6, yearly=2, unresolved=0.3),
    "shortfall": EventKind(0.06, -1, 0.2, 1.3, yearly=4, unresolved=0.3),
    "shift": EventKind(0.005, 0, 0.6, 0.8, unresolved=0.1),
    # Its size is in sds of the series' own yearly surprises.
    "turn": EventKind(0.01, 0, 1.0, 0.4),
    # A turn of any size, as in an epidemic. It takes three years to tell one from a crisis.
    "surge": EventKind(0.003, 0, 0.1, 0.8),
}
# Those chances are less in a single population, and for a shortfall once late deaths are in.
OWN_RARITY, EARLIER_SHORTFALL = 0.25, 0.1
# The chance that a crisis goes on for another year, and the share of a turn that does.
CRISIS_GOES_ON, TURN_GOES_ON = 0.5, 0.8
# As shares of an event's variance: that by which the years' totals differ, in half of all crises
# and surges, and that by which populations differ in an event that they share.
VARIATION, UNEVENNESS = 0.25, 0.5
# For each shape over age: the sds of an event of size 1, and of the levels beside a declared break.
EVENT_SDS, BREAK_SDS = (0.6, 0.6, 0.15), (1.5, 0.7, 0.2)
