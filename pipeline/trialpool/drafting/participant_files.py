"""Recognise participant files, and join those that describe the same people."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from trialpool.core.text import header_key
from trialpool.drafting import vocabulary as usual
from trialpool.drafting.columns import Profile, called, lacks_header
from trialpool.drafting.design import DesignColumns, arm_columns, design_of, id_column
from trialpool.drafting.outcomes import Candidate, outcome_candidates
from trialpool.drafting.tables import Opened, Place, Unusable


@dataclass(frozen=True)
class ParticipantFile:
    """A table of IPD, with its design and its possible outcomes."""

    place: Place
    columns: list[Profile]
    """Its own columns, then those of the linked files."""
    design: DesignColumns
    candidates: list[Candidate]
    linked: list[Place]
    """Files with one row for each of the same people."""
    rivals: list[Place]
    """Files with other analysed values of the same people, which the draft does not use."""


def _ids(file: Opened) -> pd.Series:
    column = id_column(file.columns)
    if column is None:
        return pd.Series([], dtype=object)
    texts = file.table.column(file.table.positions(column.name)[0]).texts_by_row()
    return pd.Series(texts, name=header_key(column.name))


def _share_people(one: pd.Series, other: pd.Series) -> bool:
    if one.empty or one.name != other.name:
        return False
    return len(set(one) & set(other)) >= 0.8 * min(one.nunique(), other.nunique())


def same_people(files: Sequence[Opened]) -> list[list[Opened]]:
    """Group the files by the people whom they describe.

    Two trials may both number their participants from 1. So unless the ids are CDISC's, which are
    unique across trials, a file joins another only if it has no arm, and only that one would do.
    """
    ids = {file.place: _ids(file) for file in files}
    with_arm = [file for file in files if arm_columns(file.columns)]
    groups: list[list[Opened]] = []
    for file in [*with_arm, *(file for file in files if file not in with_arm)]:
        homes = [group for group in groups if _share_people(ids[file.place], ids[group[0].place])]
        is_cdisc = ids[file.place].name == "usubjid"
        if len(homes) == 1 and (is_cdisc or (file not in with_arm and homes[0][0] in with_arm)):
            homes[0].append(file)
        else:
            groups.append([file])
    return groups


def _precedence(file: Opened) -> tuple[bool, ...]:
    """Rank a file as the main one: event times, then analysed values, then repeated visits."""
    has_values = [called(file.columns, name) is not None for name in ("cnsr", "aval")]
    return *has_values, not _ids(file).is_unique


def participant_file(group: Sequence[Opened]) -> ParticipantFile:
    """Describe the files of one set of people as one table. Raise `Unusable` if it is no trial."""
    main, *others = sorted(group, key=_precedence, reverse=True)
    if lacks_header(main.columns, (*usual.HEADERS, *usual.ARM, *usual.EVENT)):
        raise Unusable("its first row holds values, and no names of columns")
    linked = [file for file in others if not any(_precedence(file))]
    columns = list(main.columns)
    for file in linked:
        rows = pd.Index(_ids(file)).get_indexer(pd.Index(_ids(main)))
        columns += [c.at_rows(rows) for c in file.columns if not called(columns, c.name)]
    if not (arms := arm_columns(columns)):
        raise Unusable("it has neither a column that looks like the arm, nor a layout of summaries")
    design = design_of(columns, arms)
    if not (candidates := outcome_candidates(columns, design)):
        raise Unusable("no column looks like an outcome")
    rivals = [file.place for file in others if called(file.columns, "aval")]
    return ParticipantFile(
        main.place, columns, design, candidates, [file.place for file in linked], rivals
    )
