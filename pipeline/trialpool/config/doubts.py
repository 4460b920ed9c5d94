"""What is doubtful in an analysis's config, before any file is read."""

from collections.abc import Iterator, Mapping
from typing import Any

from trialpool.config.data import Question
from trialpool.config.outcome_analysis import OutcomeAnalysis
from trialpool.config.protocol import Subset
from trialpool.results.notes import Note, alarm, caution
from trialpool.text import alike, header_key, listed

_HARM = "breaks the randomisation, so that the arms are no longer comparable"


def _questions(asked: OutcomeAnalysis) -> list[Question]:
    return [asked.analysis.question_of(name) for name in asked.analysis.entries]


def _outcome_variables(asked: OutcomeAnalysis) -> set[str]:
    """Of all its analysis's outcomes."""
    return {v for question in _questions(asked) for v in question.outcome.variables.values() if v}


def _misspelt_names(asked: OutcomeAnalysis) -> list[Note]:
    """Warn of rules for an unused variable whose name is like that of a used one."""
    dataset, used = asked.settings.datasets[asked.analysis.dataset or ""], set[str]()
    for analysis in asked.settings.analyses.values():
        if analysis.dataset == asked.analysis.dataset:
            used.update(*(analysis.question_of(name).needed for name in analysis.entries))
            used.update(*(subset.variables for subset in analysis.subsets.values()))
    sections: dict[str, Mapping[str, Any]] = {"variables": dataset.variables}
    sections |= {
        f"the columns of {file.file}": file.columns for s in dataset.sources for file in s.files
    }
    warnings = []
    for where, entries in sections.items():
        for name in entries.keys() - used:
            warnings += [
                f"'{name}' under {where} is used by no analysis, so it does not apply to '{other}'."
                for other in asked.question.needed
                if other not in entries and alike(name, other)
            ]
    return [alarm("misspelt_variable", text) for text in sorted(warnings)]


def question_doubts(asked: OutcomeAnalysis) -> Iterator[Note]:
    if not asked.sources:
        return
    yield from _misspelt_names(asked)
    outcomes = _outcome_variables(asked)
    if both := [name for name in asked.question.baseline_variables if name in outcomes]:
        text = (
            f"The model uses {listed(both)}, an outcome, as if it were known at baseline. If "
            "treatment changes it, the estimate is no longer the effect of treatment."
        )
        yield caution("outcome_as_covariate", text)


def _columns(asked: OutcomeAnalysis, name: str) -> set[tuple[str, str | None, str]]:
    """The files' columns from which a variable is made, each with its visit."""
    return {
        (source.file, source.rule(name).visit, header_key(column))
        for source in asked.sources
        for column in source.rule(name).inputs(name)
    }


def _conditions_on_outcomes(asked: OutcomeAnalysis, subset: Subset) -> Iterator[Note]:
    """An outcome's formula may also use a baseline value, on which a condition is sound."""
    named = _outcome_variables(asked)
    outcomes = [_columns(asked, name) for name in named]
    baseline = {name for each in _questions(asked) for name in each.baseline_variables} - named
    used = {name: _columns(asked, name) for name in subset.variables if name not in baseline}
    if whole := [name for name, own in used.items() if any(each <= own for each in outcomes)]:
        text = (
            f"The condition uses {listed(whole)}, an outcome. Choosing people by an outcome "
            f"{_HARM}: use only what was known at baseline."
        )
        yield alarm("condition_on_outcome", text)
    elif parts := [name for name, own in used.items() if any(each & own for each in outcomes)]:
        text = (
            f"The condition uses {listed(parts)}, from which an outcome is made. Unless it was "
            f"known at baseline, choosing people by it {_HARM}."
        )
        yield caution("condition_on_outcome", text)


def subset_doubts(asked: OutcomeAnalysis, subset: Subset) -> Iterator[Note]:
    if not asked.sources:
        return
    yield from _conditions_on_outcomes(asked, subset)
    # A header is found in any case, but a rule only under the variable's own spelling.
    rules = {header_key(name): name for source in asked.sources for name in source.all_columns}
    for name in subset.variables:
        if (variable := rules.get(header_key(name), name)) != name:
            text = (
                f"The condition reads the files' own column {name}. For the variable that is made "
                f"under columns, write {variable}."
            )
            yield caution("misspelt_variable", text)
