"""Tell apart studies that share a name and differ in year."""

import re
from collections import Counter

from trialpool.core.text import label_key, name_key, quoted
from trialpool.formats.sheet import Sheet, is_blank
from trialpool.formats.table import Column
from trialpool.ingest.aggregate import summary_sheet as read
from trialpool.ingest.aggregate.headers.usual_headers import meaning
from trialpool.ingest.aggregate.tidying.totals_and_footnotes import columns_for

_YEAR = re.compile(r"(19|20)[0-9]{2} ?[a-z]?")


def _rows_by_year(rows: list[int], years: list[str]) -> dict[str, list[int]]:
    """Return one name's rows by year. A blank year is that of the row above."""
    groups: dict[str, list[int]] = {}
    year = next((years[row] for row in rows if not is_blank(years[row])), "")
    for row in rows:
        year = year if is_blank(years[row]) else years[row]
        groups.setdefault(year, []).append(row)
    return groups


def _same_people(sheet: Sheet, groups: dict[str, list[int]]) -> bool:
    """Return True if two years have the same arms and sizes, as two reports of one trial would."""
    usual = [meaning(header) for header in sheet.table.headers]
    columns = [sheet.at(i).texts_by_row() for i, m in enumerate(usual) if m and m.name == "n"]
    arms = read.texts(sheet, "arm")
    sizes = Counter(
        frozenset((name_key(arms[row]), n[row]) for n in columns for row in rows if n[row])
        for rows in groups.values()
    )
    return any(times > 1 for arm_sizes, times in sizes.items() if arm_sizes)


def separate_namesakes(sheet: Sheet, least_rows: int) -> None:
    """Add the year to a name whose rows make a whole study in each of several years.

    A whole study has at least `least_rows` rows. Other names with several years are warned of.
    """
    naming = sheet.table.positions("study")
    dating = sheet.table.positions("year") or columns_for(sheet, "year")
    if len(naming) != 1 or len(dating) != 1:
        return
    names, years = (sheet.at(places[0]).texts_by_row() for places in (naming, dating))
    years = [label_key(year) for year in years]  # 2004.0 is 2004
    studies: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        studies.setdefault(name_key(name), []).append(row)
    separated, doubtful = [], []
    for rows in (rows for key, rows in studies.items() if key):
        name, groups = names[rows[0]], _rows_by_year(rows, years)
        if len(groups) < 2:
            continue
        whole = all(
            _YEAR.fullmatch(year) and len(part) >= least_rows for year, part in groups.items()
        )
        taken = any(name_key(f"{name} {year}") in studies for year in groups)
        if not whole or taken or _same_people(sheet, groups):
            doubtful.append(name)
            continue
        separated.append(name)
        for year, part in groups.items():
            for row in part:
                names[row] = f"{name} {year}"
    if separated:
        sheet.define("study", Column.of("study", names))
        text = f"The rows of {quoted(separated)} were read as a study for each year."
        sheet.note("namesakes", text)
    if doubtful:
        text = (
            f"In {sheet.entry.file}, the rows of {quoted(doubtful)} have different years, and were "
            "taken as one study. If they are two, write columns: {study: {join: [study, year]}}."
        )
        sheet.warn("shared_name", text, doubtful)
