"""The risk-of-bias judgements among the study details."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

from trialpool.text import header_key


class Risk(IntEnum):
    LOW = 0
    NO_INFORMATION = 1
    SOME_CONCERNS = 2
    HIGH = 3


_JUDGEMENTS = {
    **dict.fromkeys(("low", "l", "+"), Risk.LOW),
    **dict.fromkeys(("some_concerns", "some_concern", "some", "unclear"), Risk.SOME_CONCERNS),
    **dict.fromkeys(("moderate", "medium", "u", "?"), Risk.SOME_CONCERNS),
    **dict.fromkeys(("high", "serious", "critical", "very_high", "h", "_"), Risk.HIGH),
    **dict.fromkeys(("no_information", "ni", "na", "n/a", "not_applicable"), Risk.NO_INFORMATION),
}
_DOMAIN = re.compile(
    r"bias|(?<![a-z])(rob|d\d|domain|overall)(?![a-z])|randomi[sz]|sequence|allocation|conceal"
    r"|blind|masking|deviation|missing|attrition|incomplete|measurement|detection|performance"
    r"|selecti|report"
)
_OVERALL = re.compile(r".*overall.*|risk_of_bias|rob_?2?|bias")


def _judgement(value: float | str) -> Risk | None:
    return _JUDGEMENTS.get(re.sub(r"_risk(_of_bias)?$", "", header_key(str(value))))


def _is_domain(header: str, values: list[float | str]) -> bool:
    """Low and high alone may be doses or incomes, so then the header must say what they are."""
    known = [value for value in values if _judgement(value) is not None]
    if _DOMAIN.search(header_key(header)):
        return 2 * len(known) > len(values)
    return len(known) == len(values) and any("concern" in str(v).lower() for v in values)


@dataclass(frozen=True)
class RiskOfBias:
    domains: dict[str, dict[str, Risk]]
    """By header and study, any overall judgement last."""
    middle: str
    """The file's own word for what is neither low nor high."""
    unknown: list[str]
    """Cells that are no judgement, and were taken as no information."""

    def of(self, domain: str, study: str) -> Risk:
        return self.domains[domain].get(study, Risk.NO_INFORMATION)

    @property
    def has_overall(self) -> bool:
        return bool(_OVERALL.fullmatch(header_key(list(self.domains)[-1])))

    def overall(self, study: str) -> Risk:
        """As it is given, or else that of the study's worst domain."""
        domains = list(self.domains)[-1:] if self.has_overall else self.domains
        return max(self.of(domain, study) for domain in domains)

    def shares(self, weights: Mapping[str, float]) -> dict[Risk, tuple[int, float]]:
        """For each overall judgement, the number of these studies and their share of the weight."""
        found: dict[Risk, list[float]] = {}
        for study, weight in weights.items():
            found.setdefault(self.overall(study), []).append(weight)
        total = sum(weights.values())
        return {risk: (len(own), sum(own) / total) for risk, own in sorted(found.items())}


def risk_of_bias(details: Mapping[str, Mapping[str, float | str]]) -> RiskOfBias | None:
    columns: dict[str, dict[str, float | str]] = {}
    for study, own in details.items():
        for header, value in own.items():
            columns.setdefault(header, {})[study] = value
    headers = [header for header, own in columns.items() if _is_domain(header, [*own.values()])]
    if not headers:
        return None
    headers.sort(key=lambda header: bool(_OVERALL.fullmatch(header_key(header))))
    cells = [str(value) for header in headers for value in columns[header].values()]
    words = (word for word in ("unclear", "moderate") if word in " ".join(cells).lower())
    domains = {
        header: {s: risk for s, v in columns[header].items() if (risk := _judgement(v)) is not None}
        for header in headers
    }
    unknown = sorted({cell for cell in cells if _judgement(cell) is None})
    return RiskOfBias(domains, next(words, "some concerns"), unknown)
