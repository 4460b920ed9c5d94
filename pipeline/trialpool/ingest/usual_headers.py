"""What the headers of papers, RevMan and R's packages stand for."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from trialpool.formats.printed import MARKS
from trialpool.measures import all_measures
from trialpool.measures.measure import Measure
from trialpool.text import name_key

ARM_FIGURES = (
    *("n", "events", "exposure", "mean", "sd", "se", "lower", "upper"),
    *("median", "q1", "q3", "min", "max", "interval", "quartiles", "range"),
)
"""The last three hold two figures in a cell."""
_SPELLINGS = {
    "study": "study, study name, study id, studlab, study label, study or subgroup, trial, "
    "trial name, trial id, author year, study author, first author year",
    "author": "author, authors, first author",
    "year": "year, publication year, year publication, year study",
    "arm": "arm, group, treatment arm, treatment group, study arm, arm name, treat, trt, "
    "treatment, intervention",
    "n": "n, total, sample size, samplesize, size, participants, patients, subjects, ni, total n, "
    "n total, randomised, randomized, analysed, analyzed, n randomised, n randomized, n analysed, "
    "n analyzed, total participants, total patients, n patients, n participants",
    "events": "events, event, r, xi, responders, cases, deaths, n events, events n, events total, "
    "n n, r n, event n, deaths n, deaths total, event total",
    "exposure": "exposure, person years, patient years, person time, pyears, pyrs, time at risk",
    "mean": "mean, mi, average",
    "sd": "sd, sdi, std dev, stdev, std, standard deviation",
    "se": "se, sem, sei, sete, std err, stderr, std error, standard error",
    "variance": "variance, var, v, vi",
    "lower": "lower, low, lcl, lci, ll, lb, l, ci lower, lower ci, ci low, low ci, ci l, ci lb, "
    "ci start, conf low, lower confidence, lower cl",
    "upper": "upper, high, ucl, uci, ul, ub, u, ci upper, upper ci, ci high, high ci, ci u, ci ub, "
    "ci end, conf high, upper confidence, upper cl",
    "interval": "ci, confidence interval, interval",
    "ci_level": "ci level, conf level, confidence level, confidence",
    "median": "median, mdn",
    "q1": "q 1, lower quartile, first quartile, p 25",
    "q3": "q 3, upper quartile, third quartile, p 75",
    "quartiles": "iqr, interquartile range, inter quartile range, q 1 q 3, quartiles, iqr width",
    "min": "min, minimum",
    "max": "max, maximum",
    "range": "range, min max",
    "o_minus_e": "o minus e, o e, ome, oe, observed minus expected",
    "measure": "measure, effect measure, sm",
    "estimate": "estimate, yi, te, diff, difference, coef, coefficient, beta, log ratio",
    "effect": "effect, effect size, effect estimate, es, point estimate",
    "ratio": "ratio",
}
_NAMES = {phrase: name for name, own in _SPELLINGS.items() for phrase in own.split(", ")}
_SIDES = {
    **dict.fromkeys(("treatment", "treated", "treat", "trt", "intervention", "int"), "treatment"),
    **dict.fromkeys(("experimental", "exp", "active", "e", "t"), "treatment"),
    **dict.fromkeys(("control", "controls", "ctrl", "ctl", "comparator", "c"), "control"),
    "placebo": "control",
}
_METAFOR = {"n": "n", "m": "mean", "sd": "sd", "x": "events", "t": "exposure"}
_FILLERS = ("of", "the", "in", "no", "number", "limit", "bound", "with")
_OTHER_MEASURES = ("rom", "ratio of means", "nnt", "rrr", "arr", "shr", "cohen s d", "time ratio")


@dataclass(frozen=True)
class Meaning:
    name: str
    side: str = ""
    """treatment, control or an arm's number."""
    beside: str = ""
    """What its cells also hold, as in "mean (SD)"."""
    level: str = ""
    """Of an interval, in per cent."""
    measure: str = ""
    """The effect measure that it names."""

    @property
    def column(self) -> str:
        return f"{self.name}_{self.side}" if self.side else self.name


def words_of(text: str) -> list[str]:
    text = name_key(text).translate(dict.fromkeys(map(ord, MARKS)))
    return [word for word in re.findall(r"[^\W\d_]+|\d+", text) if word not in _FILLERS]


