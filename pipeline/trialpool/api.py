"""The evidence of one analysis, from data frames or from a project folder."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from trialpool.config.data import Dataset, Source
from trialpool.config.document import Document
from trialpool.config.outcome_analysis import OutcomeAnalysis
from trialpool.config.settings import Analysis, Settings
from trialpool.config.validation import validate
from trialpool.errors import InputError, Problem
from trialpool.evidence.review import Evidence
from trialpool.imputation.chains import impute
from trialpool.ingest.assemble import build_evidence
from trialpool.ingest.files import ingest
from trialpool.ingest.modifiers import modifier_lookups
from trialpool.ingest.selected import found_nowhere
from trialpool.study_fits.summaries import extract, withhold
from trialpool.text import quoted
from trialpool.workflow.config_file import load_settings
from trialpool.workflow.data_files import read_questions


def _finished(evidence: Evidence, asked: OutcomeAnalysis) -> Evidence:
    """After the stages that the workflow runs as jobs of their own."""
    if evidence.examined is not None:
        examined = _finished(replace(evidence.examined, seed=evidence.seed), asked)
        evidence = replace(evidence, examined=examined)
    if asked.participants_from is not None:
        evidence = withhold(evidence, asked.participants_from, extract(evidence))
    return impute(evidence, asked.analysis.imputation)


def prepare(
    participants: pd.DataFrame | None = None,
    aggregate: pd.DataFrame | Sequence[pd.DataFrame] = (),
    *,
    outcome: Mapping[str, str],
    treatment: Mapping[str, Any] | None = None,
    covariates: Sequence[str] = (),
    modifier: str | None = None,
    modifiers: Sequence[str | Mapping[str, Any]] = (),
    study_details: pd.DataFrame | None = None,
    study_column: str = "study",
    cluster: str | None = None,
    id: str | None = None,
    visit: str | None = None,
    linked: pd.DataFrame | Sequence[pd.DataFrame] = (),
    columns: Mapping[str, str | Mapping[str, Any]] | None = None,
    variables: Mapping[str, Mapping[str, Any]] | None = None,
    participants_from: Sequence[str] | None = None,
    imputation: Mapping[str, Any] | str = "compatible",
    seed: int = 1,
) -> Evidence:
    """Check the tables and impute missing covariates; the keywords are the config's keys.

    `participants` has a row for each person of every study, or with `visit` for each person and
    visit. `linked` is one or several further tables of the same people, joined by `id`, and
    `aggregate` one or several tables in the aggregate layouts.

    Raises `InputError` with every fault.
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
        "study_details": None if study_details is None else "study_details",
    }
    analysis = validate(Analysis, keys, arguments)
    joined = [linked] if isinstance(linked, pd.DataFrame) else list(linked)
    source = {
        "file": "participants",
        "study_column": study_column,
        "cluster": cluster,
        "id": id,
        "visit": visit,
        "linked": [f"linked table {i + 1}" for i in range(len(joined))],
        "columns": columns or {},
    }
    dataset = validate(Dataset, {"variables": variables or {}, "sources": [source]}, arguments)
    settings = Settings(datasets={"participants": dataset}, analyses={"analysis": analysis})
    asked = OutcomeAnalysis(settings, "analysis", "")
    given = [table for table in (participants, *tables, study_details) if table is not None]
    requests = zip(given, asked.evidence_files(), strict=True)
    files = [
        ingest(table, [request], joined if isinstance(request.entry, Source) else ())[0]
        for table, request in requests
    ]
    about = asked.question, dataset.variables, asked.participants_from
    evidence = build_evidence(files, *about, arguments.file)
    if problems := found_nowhere([modifier_lookups(evidence, arguments.file, "")]):
        raise InputError(problems)
    return _finished(replace(evidence, seed=seed), asked)


def _choose(name: str, choices: Collection[str], noun: str, config: str) -> None:
    if name not in choices:
        remedy = f"Choose from {quoted(choices)}" if any(choices) else "The analysis names none"
        raise InputError([Problem(config, "analyses", f"there is no {noun} '{name}'", remedy)])


def load(
    folder: str | os.PathLike[str],
    analysis: str,
    outcome: str | None = None,
    subset: str | None = None,
) -> Evidence:
    """The evidence of one analysis of a project, as the workflow would see it.

    By default it is that of the primary outcome, in the whole data.
    """
    loaded = load_settings(Path(folder))
    readings = read_questions(Path(folder), loaded)
    _choose(analysis, loaded.settings.analyses, "analysis", loaded.file)
    own = {each.asked.outcome: each for each in readings if each.asked.name == analysis}
    _choose(outcome := next(iter(own)) if outcome is None else outcome, own, "outcome", loaded.file)
    reading = own[outcome]
    evidence = _finished(reading.evidence, reading.asked)
    if subset is None:
        return evidence
    _choose(subset, reading.subsets, "subset", loaded.file)
    main, *others = reading.subsets[subset]
    examined = others[0].applied(evidence.examined) if others and evidence.examined else None
    return replace(main.applied(replace(evidence, examined=None)), examined=examined)
