"""The pooling methods. Each is the function of its name in the module of its name."""

NAMES = (
    "two_stage",
    "one_stage",
    "meta_regression",
    "meta_anova",
    "meta_polynomial",
    "adjustment_correction",
    "weighted_equations",
    "combined",
    "marginal_likelihood",
    "sipd",
    "efficient",
    "ipd_selection",
    "network",
)
