"""What a step is given, and the evidence that its inputs add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trialpool.config.data import Question, VariableEntry
from trialpool.evidence.review import Effect, Evidence
from trialpool.evidence.study import Study
from trialpool.fitting.summaries import withhold
from trialpool.imputation.chains import Chain, ChainReport, attach
from trialpool.ingest.assemble import assemble, chosen_studies
from trialpool.ingest.ingested import FileReport, Ingested
from trialpool.ingest.integrity import integrity_warnings
from trialpool.project import store


@dataclass(frozen=True)
class Task:
    spec: dict[str, Any]
    inputs: dict[str, list[str]]
    output: Path

    def paths(self, role: str) -> list[Path]:
        return [Path(path) for path in self.inputs.get(role, [])]

    @property
    def question(self) -> Question:
        return Question(**self.spec["question"])

    @property
    def variables(self) -> dict[str, VariableEntry]:
        labels = self.spec.get("labels", {})
        declared = self.spec["variables"].items()
        return {name: VariableEntry(**keys, label=labels.get(name)) for name, keys in declared}

    def files(self, role: str = "files") -> list[Ingested]:
        return [
            Ingested(*store.details(path, tuple[FileReport, list[Study]]), store.table(path))
            for path in self.paths(role)
        ]

    def chains(self, role: str = "chains") -> list[Chain]:
        return [
            Chain(store.details(path, ChainReport), store.table(path).to_numpy().T)
            for path in self.paths(role)
        ]

    def _effects(self, role: str) -> list[Effect]:
        return [e for path in self.paths(role) for e in store.details(path, list[Effect])]

    def evidence(self, files: Sequence[Ingested] | None = None) -> Evidence:
        """With whichever of fits, summaries and imputations the job was given."""
        files = self.files() if files is None else files
        evidence = assemble(files, self.question, self.variables, self.spec.get("seed", 1))
        evidence.fitted.extend(self._effects("fits"))
        if "warnings" in self.spec:
            evidence.warnings.extend([*self.spec["warnings"], *integrity_warnings(evidence)])
        if self.spec.get("participants_from") is not None:
            keeping = chosen_studies(evidence, self.spec["participants_from"]).values()
            if extracts := self.paths("extracts"):
                evidence = withhold(evidence, keeping, store.details(extracts[0], list[Study]))
            else:
                evidence = replace(
                    evidence, studies=[s for s in evidence.studies if s.name in keeping]
                )
        evidence = attach(evidence, self.chains())
        evidence.fitted.extend(self._effects("refits"))
        return evidence
