"""Put the outcomes' sections in the reader's order, for the page, manuscript and terminal."""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources

import yaml

from trialpool.core.text import file_stem, plain_name, slug
from trialpool.estimates.prose import sources_of
from trialpool.report.methods_section import methods_section
from trialpool.report.parts import OutcomeSection, Part, Picture, Topic
from trialpool.report.sections.modifiers import how_to_read
from trialpool.report.wording.labels import capital
from trialpool.report.wording.warnings import Warnings, rank_warnings


@dataclass
class ReportedAnalysis:
    """All that the report shows of one analysis."""

    title: str
    sections: list[OutcomeSection] = field(default_factory=list)
    """A section for each outcome, and any section that the outcomes share."""
    warnings: Warnings = field(default_factory=Warnings)

    @property
    def outcomes(self) -> list[OutcomeSection]:
        """Return the sections that describe a single outcome."""
        return [section for section in self.sections if not section.shared]

    @property
    def comparison(self) -> str:
        """Return the arms compared, in words, or an empty string if the outcomes differ in them."""
        comparisons = {section.comparison for section in self.outcomes if section.comparison}
        return comparisons.pop() if len(comparisons) == 1 else ""

    def name_of(self, section: OutcomeSection) -> str:
        """Return the outcome's label, or the analysis's title if the outcome has none."""
        return capital(section.about.label or self.title)


@dataclass
class PartGroup:
    """Parts under one heading, which is empty where the report has one outcome."""

    heading: str
    parts: list[Part]
    secondary: bool = False
    """Whether the parts describe an outcome other than the first."""


def _name_figures(section: OutcomeSection) -> None:
    """Name each figure's file by its title, so that no name depends on the other figures."""
    about, seen = section.about, Counter[str]()
    stem = file_stem(about.analysis, "" if section.shared else about.outcome)
    for picture in (picture for part in section.parts for picture in part.pictures):
        words = f"{picture.owner} {picture.title}".strip()
        is_readable = words.isascii() and len(words) <= 40
        name = plain_name(words) if is_readable else slug(words).lstrip("_")
        seen[name] += 1
        picture.file = f"{stem}-{name}" + (f"_{seen[name]}" if seen[name] > 1 else "")


def _has_content(part: Part) -> bool:
    """Return True if the part is worth showing. Text alone is not, if folded or in the appendix."""
    has_main_text = bool(part.text) and part.topic != Topic.APPENDIX and not part.folded
    return bool(part.listings or part.pictures or part.notes or has_main_text)


def _merge_sections(pieces: Iterable[OutcomeSection]) -> list[OutcomeSection]:
    """Join the sections of each outcome, name their figures, and drop what is empty."""
    sections: dict[tuple[str, str, bool], OutcomeSection] = {}
    for piece in pieces:
        key = piece.about.analysis, piece.about.outcome, piece.shared
        if (section := sections.setdefault(key, piece)) is not piece:
            section.parts += piece.parts
            section.warnings += piece.warnings
            section.libraries += piece.libraries
            for name, rows in piece.tables.items():
                section.tables.setdefault(name, []).extend(rows)
    for section in sections.values():
        _name_figures(section)
        for part in section.parts:
            part.listings = [listing for listing in part.listings if listing.rows]
            part.text = list(filter(None, part.text))
        section.parts = list(filter(_has_content, section.parts))
    return list(sections.values())


