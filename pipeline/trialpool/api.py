"""The evidence of one analysis, from data frames or from a project folder."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from trialpool.config.data import Dataset
from trialpool.config.document import Document
from trialpool.config.validation import validate
from trialpool.errors import InputError, Problem
from trialpool.evidence.review import Evidence
from trialpool.fitting.summaries import extract, withhold
from trialpool.imputation.chains import impute
from trialpool.ingest.aggregate import read_aggregate
from trialpool.ingest.assemble import assemble, chosen_studies, problems_between
from trialpool.ingest.integrity import integrity_warnings
from trialpool.ingest.participants import read_participants
from trialpool.project.loading import load_settings, misspelt_names
from trialpool.project.reading import read_project
from trialpool.project.settings import Analysis
from trialpool.text import quoted


def _finished(evidence: Evidence, analysis: Analysis) -> Evidence:
    evidence.warnings.extend(integrity_warnings(evidence))
    if analysis.participants_from is not None:
        keeping = chosen_studies(evidence, analysis.participants_from).values()
        evidence = withhold(evidence, keeping, extract(evidence))
    return impute(evidence, analysis.imputation)


def prepare(
    participants: pd.DataFrame | None = None,
    aggregate: pd.DataFrame | Sequence[pd.DataFrame] = (),
    *,
    outcome: Mapping[str, str],
    treatment: Mapping[str, Any] | None = None,
    covariates: Sequence[str] = (),
    modifier: str | None = None,
    study_column: str = "study",
    variables: Mapping[str, Mapping[str, Any]] | None = None,
    participants_from: Sequence[str] | None = None,
    imputation: Mapping[str, Any] | str = "compatible",
    seed: int = 1,
) -> Evidence:
    """Check the tables and impute missing covariates; the keywords are the config's keys.

    `participants` has a row for each person of every study, and `aggregate` is one or several
    tables in the aggregate layouts. Raises `InputError` with every fault.
    """
    tables = [aggregate] if isinstance(aggregate, pd.DataFrame) else list(aggregate)
    arguments = Document("the arguments")
    keys = {
        "outcome": outcome,
        "treatment": treatment or {},
        "covariates": covariates,
        "modifier": modifier,
        "participants_from": participants_from,
        "imputation": imputation,
        "dataset": None if participants is None else "participants",
        "aggregate": [f"aggregate table {i + 1}" for i in range(len(tables))],
    }
    analysis = validate(Analysis, keys, arguments)
    source = {"file": "participants", "study_column": study_column}
    dataset = validate(Dataset, {"variables": variables or {}, "sources": [source]}, arguments)
    question, declared = analysis.question, dataset.variables
    files = [
        read_aggregate(t, e, question) for t, e in zip(tables, analysis.aggregate, strict=True)
    ]
    if participants is not None:
        files.insert(0, read_participants(participants, dataset.sources[0], declared, question))
    evidence = assemble(files, question, declared, seed)
    chosen = analysis.participants_from or []
    if problems := problems_between(files, evidence, chosen, arguments.file, ""):
        raise InputError(problems)
    return _finished(evidence, analysis)


def load(folder: str | os.PathLike[str], analysis: str) -> Evidence:
    """The evidence of one analysis of a project, as the workflow would see it."""
    loaded = load_settings(Path(folder))
    found = read_project(Path(folder), loaded)
    if analysis not in found:
        cause = f"there is no analysis '{analysis}'"
        raise InputError([Problem(loaded.file, "analyses", cause, f"Choose from {quoted(found)}")])
    evidence, asked = found[analysis][0], loaded.settings.analyses[analysis]
    evidence.warnings.extend(misspelt_names(loaded.settings, asked))
    return _finished(evidence, asked)
