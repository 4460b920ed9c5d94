"""The sections in the reader's order, for the page, the manuscript and the terminal."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib import resources

import yaml

from trialpool.core.text import file_stem, listed, plain_name, slug
from trialpool.estimates.prose import Prose, join_sentences, sources_of
from trialpool.report.parts import OutcomeSection, Part, Picture, Topic
from trialpool.report.sections.modifiers import how_to_read
from trialpool.report.wording.labels import capital
from trialpool.report.wording.warnings import Warnings, sorted_out
from trialpool.report.writers.prisma import ITEMS


@dataclass
class ReportedAnalysis:
    title: str
    sections: list[OutcomeSection] = field(default_factory=list)
    """One for each outcome, and any that they share."""
    warnings: Warnings = field(default_factory=Warnings)

    @property
    def outcomes(self) -> list[OutcomeSection]:
        return [section for section in self.sections if not section.shared]

    @property
    def comparison(self) -> str:
        """The arms, if all outcomes compare the same."""
        found = {section.comparison for section in self.outcomes if section.comparison}
        return found.pop() if len(found) == 1 else ""

    def name_of(self, section: OutcomeSection) -> str:
        return capital(section.about.label or self.title)


@dataclass
class PartGroup:
    """Parts under one heading, which is empty where the report has one outcome."""

    heading: str
    parts: list[Part]
    secondary: bool = False
    """Whether it is of an outcome after the first."""


def _name_figures(section: OutcomeSection) -> None:
    """By title, so that no name depends on which other figures there are."""
    about, seen = section.about, Counter[str]()
    stem = file_stem(about.analysis, "" if section.shared else about.outcome)
    for picture in (picture for part in section.parts for picture in part.pictures):
        words = f"{picture.owner} {picture.title}".strip()
        told = words.isascii() and len(words) <= 40
        name = plain_name(words) if told else slug(words).lstrip("_")
        seen[name] += 1
        picture.file = f"{stem}-{name}" + (f"_{seen[name]}" if seen[name] > 1 else "")


def _has_content(part: Part) -> bool:
    speaks = bool(part.text) and part.topic != Topic.APPENDIX and not part.folded
    return bool(part.listings or part.pictures or part.notes or speaks)


def _merged(pieces: Iterable[OutcomeSection]) -> list[OutcomeSection]:
    sections: dict[tuple[str, str, bool], OutcomeSection] = {}
    for piece in pieces:
        key = piece.about.analysis, piece.about.outcome, piece.shared
        if (section := sections.setdefault(key, piece)) is not piece:
            section.parts += piece.parts
            section.concerns += piece.concerns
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


def _only_for(outcomes: str, text: Prose) -> Prose:
    return Prose("For {}, {}", outcomes, text.restored(text[0].lower() + text[1:], vars(text)))


def _methods(analysis: ReportedAnalysis) -> Iterator[Part]:
    """What holds for every outcome is said once."""
    users: dict[str, dict[str, list[str]]] = {}
    first: dict[str, Part] = {}
    everyone = [section.about.label for section in analysis.outcomes]
    for section in analysis.sections:
        for part in (part for part in section.parts if part.topic == Topic.METHODS):
            first.setdefault(part.heading, part)
            for text in part.text:
                own = users.setdefault(part.heading, {}).setdefault(text, [])
                own += (
                    everyone if section.shared or part.prisma == ("13",) else [section.about.label]
                )
    for heading, texts in sorted(
        users.items(), key=lambda pair: list(ITEMS).index(first[pair[0]].prisma[0])
    ):
        paragraphs: dict[str, list[str]] = {}
        for text, names in texts.items():
            whose = "" if set(names) == set(everyone) else listed(dict.fromkeys(names), 20)
            paragraphs.setdefault(whose, []).append(text)
        ordered = sorted(paragraphs.items(), key=lambda pair: bool(pair[0]))
        text_ = [
            _only_for(w, join_sentences(*own)) if w else join_sentences(*own) for w, own in ordered
        ]
        yield replace(first[heading], text=list(text_))


class Report:
    def __init__(self, pieces: Iterable[OutcomeSection]) -> None:
        self.sections = _merged(pieces)
        analyses: dict[str, ReportedAnalysis] = {}
        for section in self.sections:
            about = section.about
            analyses.setdefault(about.analysis, ReportedAnalysis(about.title)).sections.append(
                section
            )
        self.analyses = list(analyses.values())
        for analysis in self.analyses:
            analysis.warnings = sorted_out(analysis.sections)

    @property
    def pictures(self) -> list[Picture]:
        return [p for section in self.sections for part in section.parts for p in part.pictures]

    def _heading(self, analysis: ReportedAnalysis, section: OutcomeSection | None = None) -> str:
        several = sum(bool(each.outcomes) for each in self.analyses) > 1
        names = [analysis.title] if several and analysis.outcomes else []
        if section and not section.shared and analysis.outcomes[1:]:
            names.append(section.about.label)
        return capital(": ".join(names))

    def _groups(self, topic: Topic) -> Iterator[PartGroup]:
        for analysis in self.analyses:
            whole, warnings = self._heading(analysis), analysis.warnings
            if topic == Topic.METHODS:
                yield PartGroup(whole, list(_methods(analysis)))
                continue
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
            yield PartGroup(whole, shared)
            for section in analysis.outcomes:
                parts = [part for part in section.parts if part.topic == topic]
                yield PartGroup(
                    self._heading(analysis, section), parts, section is not analysis.outcomes[0]
                )

    def groups(self, topic: Topic) -> list[PartGroup]:
        found: list[PartGroup] = []
        for group in (group for group in self._groups(topic) if group.parts):
            if found and found[-1].heading == group.heading:
                # A lone outcome's own facts lead, except where the studies are introduced.
                lead = topic != Topic.DATA
                found[-1].parts = (
                    group.parts + found[-1].parts if lead else found[-1].parts + group.parts
                )
            else:
                found.append(group)
        return found


def references(parts: Sequence[Part], *further: str) -> list[str]:
    """The works that these parts, and any further prose, cite."""
    texts = list(further)
    for part in parts:
        texts += [*part.text, *(each.caption for each in part.listings)]
        texts += [picture.caption for picture in part.pictures]
    known = yaml.safe_load(resources.files(__package__).joinpath("references.yaml").read_bytes())
    return [known[key] for key in sorted({key for text in texts for key in sources_of(text)})]


def summary_text(report: Report) -> str:
    """For a terminal: a line for each finding and each alarm, and a gap between analyses."""
    blocks = []
    for analysis in report.analyses:
        lines = []
        for section in analysis.outcomes:
            for finding in section.findings:
                name = ", ".join(filter(None, [analysis.name_of(section), finding.comparison]))
                effects = (each for each in (finding.relative, finding.absolute) if each[1:2])
                figures = [f"{e[0]} ({e[1]})" for e in effects if e[0] != "–"]
                figures += [", ".join(finding.evidence)] if finding.evidence else []
                lines.append(f"{name}: {'; '.join(figures) or finding.sentence}")
                lines += [f"  {finding.sentence}"] if figures and not finding.comparison else []
            lines += [f"  {remark}" for remark in section.remarks]
        lines += [f"Warning: {text}" for text in analysis.warnings.alarms]
        if lines:
            heading = [f"{capital(analysis.title)}"] if report.analyses[1:] else []
            blocks.append("\n".join(" ".join(line.split("\n")) for line in [*heading, *lines]))
    return "\n\n".join(blocks) + "\n"
