"""Which forest plots an analysis gets, and what stands on their lines."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from trialpool.diagnostics.description import Description, StudyLine
from trialpool.diagnostics.own_fits import OwnFits
from trialpool.report.forest_drawing import Forest, Line
from trialpool.report.wording import Scale, heterogeneity
from trialpool.results.result import Z95, Estimate, Result
from trialpool.results.terms import (
    ECOLOGICAL_BIAS,
    EFFECTS,
    INTERACTIONS,
    INTERCEPT,
    TREATMENT,
    WITHIN,
    Kind,
)

_MOST_STUDIES = 200
_MOST_WEIGHTS = 4
_MOST_PLOTS = 12
_HEADING_WIDTH = 20
Own = Mapping[str, tuple[float, float]]
"""Each study's estimate and standard error."""


def pooled_line(label: str, found: Estimate) -> Line:
    return Line(label, "pooled", found.estimate, found.lower, found.upper)


def count_text(events: int | None, among: float | None) -> str:
    """`among` is the people, or their exposure."""
    if not among:
        return ""
    size = f"{among:,.0f}" if among >= 100 else f"{among:.3g}"
    return size if events is None else f"{events:,}/{size}"


class Forests:
    def __init__(self, description: Description, benefit: str | None) -> None:
        self.description = description
        self.benefit = benefit if description.measure.follows_outcome else None
        self.scale = Scale(description.measure)
        words = textwrap.fill(self.scale.measure.words.capitalize(), _HEADING_WIDTH)
        self.heading = (
            f"{words}\n(95% interval)" if "\n" not in words else f"{words} (95% interval)"
        )
        change = "Ratio of ratios" if self.scale.measure.ratio else "Change in difference"
        self.interaction_heading = f"{change}\n(95% interval)"

    def sides(self, active: str | None = None, reference: str | None = None) -> tuple[str, str]:
        active, reference = (
            active or self.description.active_name,
            reference or self.description.reference_name,
        )
        if self.benefit is None:
            return f"Lower with {active}", f"Higher with {active}"
        first, second = (active, reference) if self.benefit == "lower" else (reference, active)
        return f"Favours {first}", f"Favours {second}"

    def _study(
        self, study: StudyLine, own: Own, terms: Sequence[Estimate], counts: list[str]
    ) -> Line:
        estimate, se = own.get(study.name, (math.nan, math.nan))
        weights = [term.weights.get(study.name) for term in terms]
        return Line(
            study.name,
            "rows" if study.source == "participants" else "summary",
            estimate,
            estimate - Z95 * se,
            estimate + Z95 * se,
            counts[::-1],
            ["" if weight is None else f"{weight:.1f}" for weight in weights],
            weights[0] or 0,
        )

    def _forest(
        self,
        title: str,
        own: Own,
        terms: Sequence[Estimate],
        pooled: Sequence[Estimate],
        fits: OwnFits | None = None,
    ) -> Forest:
        """`terms` get a column of weights, and the `pooled` ones a diamond."""
        description, lines = self.description, []
        weighted = [s for s in description.studies if any(s.name in t.weights for t in terms)]
        known = {n: arms for n, arms in fits.counts.items() if any(map(any, arms))} if fits else {}
        counts = {name: [count_text(*arm) for arm in arms] for name, arms in known.items()}
        caption = "Squares are participant data and circles summaries; both grow with weight."
        if len(weighted) > _MOST_STUDIES:
            weighted = sorted(weighted, key=lambda s: -terms[0].weights.get(s.name, 0))[
                :_MOST_STUDIES
            ]
            caption += f" Only the {_MOST_STUDIES} heaviest studies are shown."
        groups = {
            heading: [s for s in weighted if (s.source == "participants") == has_rows]
            for heading, has_rows in (("Participant data", True), ("Summaries", False))
        }
        for heading, group in groups.items():
            if all(groups.values()):
                lines.append(Line(heading, "heading"))
            lines += [self._study(study, own, terms, counts.get(study.name, [])) for study in group]
        for found in pooled:
            lines.append(pooled_line("Pooled" if len(pooled) == 1 else found.term, found))
            if not math.isnan(found.prediction_lower):
                ends = found.prediction_lower, found.prediction_upper
                lines.append(Line("Prediction interval", "prediction", found.estimate, *ends))
        unit = (
            f"events/{'exposure' if description.measure.family.rates else 'n'}"
            if any(arm[0] is not None for arms in known.values() for arm in arms)
            else "n"
        )
        arms = [f"{arm}\n{unit}" for arm in (description.active_name, description.reference_name)]
        right = ["Weight %" if terms == pooled[:1] else f"Weight %\n{t.term}" for t in terms]
        return Forest(
            title,
            caption,
            self.scale,
            lines,
            ["Study", *arms] if counts else ["Study"],
            [self.heading, *right],
            footnote=heterogeneity(pooled[0]) if pooled else "",
        )

    def _of_network(self, result: Result, terms: list[Estimate]) -> Iterator[Forest]:
        compared = [term for term in terms if term.term.kind == Kind.COMPARISON]
        against = [t for t in compared if self.description.is_against_reference(t.term)]
        lines = [pooled_line(term.term, term) for term in compared[:_MOST_STUDIES]]
        sides = self.sides("the first", "the second")
        yield Forest(
            "All comparisons", "", self.scale, lines, ["Comparison"], [self.heading], sides
        )
        for term in (against or compared)[:_MOST_PLOTS]:
            forest = self._forest(term.term, result.direct.get(term.term, {}), [term], [term])
            forest.caption += " A study with no mark gives indirect evidence."
            forest.sides = self.sides(*term.term.comparison)
            yield forest
        if loops := [term for term in terms if term not in compared][:_MOST_STUDIES]:
            lines = []
            for term in loops:
                heavy = sorted(term.weights.items(), key=lambda pair: -pair[1])
                shares = ", ".join(f"{study}: {w:.1f}%" for study, w in heavy[:8] if w >= 0.05)
                lines += [pooled_line(term.term, term), Line(f"Most weight in {shares}", "remark")]
            yield Forest(
                "Inconsistency", "", self.scale, lines, ["Term"], [self.interaction_heading]
            )

    def of_method(self, result: Result, fits: OwnFits) -> Iterator[Forest]:
        terms = [found for found in result.estimates if found.given and found.weights]
        if result.direct and any(term.term.kind == Kind.COMPARISON for term in terms):
            yield from self._of_network(result, terms)
            return
        named = {found.term for found in terms}
        crossed = [t for t in terms if t.term.kind in INTERACTIONS and INTERCEPT not in named]
        plain = [term for term in terms if term not in crossed]
        for start in range(0, min(len(plain), _MOST_WEIGHTS * _MOST_PLOTS), _MOST_WEIGHTS):
            shown = plain[start : start + _MOST_WEIGHTS]
            pooled = [term for term in shown if term.term == TREATMENT]
            title = "Treatment effect" if pooled else "Study effects and weights"
            own = result.direct.get(TREATMENT, fits.points[TREATMENT])
            forest = self._forest(title, own, shown, pooled, None if start else fits)
            forest.sides = self.sides()
            if len(shown) > len(pooled):
                forest.caption += (
                    " Marks are each study's treatment effect, whatever the term of the weights."
                )
                if self.description.imputation:
                    forest.caption += " Imputed values count in a weight as observed ones do."
            yield forest
        if crossed:
            title = f"Interaction with {self.description.modifier}"
            forest = self._forest(title, fits.points[WITHIN], crossed, crossed)
            forest.caption += (
                f" The change in the {self.scale.measure.words} {self.description.modifier_step}."
            )
            forest.right[0] = self.interaction_heading
            yield forest

    def side_by_side(self, results: Mapping[str, Result]) -> Iterator[Forest]:
        treatment, interaction = [], []
        for label, result in results.items():
            for found in filter(lambda found: found.given, result.estimates):
                versus = self.description.is_against_reference(found.term)
                if found.term == TREATMENT:
                    treatment.append(pooled_line(label, found))
                elif found.term.kind in EFFECTS or versus:
                    treatment.append(pooled_line(f"{label}: {found.term}", found))
                elif found.term.kind in INTERACTIONS and found.term != ECOLOGICAL_BIAS:
                    interaction.append(pooled_line(f"{label}: {found.term}", found))
        if len(treatment) > 1:
            title = "Treatment effect by method"
            yield Forest(title, "", self.scale, treatment, ["Method"], [self.heading], self.sides())
        if len(interaction) > 1:
            caption = (
                f"The change in the {self.scale.measure.words} {self.description.modifier_step}. "
                "Only a "
                "within-study term says which people benefit; across studies it is open to bias."
            )
            right = [self.interaction_heading]
            yield Forest(
                "Interaction by method", caption, self.scale, interaction, ["Method"], right
            )

    def omissions(self, found: Mapping[str, Estimate], whole: Estimate) -> Forest:
        kinds = {study.name: study.source for study in self.description.studies}
        lines = [
            Line(
                name,
                "rows" if kinds[name] == "participants" else "summary",
                e.estimate,
                e.lower,
                e.upper,
            )
            for name, e in list(found.items())[:_MOST_STUDIES]
        ]
        lines.append(pooled_line("None left out", whole))
        return Forest(
            "Leave-one-out", "", self.scale, lines, ["Left out"], [self.heading], self.sides()
        )
