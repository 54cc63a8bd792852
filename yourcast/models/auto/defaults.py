"""The statistical constants of the model. Sizes are sds of log mortality, and lengths are years.

benchmarks/constants.py measures how much those of the processes matter, and estimates them.
"""

# In the long run any cause is expected to fall by this much a year at age 60, and by so many times
# that at birth. Each age's lasting trend differs from that by about `TREND`.
DECLINE, DECLINE_AT_BIRTH, TREND = 0.02, 1.3, 0.004
# Progress has always been slight among the very old. It is halved at this age.
TAPER_AGE, TAPER_WIDTH = 98.0, 5.0
# The share of a slope that is lost in a year: of one that all share, and of any other.
FADING, OWN_FADING = 0.03, 0.11
# How far a cause's slope may be from the usual decline when its data begin.
FIRST_SLOPE = 0.04

# The centres of the hyperpriors: of levels and cohorts, of slopes, and of all that is brief. Each
# finer shape over age, and what only one sex shares, is smaller by the factor `FINER`.
LEVEL, SLOPE, STEP, FINER = 0.1, 0.0025, 0.007, 0.6
# Sds of log variances: about those centres, of a population about the others, and of counting.
SPREAD, POPULATION_SPREAD, COUNTING_SPREAD = 2.5, 0.25, 0.2
# The sd of the logarithm of a process's amplitude, which is a smooth function of age.
AMPLITUDE = 0.32

# Of smooth shapes over age, of a cohort's effect as it ages, of that effect over years of birth,
# and of rough shapes over either.
AGE_LENGTH, AGEING_LENGTH, COHORT_LENGTH, SHORT_LENGTH = 16.0, 45.0, 20.0, 3.0

# Yearly innovations are Student's t. In foreseeing how turbulent the future will be, a past year
# counts for at most so many.
FREEDOM, MOST_TURBULENT = 5.0, 10.0
# The sd of the shared slope tends to this, as its present value fades. A shared walk's future gets
# so many times its variance besides.
TYPICAL_SLOPE, UNFORESEEN = 0.007, 2.0

# The rest are judgements, since the data to hand have too few graphs, covariates and events.

# A sex's level about the mean profile, and the level on either side of a declared break.
SEX_LEVEL, BREAK = 0.5, 1.5
# How far what an area shares with its neighbours reaches over the graph.
NEIGHBOUR_RANGE = 50.0
# The effect of a typical change in a covariate: in one area, among neighbours, and everywhere.
COVARIATE = 0.05
# The sd of the mean profile's second differences in single ages, and its multiple in childhood.
ROUGHNESS, CHILDHOOD_ROUGHNESS = 0.05, 10.0
# The age at which childhood ends, and the years in which its faster changes die away.
CHILDHOOD, INFANCY = 15.0, 4.0

# Events are weighed in so many last years. A population is left out of those that all share if it
# is so many sds from the others.
RECENT_YEARS, OUTLYING = 5, 4.0
# Each kind's chance of starting in a year, its size in log deaths, and the sd of the logarithm of
# that size. A turn's is in sds of the series' own yearly surprises. A surge is a turn of any size.
EVENTS = {
    "crisis": (0.04, 0.12, 0.6),
    "shortfall": (0.06, 0.2, 1.3),
    "shift": (0.005, 0.6, 0.8),
    "turn": (0.01, 1.0, 0.4),
    "surge": (0.003, 0.1, 0.8),
}
# Those chances are less in a single population, and for a shortfall once late deaths are in.
OWN_RARITY, EARLIER_SHORTFALL = 0.25, 0.1
# The chance that a crisis goes on for another year, and the share of a turn that does.
CRISIS_GOES_ON, TURN_GOES_ON = 0.5, 0.8
# As multiples of an event's variance: that of each year's own shape over age in a passing event;
# that by which the years' totals differ, in half of all crises and surges; and that by which
# populations differ in an event that they share.
OWN_SHAPE, VARIATION, UNEVENNESS = 2.5, 0.25, 0.5
# The share of the variance of an event that goes on, or of earlier jumps, that the future gets. At
# this value, a 95% interval holds both an event's passing and its lasting.
UNRESOLVED = 0.3
# An earlier jump changes log deaths by this much, and by so many sds of their usual yearly change.
LEAST_JUMP, LEAST_SURPRISE = 0.2, 6.0
