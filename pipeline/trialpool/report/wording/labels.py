"""Names of the config and of the result tables, in words."""

import re
from collections.abc import Mapping

from trialpool.estimates.terms import Kind, Term
from trialpool.methods import WORDS

_TERMS = {
    Kind.TREATMENT: "treatment effect",
    Kind.RANDOMISED: "treatment effect in everyone randomised",
    Kind.WITHIN_TRIALS: "treatment effect within studies",
    Kind.WITHIN: "interaction within studies",
    Kind.ROWS_ONLY: "interaction from the IPD alone",
    Kind.JOINT_TEST: "joint test of interaction",
    Kind.NON_LINEARITY: "test of non-linearity",
    Kind.ACROSS: "association across studies",
    Kind.ECOLOGICAL_BIAS: "ecological bias",
    Kind.AMALGAMATED: "interaction within and across studies",
    Kind.INTERCEPT: "effect where all moderators are zero",
    Kind.INCONSISTENCY: "test of inconsistency",
}
_COLUMNS = {
    "permutation_p": "permutation p-value",
    "baseline_variance": "variance of the baselines",
    "tau2_log_odds_ratio": "τ² of the log odds ratio",
    "borrowed": "share of precision borrowed",
    "rhat": "convergence (R-hat)",
    "effective_size": "effective sample size",
    "p_score_lower_is_better": "P-score, if lower is better",
    "p_score_higher_is_better": "P-score, if higher is better",
    "tau2": "τ²",
    "se": "standard error",
}
_IMPUTATIONS = {"none": "complete cases", "forest": "random-forest imputation"}


def spoken(name: str) -> str:
    return name.replace("_", " ")


def capital(text: str) -> str:
    """Unless its first word has capitals of its own, as eGFR has, or is a symbol."""
    first = text.partition(" ")[0]
    plain = first[:1].isascii() and first.partition("-")[0].islower() and first != "p"
    return text[:1].upper() + text[1:] if plain and not first.startswith("p-") else text


def column_words(name: str) -> str:
    return _COLUMNS.get(name, spoken(name))


def method_words(label: str, method: str, imputation: str | None = None) -> str:
    """`imputation` is given if several are compared."""
    parts = [WORDS[method], *([] if label == method else [spoken(label)])]
    if imputation is not None:
        parts.append(_IMPUTATIONS.get(imputation, f"{imputation} imputation"))
    return ", ".join(parts)


def term_words(term: Term, labels: Mapping[str, str] | None = None) -> str:
    if term.kind == Kind.COMPARISON:
        return str(term)
    name = (labels or {}).get(term.variable) or _TERMS.get(term.kind) or spoken(term.variable)
    if term.kind == Kind.LOOP or not name:
        return spoken(term)
    return f"{name}: {term.level}" if term.level else name


def with_labels(condition: str, labels: Mapping[str, str]) -> str:
    """A formula with its variables in words. What is in quotes is a value."""
    return re.sub(
        r"""(["']).*?\1|`(.*?)`|\w+""", lambda m: labels.get(m[2] or m[0], m[0]), condition
    )
