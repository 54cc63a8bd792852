"""The parts of the model, and the typical size of each, on which its hyperprior is centred.

Sizes are sds of log mortality: of a yearly slope or step, or else of the level.
"""

# What a population does by itself.
OWN = {
    ("level", "common"): 0.2,
    ("level", "smooth"): 0.15,
    ("level", "fine"): 0.03,
    ("drift", "common"): 0.005,
    ("drift", "smooth"): 0.003,
    ("tide", "common"): 0.1,
    ("tide", "smooth"): 0.1,
    ("tide", "young"): 0.1,
    ("wave", "common"): 0.03,
    ("wave", "smooth"): 0.03,
    ("wave", "young"): 0.03,
    ("wave", "child"): 0.03,
    ("wave", "old"): 0.03,
    ("wave", "oldest"): 0.1,
    ("wave", "fine"): 0.03,
    ("walk", "common"): 0.01,
    ("walk", "smooth"): 0.007,
    ("walk", "young"): 0.01,
    ("walk", "fine"): 0.004,
    ("cohort", ""): 0.04,
    ("brief cohort", ""): 0.01,
}
# What all areas do, in both sexes together and in each sex. Only the first has a lasting trend.
SHARED = {
    ("level", "fine"): (0.3, 0.3),
    ("level", "smooth"): (0.5, 0.5),
    ("trend", "fading"): (0.015, 0),
    ("arc", "common"): (0.005, 0.005),
    ("arc", "smooth"): (0.005, 0.005),
    ("drift", "common"): (0.004, 0.004),
    ("drift", "smooth"): (0.003, 0.003),
    ("bend", "common"): (0.003, 0.003),
    ("bend", "smooth"): (0.003, 0.002),
    ("wave", "young"): (0.02, 0.02),
    ("walk", "common"): (0.007, 0.003),
    ("walk", "smooth"): (0.004, 0.003),
    ("walk", "fine"): (0.002, 0.002),
    ("cohort", ""): (0.03, 0.03),
    ("brief cohort", ""): (0.005, 0.005),
}
# What an area does in both sexes, alone and with its neighbours: the size, and how many of the
# leading shapes over age and over time stand for the process.
LOCAL = {
    ("level", "common"): (0.1, 1, 1),
    ("tide", "common"): (0.1, 1, 3),
    ("level", "smooth"): (0.1, 4, 1),
    ("drift", "common"): (0.004, 1, 2),
    ("drift", "smooth"): (0.003, 4, 2),
    ("walk", "common"): (0.007, 1, 10),
    ("tide", "smooth"): (0.1, 3, 3),
}
NEIGHBOUR_RANGE = 50.0
# The effect of a typical change in a covariate: in one area, among neighbours, and everywhere.
COVARIATE = 0.05
SHOCK = 0.015
# Shocks of a year in all areas: how unevenly they hit, and their parts flat and smooth over age.
SHARED_SHOCKS = (0.004, 0.007, 0.007)
CRISIS = 0.3
CELL_NOISE = 0.015

# Sds of log variances: about the sizes above, and of a population about the others.
SPREAD = 2.5
POPULATION_SPREAD = 0.7
COUNTING_SPREAD = 0.2
# A soft limit on the sds of a population's trends and waves, as a multiple of the others'.
MOST_RESTLESS = 3.0
# The sd of the log variances about those learned, in posterior draws.
DOUBT = 0.2
# A change in the slope of all areas, that the past gave no sign of. It only widens intervals.
SURPRISE = 0.004
SHOCK_DEGREES_OF_FREEDOM = 4.0
