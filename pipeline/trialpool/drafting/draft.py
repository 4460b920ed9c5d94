"""Put the guesses about each file together as the text of a config."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from trialpool.drafting.marks import MARK
from trialpool.drafting.participants import Dataset, dataset_of
from trialpool.drafting.roles import Roles, control_among, roles_in
from trialpool.drafting.summaries import (
    Summaries,
    has_few_rows_a_study,
    has_figures,
    summaries_in,
)
from trialpool.drafting.tables import Opened, Place, Unusable, name_in_config, tables_in
from trialpool.drafting.writing import comment, confirm, file_item, flow, indented, named, scalar
from trialpool.errors import InputError, Problem
from trialpool.measures import all_measures
from trialpool.measures.measure import Measure
from trialpool.outcomes import FAMILIES
from trialpool.text import count, listed, name_key, plain_name

_OPENING = (
    f"A draft, guessed from the names and values in the files. Each guess marked {MARK} can change "
    "or reverse a result: check it against the trial's protocol or paper, then delete its comment. "
    "README.md, beside this file, lists every key."
)


@dataclass(frozen=True)
class Draft:
    text: str
    used: dict[Place, str]
    """What each table was taken for."""
    unused: dict[Place, str]
    """Why each other was not."""


@dataclass
class _Analysis:
    measure: type[Measure]
    reference: str | None = None
    studies: set[str] = field(default_factory=set)
    files: list[Summaries] = field(default_factory=list)
    dataset: Dataset | None = None

    def takes(self, file: Summaries) -> bool:
        """Other studies of the same kind of outcome, against the same control."""
        studies = file.readings.get(self.measure, [])
        best = len(next(iter(file.readings.values()), []))
        new = self.studies.isdisjoint(name_key(study.name) for study in studies)
        same_control = not file.arms or self.reference in file.arms
        return bool(studies) and len(studies) == best and new and same_control

    def add(self, file: Summaries) -> None:
        self.files.append(file)
        self.studies |= {name_key(study.name) for study in file.readings.get(self.measure, [])}


def _default(kind: str) -> type[Measure]:
    return all_measures()[FAMILIES[kind].default_measure]


def _reference(file: Summaries) -> str | None:
    arms = [label for label, _ in file.arms.most_common()]
    return control_among(arms) or next(iter(arms), None)


def _analyses(dataset: Dataset | None, files: Sequence[Summaries]) -> list[_Analysis]:
    found = []
    if dataset:
        measure = _default(dataset.type)
        found.append(_Analysis(measure, dataset.reference, set(dataset.studies), dataset=dataset))
    for file in files:
        home = next((analysis for analysis in found if analysis.takes(file)), None)
        if home is None:
            home = _Analysis(next(iter(file.readings), _default("binary")), _reference(file))
            found.append(home)
        home.add(file)
    return found


def _aggregate(file: Summaries, analysis: _Analysis) -> list[str]:
    if not file.readings:
        text = (
            "it could not be read as it stands, and trialpool check says why. Name its columns "
            "below, or choose its rows with keep. Its columns: "
            f"{named(filter(None, file.headers), 40)}."
        )
        figures = ("events_treatment", "n_treatment", "events_control", "n_control")
        form = flow(dict.fromkeys(("study", *figures), "COLUMN"))
        return file_item(file.place, [*confirm(text), f"# columns: {form}"])
    studies, keys = file.readings[analysis.measure], []
    if analysis.dataset or file is not analysis.files[0]:
        keys += confirm(
            "these are taken as further studies of the same outcome, and are pooled with the "
            f"others by the {analysis.measure.words}."
        )
    keys += comment(f"{count(len(studies), 'study')}: {named((s.name for s in studies), 5)}.")
    if any(not study.labels for study in studies):
        keys += confirm(
            "it does not name its arms. Each effect is taken as treatment against control, and "
            "a group 1 as the treatment. trialpool check lists how each header was read."
        )
    if file.guess:
        keys += [*confirm(f"{file.guess.meaning}."), file.guess.line]
    return file_item(file.place, keys)


def _question(analysis: _Analysis) -> list[str]:
    """For aggregate data alone."""
    first, measure, reference = analysis.files[0], analysis.measure, analysis.reference
    others = [other for other in first.readings if other.family is not measure.family]
    lines = []
    if not first.readings:
        lines += confirm("the type of outcome, of which nothing is known.")
    elif others:
        types = listed(dict.fromkeys(other.family.name for other in others))
        lines += confirm(
            f"the figures are taken for {measure.words}s, but the file could also "
            f"serve the type {types}. An estimate of a ratio must be its logarithm."
        )
    lines.append(f"outcome: {flow({'type': measure.family.name, 'measure': measure.name})}")
    if reference is not None:
        arms = listed((f"{scalar(label)} ({n})" for label, n in first.arms.most_common()), 12)
        why = "by its name" if control_among([reference]) else "ONLY because no arm is commoner"
        lines += confirm(
            f"{scalar(reference)} is taken as the control arm, {why}. Studies: {arms}."
        )
        lines.append(f"treatment: {flow({'reference': scalar(reference)})}")
    return lines


def _analysis(analysis: _Analysis) -> list[str]:
    lines = ["dataset: trials"] if analysis.dataset else []
    if analysis.files:
        items = [line for file in analysis.files for line in _aggregate(file, analysis)]
        lines += ["aggregate:", *indented(items)]
    lines += analysis.dataset.question if analysis.dataset else _question(analysis)
    return [*lines, "# benefit: lower  # or higher: which outcome is the good one"]


def _names(analyses: Sequence[_Analysis]) -> list[str]:
    names: list[str] = []
    for analysis in analyses:
        place = None if analysis.dataset else analysis.files[0].place
        name = plain_name(place.sheet or PurePath(place.file).stem) if place else ""
        name = stem = name or "main"
        while name in names:
            name = f"{stem}_{len(names) + 1}" if name == stem else f"{name}_"
        names.append(name)
    return names


def _recognised(opened: Opened) -> Summaries | Roles:
    if found := summaries_in(opened):
        return found
    unread = Summaries(opened.place, opened.table.headers, {})
    if has_few_rows_a_study(opened):
        return unread
    try:
        return roles_in(opened)
    except Unusable:
        if has_figures(opened):
            return unread
        raise


def _survey(
    files: Sequence[Path], folder: Path
) -> tuple[list[Summaries | Roles], dict[Place, str]]:
    found, unused, seen = [], dict[Place, str](), dict[str, Place]()
    for path in files:
        for opened in tables_in(path, name_in_config(path, folder)):
            if not isinstance(opened, Opened):
                unused.update([opened])
            elif (first := seen.setdefault(opened.fingerprint, opened.place)) != opened.place:
                unused[opened.place] = f"it holds the same table as {first}"
            else:
                try:
                    found.append(_recognised(opened))
                except Unusable as reason:
                    unused[opened.place] = str(reason)
    return found, unused


def draft(files: Sequence[Path], folder: Path) -> Draft:
    """Raises `InputError` if none of the files can be made anything of."""
    found, unused = _survey(files, folder)
    if not found:
        remedy = "Check the file, or run trialpool init without --from and edit that config"
        raise InputError(Problem(str(place), "", why, remedy) for place, why in unused.items())
    participants = [each for each in found if isinstance(each, Roles)]
    dataset = dataset_of(participants) if participants else None
    analyses = _analyses(dataset, [each for each in found if isinstance(each, Summaries)])
    used = dict(dataset.used) if dataset else {}
    unused |= dataset.unused if dataset else {}
    lines = [*comment(_OPENING), f"title: {scalar(folder.resolve().name or 'Review')}", ""]
    for place, why in unused.items():
        lines += confirm(f"{place} is NOT used: {why}.")
    if dataset:
        lines += ["datasets:", "  trials:", "    sources:", *indented(dataset.lines, 3), ""]
    lines.append("analyses:")
    for name, analysis in zip(_names(analyses), analyses, strict=True):
        lines += [f"  {scalar(name)}:", *indented(_analysis(analysis), 2)]
        for file in analysis.files:
            studies, kind = file.readings.get(analysis.measure), analysis.measure.family.name
            used[file.place] = (
                f"aggregate data of {count(len(studies), 'study')}; {kind} outcome"
                if studies
                else "aggregate data, which need your help to be read"
            )
    return Draft("\n".join(lines) + "\n", used, unused)
