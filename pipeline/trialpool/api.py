"""The evidence of one analysis, from data frames or from a project folder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from trialpool.config.data import Dataset, FileEntry
from trialpool.config.document import Document
from trialpool.config.validation import validate
from trialpool.errors import InputError, Problem
from trialpool.evidence.review import Evidence
from trialpool.imputation.chains import impute
from trialpool.ingest.assemble import build_evidence
from trialpool.ingest.files import Request, ingest
from trialpool.project.config_file import load_settings
from trialpool.project.data_files import read_project
from trialpool.project.settings import Analysis
from trialpool.study_fits.summaries import extract, withhold
from trialpool.text import quoted


def _finished(evidence: Evidence, analysis: Analysis) -> Evidence:
    """After the stages that the workflow runs as jobs of their own."""
    if evidence.examined is not None:
        examined = _finished(replace(evidence.examined, seed=evidence.seed), analysis)
        evidence = replace(evidence, examined=examined)
    if analysis.participants_from is not None:
        evidence = withhold(evidence, analysis.participants_from, extract(evidence))
    return impute(evidence, analysis.imputation)


def prepare(
    participants: pd.DataFrame | None = None,
    aggregate: pd.DataFrame | Sequence[pd.DataFrame] = (),
    *,
    outcome: Mapping[str, str],
    treatment: Mapping[str, Any] | None = None,
    covariates: Sequence[str] = (),
    modifier: str | None = None,
    modifiers: Sequence[str | Mapping[str, Any]] = (),
    study_column: str = "study",
    cluster: str | None = None,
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
        "modifiers": modifiers,
        "participants_from": participants_from,
        "imputation": imputation,
        "dataset": None if participants is None else "participants",
        "aggregate": [f"aggregate table {i + 1}" for i in range(len(tables))],
    }
    analysis = validate(Analysis, keys, arguments)
    source = {"file": "participants", "study_column": study_column, "cluster": cluster}
    dataset = validate(Dataset, {"variables": variables or {}, "sources": [source]}, arguments)
    question, declared = analysis.question, dataset.variables
    given: list[tuple[pd.DataFrame, FileEntry]] = list(zip(tables, analysis.aggregate, strict=True))
    if participants is not None:
        given.insert(0, (participants, dataset.sources[0]))
    files = [ingest(table, [Request(entry, question, declared)])[0] for table, entry in given]
    evidence = build_evidence(files, question, declared, analysis.participants_from, arguments.file)
    return _finished(replace(evidence, seed=seed), analysis)


def load(folder: str | os.PathLike[str], analysis: str) -> Evidence:
    """The evidence of one analysis of a project, as the workflow would see it."""
    loaded = load_settings(Path(folder))
    found = read_project(Path(folder), loaded)
    if analysis not in found:
        cause = f"there is no analysis '{analysis}'"
        raise InputError([Problem(loaded.file, "analyses", cause, f"Choose from {quoted(found)}")])
    return _finished(found[analysis][0], loaded.settings.analyses[analysis])
