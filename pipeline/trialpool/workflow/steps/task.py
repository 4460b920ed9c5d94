"""What a step is given: its config keys and its input files."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trialpool.evidence.review import Evidence
from trialpool.imputation.chains import attach
from trialpool.results.notes import Note, Severity
from trialpool.study_fits.summaries import withhold
from trialpool.workflow.folder import store


@dataclass(frozen=True)
class Task:
    spec: dict[str, Any]
    inputs: dict[str, list[str]]
    output: Path

    def paths(self, role: str) -> list[Path]:
        return [Path(path) for path in self.inputs.get(role, [])]

    def values(self, role: str, key: str | None = None) -> list[Any]:
        return [store.read(path, key) for path in self.paths(role)]

    def value(self, role: str, key: str | None = None) -> Any:
        return store.read(self.paths(role)[0], key)

    def files(self) -> list[Any]:
        """What the question takes from each of its files."""
        parts = zip(self.paths("files"), self.spec["parts"], strict=True)
        return [store.read(path, part) for path, part in parts]

    def warnings(self) -> list[Note]:
        """Those that the plan raised."""
        return [
            Note(code, text, Severity(level), ()) for code, text, level in self.spec["warnings"]
        ]

    def observed(self) -> Evidence:
        """The stored evidence, with any study fits and summaries that the job was given."""
        evidence = replace(self.value("evidence", "evidence"), seed=self.spec.get("seed", 1))
        evidence.fitted.extend(effect for fits in self.values("fits") for effect in fits)
        if self.paths("extracts"):
            summaries = self.value("extracts", "summaries")
            return withhold(evidence, self.spec["participants_from"], summaries)
        return evidence

    def imputed(self, observed: Evidence, variant: str = "") -> Evidence:
        """With the job's imputations, or with one variant if it has several."""
        chains, refits = (self.values(f"{role} {variant}".strip()) for role in ("chains", "refits"))
        evidence = attach(observed, chains)
        evidence.fitted.extend(effect for fits in refits for effect in fits)
        return evidence

    def selected(self, evidence: Evidence) -> Evidence:
        """Cut down to the job's subset, if it has one."""
        return (
            self.value("subset").selection.applied(evidence) if self.paths("subset") else evidence
        )
