"""The pooling methods. Each is the function of its name in the module of its name."""

NAMES = (
    "network",  # by default it runs only with more than two treatments, and then comes first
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
)
