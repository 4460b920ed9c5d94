"""One study's treatment effect among all who were randomised, outcome or not.

The effect may change with each covariate, and is read at everyone's mean of it. That is right if
outcomes are missing at random given the arm and the covariates.
"""

from dataclasses import replace

import numpy as np

from trialpool.departures import FIRTH
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study, expand
from trialpool.fitting.regression import Regression, effective_size, fit_columns
from trialpool.models.algebra import independent_columns

RANDOMISED = "treatment (all randomised)"
_PER_COEFFICIENT = 4
"""The fewest people, or events, for each coefficient of a model with interactions."""


def has_lost_outcomes(evidence: Evidence) -> bool:
    """Whether some participants lack an outcome, and covariates say who they were."""
    return bool(evidence.variables) and any(s.rows and s.lost for s in evidence.comparable)


def for_all_randomised(evidence: Evidence, study: Study, completers: Regression) -> Regression:
    """`study` has complete covariates, and `completers` is its fit without interactions."""
    rows = study.rows
    assert rows is not None
    names = [term for variable in evidence.variables for term in variable.terms]
    columns = dict(zip(names, expand(rows.values, evidence.variables).T, strict=True))
    gaps = [columns[t] - study.randomised_mean(t, columns[t]) for t in completers.terms]
    width = completers.design.shape[1]
    size = effective_size(evidence.outcome, rows.outcome.sum(), len(rows))
    if not gaps or size < _PER_COEFFICIENT * (width + len(gaps)):
        note = "It is too small for a model with interactions, so its completers' effect stands."
        return replace(completers, notes=(*completers.notes, note))
    design = np.column_stack([completers.design, *(rows.arm * gap for gap in gaps)])
    at_risk = slice(None) if rows.time is None else rows.time >= rows.time[rows.outcome > 0].min()
    keep = independent_columns(np.column_stack([np.ones(len(rows)), design])[at_risk])[1:]
    design = design[:, keep] - design[:, keep].mean(axis=0)
    coefficients, covariance, firth = fit_columns(evidence.outcome, rows, design)
    # The means at which it is read are estimates too.
    effects = coefficients[width:] @ np.array(gaps)[keep[width:]]
    covariance[0, 0] += effects.var() / (len(rows) + study.lost)
    notes = tuple(dict.fromkeys([*completers.notes, FIRTH])) if firth else completers.notes
    return replace(completers, coefficients=coefficients, covariance=covariance, notes=notes)
