"""Sort the user's files by what they hold, and write the text of a config for them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from trialpool.core.errors import InputError, Problem
from trialpool.core.text import count, plain_name
from trialpool.drafting.analyses import analysis_keys, description, grouped
from trialpool.drafting.dataset import dataset_of
from trialpool.drafting.marks import MARK
from trialpool.drafting.participant_files import ParticipantFile, participant_file, same_people
from trialpool.drafting.revman import revman_analyses
from trialpool.drafting.summaries import AggregateFile, has_figures, summaries_in, unread_summaries
from trialpool.drafting.tables import Opened, Place, Unusable, name_in_config, tables_in
from trialpool.drafting.writing import comment, confirm, indented, scalar

_OPENING = (
    "A draft, made from the names and values in the files. Where they do not settle a key, it is "
    f"left open as <choose ...>, for you to fill in. Each guess marked {MARK} can change or "
    "reverse a result: check it against the trial's protocol or paper, then delete its comment. "
    "README.md, beside this file, lists every key."
)


@dataclass(frozen=True)
class Draft:
    """The text of a drafted config, and what became of each of the user's tables."""

    text: str
    used: dict[Place, str]
    """What each table was taken for."""
    unused: dict[Place, str]
    """Why each other table was left out."""


@dataclass
class _Survey:
    """The user's tables, sorted by what they hold."""

    participants: list[ParticipantFile] = field(default_factory=list)
    summaries: list[AggregateFile] = field(default_factory=list)
    reviews: dict[Place, list[tuple[str, list[str]]]] = field(default_factory=dict)
    """The name and the keys of each analysis in each RevMan file."""
    unused: dict[Place, str] = field(default_factory=dict)


def _tables(paths: Sequence[Path], folder: Path, unused: dict[Place, str]) -> Iterator[Opened]:
    """Yield each distinct table that can be read, and record the others in `unused`."""
    seen: dict[str, Place] = {}
    for path in paths:
        for table in tables_in(path, name_in_config(path, folder)):
            if not isinstance(table, Opened):
                unused.update([table])
            elif (first := seen.setdefault(table.fingerprint, table.place)) != table.place:
                unused[table.place] = f"it holds the same table as {first}"
            else:
                yield table


def _survey(paths: Sequence[Path], folder: Path) -> _Survey:
    survey, others = _Survey(), []
    for table in _tables(paths, folder, survey.unused):
        if analyses := revman_analyses(table):
            survey.reviews[table.place] = analyses
        elif analyses is not None:
            survey.unused[table.place] = "it is a RevMan file, but no study in it has figures"
        elif summaries := summaries_in(table):
            survey.summaries.append(summaries)
        else:
            others.append(table)
    for group in same_people(others):
        try:
            file = participant_file(group)
        except Unusable as reason:
            for table in group:
                if has_figures(table):
                    survey.summaries.append(unread_summaries(table))
                else:
                    survey.unused[table.place] = str(reason)
        else:
            survey.participants.append(file)
            spare = [t.place for t in group if t.place not in (file.place, *file.linked)]
            survey.unused |= dict.fromkeys(spare, f"it has the same people as {file.place}")
    return survey


def _named_sections(analyses: Sequence[tuple[str, list[str]]]) -> list[str]:
    """Put each analysis under a plain name that no other has."""
    lines, taken = list[str](), set[str]()
    for title, keys in analyses:
        name = stem = plain_name(title) or "main"
        while name in taken:
            name = f"{stem}_{len(taken) + 1}" if name == stem else f"{name}_"
        taken.add(name)
        lines += [f"{scalar(name)}:", *indented(keys)]
    return lines


def draft(paths: Sequence[Path], folder: Path) -> Draft:
    """Draft a config for the files. Raise `InputError` if none of them can be used."""
    survey = _survey(paths, folder)
    dataset = dataset_of(survey.participants) if survey.participants else None
    drafted = grouped(dataset, survey.summaries)
    analyses = [(analysis.name, analysis_keys(analysis)) for analysis in drafted]
    analyses += [analysis for review in survey.reviews.values() for analysis in review]
    if not analyses:
        remedy = "Check the file, or run trialpool init without --from and edit that config"
        raise InputError(Problem(str(at), "", why, remedy) for at, why in survey.unused.items())
    lines = [*comment(_OPENING), f"title: {scalar(folder.resolve().name or 'Review')}", ""]
    for place, why in survey.unused.items():
        lines += confirm(f"{place} is NOT used: {why}.")
    if dataset:
        lines += ["datasets:", "  trials:", "    sources:", *indented(dataset.sources, 3), ""]
    lines += ["analyses:", *indented(_named_sections(analyses))]
    used = dict(dataset.descriptions) if dataset else {}
    used |= {file.place: description(file) for file in survey.summaries}
    for place, review in survey.reviews.items():
        used[place] = f"RevMan's data for {count(len(review), 'forest plot')}"
    return Draft("\n".join(lines) + "\n", used, survey.unused)
