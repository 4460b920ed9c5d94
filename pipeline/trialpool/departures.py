"""The ways in which the data can force a simpler model than was asked for.

A result carries these words, and the report's methods paragraph repeats them.
"""

NO_HETEROGENEITY = (
    "There are too few studies to estimate heterogeneity, so the interval is normal and allows "
    "for none."
)
COMMON_EFFECT = "There are too few studies for a random effect, so it was taken as common."
OWN_BASELINES = "Baselines cannot be compared among fewer than two studies: each has its own."
FIRTH = (
    "The likelihood has no finite maximum (separation, or a monotone likelihood), so Firth's "
    "penalty was used."
)
COMMON_INTERACTION = (
    "Fewer than two studies measured the interaction, so its interval allows for no heterogeneity."
)
NO_RANDOM_FIT = (
    "The random-effects likelihood has no finite maximum, so effects were taken as common."
)
CONDITIONAL = (
    "The studies are too small for an intercept each, so the likelihood is conditional on each "
    "one's number of events."
)
ALL = (
    NO_HETEROGENEITY,
    COMMON_EFFECT,
    COMMON_INTERACTION,
    NO_RANDOM_FIT,
    OWN_BASELINES,
    CONDITIONAL,
    FIRTH,
)
