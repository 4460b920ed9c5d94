"""The evidence of one analysis, from data frames or from a project folder."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from trialpool.config.data import Dataset
from trialpool.config.document import Document
from trialpool.config.request import Request
from trialpool.config.settings import Analysis, Settings
from trialpool.config.validation import validate
from trialpool.errors import InputError, Problem
from trialpool.evidence.review import Evidence
from trialpool.ingest.ingested import Ingested
from trialpool.text import quoted
from trialpool.workflow.config_file import Loaded, load_settings
from trialpool.workflow.in_memory import Review
from trialpool.workflow.steps.reading import read_file


def _numbered(name: str, tables: pd.DataFrame | Sequence[pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the tables by the names that messages give them."""
    listed = [tables] if isinstance(tables, pd.DataFrame) else tables
    return {f"{name} table {i}": table for i, table in enumerate(listed, 1)}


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
    summaries, joined = _numbered("aggregate", aggregate), _numbered("linked", linked)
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
        "aggregate": list(summaries),
        "study_details": None if study_details is None else "study_details",
    }
    analysis = validate(Analysis, keys, arguments)
    source = {
        "file": "participants",
        "study_column": study_column,
        "cluster": cluster,
        "id": id,
        "visit": visit,
        "linked": list(joined),
        "columns": columns or {},
    }
    dataset = validate(Dataset, {"variables": variables or {}, "sources": [source]}, arguments)
    settings = Settings(datasets={"participants": dataset}, analyses={"analysis": analysis})
    frames = {"participants": participants, "study_details": study_details} | summaries | joined

    def read(request: Request) -> Ingested:
        contents = [frames[file.file] for file in request.entry.files]
        return read_file.function(request.essential(), contents)

    review = Review(Loaded(settings.model_copy(update={"seed": seed}), arguments.file, []), read)
    return review.prepared(review.analyses["analysis"][0])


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
    review = Review.of_project(Path(folder), loaded)
    _choose(analysis, review.analyses, "analysis", loaded.file)
    outcomes = {jobs.outcome.outcome: jobs for jobs in review.analyses[analysis]}
    outcome = next(iter(outcomes)) if outcome is None else outcome
    _choose(outcome, outcomes, "outcome", loaded.file)
    if subset is not None:
        _choose(subset, outcomes[outcome].subsets, "subset", loaded.file)
    return review.prepared(outcomes[outcome], subset)
