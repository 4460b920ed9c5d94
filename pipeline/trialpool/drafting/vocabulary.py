"""What trialists call their columns and values. In each list the likelier come first."""

import re
from collections.abc import Sequence

STUDY = ("study", "studyid", "trial", "trialid", "project", "protocol")
CENTRE = ("centre", "center", "clinic", "site", "siteid", "hospital", "country")
CLUSTER = ("cluster", "practice", "school", "village", "ward", "household")
ARM = (
    *("arm", "armcd", "trt*", "treat*", "tment", "rx*", "alloc*", "rand*", "intervention", "tx"),
    *("group", "grp", "gruppe", "groupe", "grupo", "behandlung", "traitement", "drug", "therapy"),
    *("assign*", "condition", "regimen", "active", "placebo", "control"),
)
SURE_CONTROL = ("placebo*", "pbo", "control*", "ctrl", "ctl", "kontrol*", "contrôle", "sham")
"""A column with such a value may be the arm, whatever its name."""
CONTROL = (
    *SURE_CONTROL,
    "plac",
    *("usual", "tau", "standard", "soc", "comparator", "reference", "none", "no", "untreated"),
    *("waiting", "waitlist", "observation", "conventional"),
)
TIME = (
    *("futime", "time", "survtime", "stime", "tte", "followup", "follow", "fu", "fup", "days"),
    *("months", "years", "weeks", "surv", "survival", "os", "pfs", "dfs"),
)
START = ("rand*", "entry", "start", "enrol*", "inclusion")
END = ("exit", "end", "last", "stop")
CENSORED = ("cnsr", "censored", "alive", "survived")
"""Flags whose 1 is no event."""
EVENT = (
    *("event", "events", "died", "death", "dead", "status", "failed", "failure", "mortality"),
    *CENSORED,
    *("cens*", "survind", "relapse*", "recur*", "progress*"),
)
OUTCOME = (
    *("primary", "outcome", "endpoint", "y", "response", "responder", "remission", "success"),
    *("cured", "change", "chg", "aval", "final", "post"),
)
MAYBE_OUTCOME = ("score", "result")
NO_GROUPING = (*TIME, *EVENT, *OUTCOME, "day", "week", "visit", "date", "drug", "arm", "group")
"""As in "study day", which names no study."""
EXPOSURE = ("exposure", "pyears", "pyrs", "person")
BASELINE = (
    *("age", "sex", "gender", "male", "female", "race", "bmi", "baseline", "base", "bl", "pre"),
    *("prior", "previous", "history", "smok*", "marital", "ecog", "performance", "education"),
)
PERSONAL = (
    *("id", "pid", "ptno", "patid", "patno", "patientid", "usubjid", "subjid", "subject", "who"),
    *("name", "surname", "initials", "nhs", "mrn", "dob", "zip", "postcode", "phone"),
)
HAPPENED = ("dead", "died", "death", "deceased", "event", "fail*", "relapse*", "yes")
NOT_HAPPENED = ("no", "non", "not", "none", "alive", "living", "censor*")
HEADERS = (
    *(word for word in (*STUDY, *CENTRE, *TIME) if word.isalpha()),
    *("id", "arm", "group", "trt", "age", "sex", "outcome", "status", "score"),
    *("author", "events", "mean", "sd", "se", "estimate"),
)
"""They tell a header from the title above it."""


def words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def rank(text: str, usual: Sequence[str]) -> tuple[int, int] | None:
    """The place of the first usual word in the text, then its length. A star is any ending."""
    own = words(text)
    for place, word in enumerate(usual):
        if any(w.startswith(word[:-1]) if word.endswith("*") else w == word for w in own):
            return place, len(own)
    return None


def has(text: str, usual: Sequence[str]) -> bool:
    return rank(text, usual) is not None