def _spellings(measure: Measure | type[Measure]) -> set[str]:
    return {" ".join(words_of(text)) for text in (measure.words, *measure.abbreviations)}


@cache
def _measures() -> dict[str, bool]:
    """By spelling, whether the measure is a ratio."""
    known = {text: each.ratio for each in all_measures().values() for text in _spellings(each)}
    return {text: "ratio" in text or text in ("rom", "shr") for text in _OTHER_MEASURES} | known


def _measure_in(text: str) -> tuple[str, bool]:
    """The measure that it names, if any, and whether its logarithm is meant."""
    phrase = " ".join(w for w in words_of(text) if w not in ("adjusted", "unadjusted", "crude"))
    bare = re.sub(r"^(log|ln) ?", "", phrase)
    short = re.sub(r"^a(?=or$|hr$)", "", bare)
    name, _, last = short.rpartition(" ")
    if name in _measures() and last in _measures():  # as in "hazard ratio (HR)"
        short = name
    return short if short in _measures() else "", bare != phrase


def is_measure(text: str, measure: Measure | type[Measure]) -> bool | None:
    """Whether the text names this measure; None if it names no known one."""
    found = _measure_in(text)[0]
    return found in _spellings(measure) if found else None


def _plain(words: list[str]) -> Meaning | None:
    phrase = " ".join(words)
    if phrase in _NAMES:
        return Meaning(_NAMES[phrase])
    if re.fullmatch("mean sd (or )?median iqr", phrase):
        return Meaning("mean", beside="sd or quartiles")
    measure, logged = _measure_in(phrase)
    if measure:
        return Meaning(
            "ratio" if _measures()[measure] and not logged else "estimate", measure=measure
        )
    for cut in range(1, len(words)):
        for first, second in ((words[:cut], words[cut:]), (words[cut:], words[:cut])):
            own = _NAMES.get(" ".join(first))
            if own in ("se", "variance", "lower", "upper") and _measure_in(" ".join(second))[0]:
                return Meaning(own)
    for cut in range(len(words) - 1, 0, -1):
        beside = _NAMES.get(" ".join(words[cut:]))
        if beside in ("sd", "se", "interval", "quartiles", "range"):
            first_part = _plain(words[:cut])
            if first_part and first_part.name in ("mean", "median", "ratio", "estimate", "effect"):
                return replace(first_part, beside=beside)
    return None


def _sided(words: list[str], arms: tuple[tuple[str, str], ...]) -> Meaning | None:
    short = [word for word in words if word not in ("group", "arm")]
    sides = [
        *((words_of(label), side) for label, side in arms),
        *(([w], s) for w, s in _SIDES.items()),
    ]
    for own, side in (pair for pair in sides if pair[0]):
        size = len(own)
        if short == own and len(own[0]) > 1:
            return Meaning("arm", side)
        for part, rest in ((short[:size], short[size:]), (short[-size:], short[:-size])):
            if part == own and (found := _plain(rest)) and found.name in ARM_FIGURES:
                return replace(found, side=side)
    if len(words) > 1 and re.fullmatch("[1-9][0-9]?", words[-1]):
        found = Meaning("arm") if words[:-1] == ["t"] else _plain(words[:-1])
        if found and found.name in ("arm", *ARM_FIGURES):
            return replace(found, side=words[-1])
    return None


@lru_cache(maxsize=4096)
def meaning(header: str, arms: tuple[tuple[str, str], ...] = ()) -> Meaning | None:
    """`arms` has the labels that may stand in a header, each with its side."""
    if len(header) > 80:
        return None
    level = re.search(r"(?<![0-9])([89][0-9](?:[.,][0-9]+)?)(?![0-9]) ?%?", header)
    text = header.replace(level[0], " ") if level else header
    words = words_of(text)
    if len(words) > 8:
        return None
    if len(words) == 3 and words[0] in _METAFOR and words[1] in ("1", "2") and words[2] == "i":
        return Meaning(_METAFOR[words[0]], "treatment" if words[1] == "1" else "control")
    found = _plain(words) or _sided(words, arms)
    if found and "%" in text:  # n (%) is a number of events, with its share
        return replace(found, name="events", beside="%") if found.name in ("n", "events") else None
    if found and level:
        has_limits = {found.name, found.beside} & {"lower", "upper", "interval"}
        return replace(found, level=level[1]) if has_limits else None
    return found
