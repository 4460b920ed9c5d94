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
ALL = (NO_HETEROGENEITY, COMMON_EFFECT, OWN_BASELINES, FIRTH)
