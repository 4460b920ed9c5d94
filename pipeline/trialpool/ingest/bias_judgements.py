"""The words and symbols in which risk of bias is judged, and the columns that hold them."""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum

from trialpool.core.text import header_key, name_key
from trialpool.formats.cells.compound_figures import without_marks


class Risk(IntEnum):
    """A judgement of bias. Later members outweigh earlier ones in an overall judgement."""

    NOT_APPLICABLE = -1
    LOW = 0
    NO_INFORMATION = 1
    SOME_CONCERNS = 2
    UNDETERMINED = 3
    """The cell was not understood, so it could be anything up to high."""
    HIGH = 4


_WORDINGS = {
    Risk.LOW: "low, l, lr, probably low, definitely low, very low",
    Risk.SOME_CONCERNS: "some concerns, some concern, some, concerns, sc, unclear, uncertain, u, "
    "ur, uc, moderate, mod, medium, m",
    Risk.HIGH: "high, h, hr, probably high, definitely high, very high, serious, critical",
    Risk.NO_INFORMATION: "no information, no info, ni, na, nr, not reported, not assessed, "
    "not available, unknown",
    Risk.NOT_APPLICABLE: "not applicable, n a, not relevant",
}
_WORDS = {text: risk for risk, texts in _WORDINGS.items() for text in texts.split(", ")}
_RISK_OF_BIAS = re.compile(r" (risk( of bias)?|rob|bias)( except for .*)?$| except for .*")
_RAISED = re.compile(r"\b(high|serious|critical|unclear|moderate|some concerns?)\b")
_SYMBOLS = {"+": "+", "⊕": "+", "?": "?", "!": "!"}
_SYMBOLS |= dict.fromkeys("-−–—⊖", "-") | dict.fromkeys("x×✗✘", "x")
_ROBVIS = {
    "+": Risk.LOW,
    "-": Risk.SOME_CONCERNS,
    "x": Risk.HIGH,
    "!": Risk.HIGH,
    "?": Risk.NO_INFORMATION,
}
_REVMAN = {"+": Risk.LOW, "?": Risk.SOME_CONCERNS, "-": Risk.HIGH}
_IN_ANY_TOOL = {"+": Risk.LOW, "?": Risk.SOME_CONCERNS}

_NUMBERED = r"(d|domain)_?([1-9][abs]?|s)|1[ab]"
_NAMES_BIAS = re.compile(rf".*bias.*|.*(?<![a-z])rob(ins)?(?![a-z]).*|domain_.*|{_NUMBERED}")
_NAMES_TOPIC = re.compile(
    rf"(?<![a-z0-9])({_NUMBERED}|domain|overall|others?)(?![a-z0-9])|randomi[sz]|sequence|allocat"
    r"|conceal|blind|mask|deviation|missing|attrition|incomplete|measurement|detection|performance"
    r"|selecti|report|confound|classification|recruitment|carry_?over|contamination|imbalance"
    r"|judge?ment|funding|outcome_assess"
)
_ROB_1 = re.compile(r"sequence|allocation|conceal|blind")
_ASKED_AS_QUESTION = re.compile(r"sequence|conceal|blind|incomplete|selective")
_ANSWERS = ("yes", "no", "y", "n", "adequate", "inadequate")
_SUPPORT = re.compile(
    r"support|comment|reason|justif|rationale|quot[ea]|descri|explan|direction|assessor$|reviewer$"
    r"|(?<![a-z])(notes?|tool|date|version|weight)(?![a-z])"
)
_OTHER_SCALE = re.compile(
    r"quality|certainty|grade|confidence|applicab|dos(e|age)|income|intensity|severity|volume"
    r"|baseline_risk|risk_group|prevalence|resource"
)
"""On these, low and high say nothing of bias, or say the opposite."""
_OVERALL = re.compile(r".*overall.*|risk_of_bias|rob_?[12]?|robins(_[ie])?|bias")
_OF_SOME_DESIGNS = re.compile(
    r"(?<![0-9.])1_?b(?![a-z])|^(d|domain)_?s(?![a-z])|recruit|carry_?over"
)


def symbol_of(cell: str) -> str:
    """Return the symbol that the cell is, in one spelling, or nothing."""
    return _SYMBOLS.get(name_key(cell).strip("()[]' "), "")


def _phrase(text: str) -> Risk | None:
    words = " ".join(re.findall(r"[^\W_]+", text))
    return _WORDS.get(_RISK_OF_BIAS.sub("", words))


def in_words(cell: str) -> Risk | None:
    """Return the judgement that a cell spells, perhaps before a reason as in "Low (sealed)"."""
    text = name_key(without_marks(cell))
    if (risk := _phrase(text)) is not None:
        return risk
    first, *reason = re.split(r"[(:;.,]| [-–—] ", text, maxsplit=1)
    risk = _phrase(first) if len(first) > 2 else None
    # "Low (deaths), high (pain)" is two judgements.
    return None if risk != Risk.HIGH and _RAISED.search("".join(reason)) else risk


