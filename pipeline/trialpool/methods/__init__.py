"""The pooling methods. Each is the function of its name in the module of its name."""

NAMES = (
    "two_stage",
    "one_stage",
    "meta_regression",
    "combined",
    "network",
)