class Report:
    """The whole report, with its sections merged by outcome and grouped by analysis."""

    def __init__(self, pieces: Iterable[OutcomeSection]) -> None:
        self.sections = _merge_sections(pieces)
        analyses: dict[str, ReportedAnalysis] = {}
        for section in self.sections:
            about = section.about
            analyses.setdefault(about.analysis, ReportedAnalysis(about.title)).sections.append(
                section
            )
        self.analyses = list(analyses.values())
        for analysis in self.analyses:
            analysis.warnings = rank_warnings(analysis.sections)

    @property
    def pictures(self) -> list[Picture]:
        return [p for section in self.sections for part in section.parts for p in part.pictures]

    def _heading(self, analysis: ReportedAnalysis, section: OutcomeSection | None = None) -> str:
        """Return a heading that names the analysis and the outcome, where there are several."""
        several = sum(bool(other.outcomes) for other in self.analyses) > 1
        names = [analysis.title] if several and analysis.outcomes else []
        if section and not section.shared and analysis.outcomes[1:]:
            names.append(section.about.label)
        return capital(": ".join(names))

    def _groups(self, topic: Topic) -> Iterator[PartGroup]:
        if topic == Topic.METHODS:
            yield PartGroup("", list(methods_section(self.sections)))
            return
        for analysis in self.analyses:
            analysis_heading, warnings = self._heading(analysis), analysis.warnings
            notes = {Topic.CERTAINTY: warnings.cautions, Topic.APPENDIX: warnings.others}.get(topic)
            shared = [p for s in analysis.sections if s.shared for p in s.parts if p.topic == topic]
            if notes:
                heading = (
                    "Points to keep in mind" if topic == Topic.CERTAINTY else "Further warnings"
                )
                shared.append(Part(heading, notes=notes, topic=topic))
            if topic == Topic.SUBGROUPS and (
                tested := sum(s.interactions for s in analysis.outcomes)
            ):
                shared.append(how_to_read(tested, len(analysis.outcomes)))
            yield PartGroup(analysis_heading, shared)
            for section in analysis.outcomes:
                parts = [part for part in section.parts if part.topic == topic]
                yield PartGroup(
                    self._heading(analysis, section), parts, section is not analysis.outcomes[0]
                )

    def groups(self, topic: Topic) -> list[PartGroup]:
        """Return the parts on one topic, grouped under the headings of analyses and outcomes."""
        merged: list[PartGroup] = []
        for group in (group for group in self._groups(topic) if group.parts):
            if merged and merged[-1].heading == group.heading:
                # A lone outcome's parts go first, unless the shared ones introduce the studies.
                outcome_first = topic != Topic.DATA
                merged[-1].parts = (
                    group.parts + merged[-1].parts
                    if outcome_first
                    else merged[-1].parts + group.parts
                )
            else:
                merged.append(group)
        return merged


@functools.cache
def known_references() -> Mapping[str, str]:
    """Return each full reference, keyed by the words that cite it, such as "Rubin 1987"."""
    file = resources.files(__package__).joinpath("references.yaml")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # the one in C is ten times as fast
    return dict(yaml.load(file.read_bytes(), loader))


def references(parts: Sequence[Part], *further: str) -> list[str]:
    """Return the references that these parts, and any further texts, cite."""
    texts = list(further)
    for part in parts:
        texts += [*part.text, *(listing.caption for listing in part.listings)]
        texts += [picture.caption for picture in part.pictures]
    known = known_references()
    return [known[key] for key in sorted({key for text in texts for key in sources_of(text)})]


def summary_text(report: Report) -> str:
    """Return the summary for the terminal, with a line for each finding and each alarm."""
    blocks = []
    for analysis in report.analyses:
        lines = []
        for section in analysis.outcomes:
            for finding in section.findings:
                name = ", ".join(filter(None, [analysis.name_of(section), finding.comparison]))
                effects = (cell for cell in (finding.relative, finding.absolute) if len(cell) > 1)
                figures = [f"{cell[0]} ({cell[1]})" for cell in effects if cell[0] != "–"]
                figures += [", ".join(finding.evidence)] if finding.evidence else []
                lines.append(f"{name}: {'; '.join(figures) or finding.sentence}")
                lines += [f"  {finding.sentence}"] if figures and not finding.comparison else []
            lines += [f"  {remark}" for remark in section.remarks]
        lines += [f"Warning: {text}" for text in analysis.warnings.alarms]
        if lines:
            heading = [f"{capital(analysis.title)}"] if report.analyses[1:] else []
            blocks.append("\n".join(" ".join(line.split("\n")) for line in [*heading, *lines]))
    return "\n\n".join(blocks) + "\n"