def is_judgement(cell: str) -> bool:
    return in_words(cell) is not None or bool(symbol_of(cell))


def is_support(header: str) -> bool:
    """Return True if the header is that of the reasons for judgements, or of notes on them."""
    return bool(_SUPPORT.search(header_key(header).partition(":")[0]))


def is_revman_support(header: str) -> bool:
    """Return True for RevMan's header of the reasons for a judgement."""
    return name_key(header).startswith("domain (support)")


def is_overall(header: str) -> bool:
    """Return True if the header is that of a study's overall judgement."""
    return bool(_OVERALL.fullmatch(header_key(header)))


def is_of_some_designs(header: str) -> bool:
    """Return True for a domain that only cluster or cross-over trials have, such as 1b."""
    return bool(_OF_SOME_DESIGNS.search(header_key(header)))


def _is_other_scale(key: str) -> bool:
    return bool(_OTHER_SCALE.search(key)) and not _NAMES_BIAS.fullmatch(key)


def _is_low_or_high(cell: str) -> bool:
    return in_words(cell) in (Risk.LOW, Risk.HIGH)


def is_domain(header: str, cells: Sequence[str]) -> bool:
    """Return True if the column holds judgements of bias. `cells` are its filled cells.

    Low and high alone may be doses or incomes, so then the header must say what they are.
    """
    key, known = header_key(header), sum(map(is_judgement, cells))
    if not known or _is_other_scale(key):
        return False
    if is_support(header):
        return 2 * sum(map(_is_low_or_high, cells)) > len(cells) == known
    if _NAMES_BIAS.fullmatch(key):
        return True
    if _NAMES_TOPIC.search(key):  # "blinding" may also hold double, open or not reported
        judged = [c for c in cells if in_words(c) not in (Risk.NO_INFORMATION, Risk.NOT_APPLICABLE)]
        return any(map(_is_low_or_high, cells)) or 2 * sum(map(is_judgement, judged)) > len(judged)
    worded = any(re.search("concern|risk of bias|unclear risk", name_key(cell)) for cell in cells)
    return worded and 2 * known > len(cells)


def domains_among(columns: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the headers of the domains of bias, if any column holds judgements.

    A column whose header names bias is then a domain too, even if none of its cells is understood.
    """
    understood = [header for header, cells in columns.items() if is_domain(header, cells)]
    return [
        header
        for header, cells in columns.items()
        if header in understood or (understood and cells and names_bias(header))
    ]


def names_bias(header: str) -> bool:
    """Return True if the header speaks of risk of bias, and is not that of reasons or notes."""
    return bool(_NAMES_BIAS.fullmatch(header_key(header))) and not is_support(header)


def may_be_domain(header: str, cells: Sequence[str], *, beside_symbols: bool = False) -> bool:
    """Return True if a column that is not surely a domain of bias could be one.

    Either its cells read as judgements, or a usual domain is answered with words such as yes.
    """
    key = header_key(header)
    if _is_other_scale(key) or is_support(header):
        return False
    if _ASKED_AS_QUESTION.search(key) and any(name_key(cell) in _ANSWERS for cell in cells):
        return True
    telling = any(map(_is_low_or_high, cells)) or (beside_symbols and any(map(symbol_of, cells)))
    telling = telling or any(len(c) > 2 and in_words(c) == Risk.SOME_CONCERNS for c in cells)
    return telling and 2 * sum(map(is_judgement, cells)) > len(cells)


def _symbols(domains: Mapping[str, Sequence[str]]) -> set[str]:
    return {symbol_of(cell) for cells in domains.values() for cell in cells} - {""}


def symbol_key(domains: Mapping[str, Sequence[str]]) -> dict[str, Risk]:
    """Return the meaning of the symbols that have only one in this table.

    A minus is high in RevMan and in RoB 2's workbook, and some concerns in robvis. An exclamation
    mark is some concerns in that workbook, and critical in robvis. Only robvis has an X.
    """
    symbols = _symbols(domains)
    if {"+", "x"} <= symbols:
        return _ROBVIS
    if symbols == set(_REVMAN) and any(_ROB_1.search(header_key(header)) for header in domains):
        return _REVMAN
    in_prose = any(_is_low_or_high(cell) for cells in domains.values() for cell in cells)
    if in_prose and "+" not in symbols:  # among words, a dash is an empty cell
        return _IN_ANY_TOOL | {"-": Risk.NO_INFORMATION}
    return _IN_ANY_TOOL


def symbols_with_two_readings(domains: Mapping[str, Sequence[str]]) -> set[str]:
    """Return the symbols in this table that could mean either some concerns or a high risk."""
    return (_symbols(domains) & {"-", "!"}) - symbol_key(domains).keys()
