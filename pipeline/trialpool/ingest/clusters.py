"""The column that says in which cluster each participant was randomised."""

import numpy as np
import pandas as pd

from trialpool.arrays import Floats
from trialpool.config.data import Source
from trialpool.formats.sheet import Sheet
from trialpool.ingest.made_columns import made_column
from trialpool.results.notes import caution
from trialpool.text import count, quoted


def _ids(sheet: Sheet, source: Source, name: str) -> Floats | None:
    """In the order of their names, so that the order of the rows cannot matter."""
    entry = source.rule(name)
    if (column := made_column(sheet, name, entry, "Correct the key cluster")) is None:
        return None
    labels = sheet.labels(column)
    codes = labels.reorder_categories(sorted(labels.categories)).codes
    return np.where(codes < 0, np.nan, codes)


def _of_study(sheet: Sheet, source: Source, study: str, rows: pd.DataFrame) -> pd.Series:
    """Its clusters, each within one arm."""
    known, place = rows[rows["id"].notna()], f"column '{source.cluster}'"
    if known["arm"].nunique() < rows["arm"].nunique():
        cause = f"in '{study}', nobody in one of the arms has a cluster"
        remedy = "Fill it in; if that arm had no clusters, give each of its people a different one"
        sheet.problem(place, cause, remedy)
    if shared := int((known.groupby("id")["arm"].nunique() > 1).sum()):
        text = (
            f"In '{study}', {place} has {count(shared, 'cluster')} with people in more than one "
            "arm, and each arm's part was taken as a cluster. That is right if clusters are "
            "numbered within arms. Otherwise check the arms; a crossover or stepped-wedge trial "
            "needs its period among the covariates."
        )
        sheet.warn("cluster_in_two_arms", text, [study])
    return known.groupby(["id", "arm"], observed=True).ngroup()


def read_clusters(sheet: Sheet, source: Source, rows: pd.DataFrame) -> Floats:
    """Each row's cluster within its study: -1 if it is unknown, and NaN if the study has none."""
    found = np.full(len(rows), np.nan)
    if source.cluster is None or (ids := _ids(sheet, source, source.cluster)) is None:
        return found
    if np.isnan(ids).all():
        remedy = "Fill it in, or remove the key cluster"
        sheet.problem(f"column '{source.cluster}'", "it names no cluster", remedy)
        return found
    randomised = rows[["study", "arm"]].assign(id=ids)[rows["arm"].notna()]
    plain = []
    for study, own in randomised.groupby("study", observed=True):
        if own["id"].nunique() in (0, len(own)):
            plain.append(str(study))
        else:
            clusters = _of_study(sheet, source, str(study), own)
            found[own.index] = clusters.reindex(own.index, fill_value=-1)
    if plain:
        text = (
            f"In {quoted(plain)}, column '{source.cluster}' is blank or differs on every row, so "
            "the rows were taken as independent."
        )
        sheet.warnings.append(caution("no_clusters", text, plain))
    return found
