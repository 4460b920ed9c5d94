"""Which jobs a config calls for, and what each depends on."""

from pathlib import Path, PurePath
from typing import Any

from trialpool.config.data import FileEntry, Source
from trialpool.errors import InputError
from trialpool.imputation import CHAINS
from trialpool.methods.base import lookup
from trialpool.project.files import checksum, locate
from trialpool.project.jobs import Job
from trialpool.project.loading import Loaded, misspelt_names
from trialpool.project.settings import Analysis, Settings

_CHUNK = 100
"""Replicates in one job."""


class Files:
    """Each data file's checksum and size; a file that cannot be read has neither."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checksums: dict[str, str] = {}
        self.paths: dict[str, Path] = {}

    def look_at(self, file: str) -> tuple[str, int]:
        if file not in self.checksums:
            try:
                self.paths[file] = locate(self.folder, file)
                self.checksums[file] = checksum(self.paths[file])
            except InputError as error:
                self.checksums[file] = str(error)
        return self.checksums[file], self.paths[file].stat().st_size if file in self.paths else 0


class AnalysisJobs:
    def __init__(self, name: str, loaded: Loaded, files: Files) -> None:
        settings = loaded.settings
        self.name, self.seed, self.files = name, settings.seed, files
        self.analysis: Analysis = settings.analyses[name]
        analysis = self.analysis
        dataset = settings.datasets[analysis.dataset] if analysis.dataset else None
        declared = dataset.variables if dataset else {}
        variables = {n: declared[n] for n in analysis.needed if n in declared}
        self.labels = {n: entry.label for n, entry in variables.items() if entry.label}
        self.asked = {
            "question": analysis.question.model_dump(),
            "variables": {n: v.model_dump(exclude={"label"}) for n, v in variables.items()},
        }
        self.scope = self.asked | {"participants_from": analysis.participants_from}
        self.warnings = misspelt_names(settings, analysis)
        self.rows = [self._ingest(source) for source in (dataset.sources if dataset else [])]
        self.ingested = self.rows + [self._ingest(entry) for entry in analysis.aggregate]
        fits = [Job("fit", job.about, self.asked, {"files": [job]}) for job in self.rows]
        self.observed = {"files": self.ingested, "fits": fits}
        self.extracts = [Job("extract", name, self.asked, self.observed)] if self.rows else []
        if analysis.participants_from is not None:
            self.observed = self.observed | {"extracts": self.extracts}
        imputes = self.rows and analysis.adjustment
        self.imputations = analysis.imputation.method if imputes else ["none"]

    def _ingest(self, entry: FileEntry) -> Job:
        keys = entry.model_dump()
        question = self.asked["question"] | {
            "covariates": self.analysis.adjustment,
            "modifier": None,
        }
        spec: dict[str, Any] = {"question": question, "variables": {}}
        if isinstance(entry, Source):
            needed = self.analysis.needed
            keys["columns"] = {n: rule for n, rule in keys["columns"].items() if n in needed}
            keys["not_measured"] = [name for name in entry.not_measured if name in needed]
            spec["variables"] = self.asked["variables"]
        digest, size = self.files.look_at(entry.file)
        spec |= {"entry": keys, "rows": isinstance(entry, Source), "checksum": digest}
        return Job("ingest", PurePath(entry.file).stem, spec, size=size)

    def _imputed(self, method: str, shared_baseline: bool = False) -> dict[str, list[Job]]:
        """What a job needs in order to see the data under one method of imputation."""
        if method == "none":
            return self.observed
        keys: dict[str, Any] = self.analysis.imputation.model_dump() | {"method": [method]}
        keys["use_outcome"] |= method == "compatible"
        if shared_baseline and method == "compatible":
            keys["baseline"] = keys["baseline"] or "proportional"
        spec = self.scope | {"imputation": keys, "seed": self.seed}
        about, rows = f"{self.name} {method}", {"files": self.rows}
        chains = [Job("impute", about, spec | {"chain": i}, rows) for i in range(CHAINS)]
        refit = Job("fit", about, self.asked, rows | {"chains": chains})
        return self.observed | {"chains": chains, "refits": [refit]}

    def pools(self) -> tuple[list[dict[str, Any]], list[Job], list[Job]]:
        """For each result its label, its job, and any job that simulates rows for it."""
        labels: list[dict[str, Any]] = []
        pools, simulations = [], []
        for label, (name, options) in self.analysis.chosen_methods().items():
            method = lookup(name)
            options = method.options(**options).model_dump()
            spec = self.scope | {"method": name, "options": options, "seed": self.seed}
            spec |= {"if_suited": not self.analysis.methods, "warnings": self.warnings}
            imputations = self.imputations if method.imputed else ["none"]
            for imputation in imputations:
                needs = self._imputed(imputation, method.shares_baseline(options))
                shown = f"{label} ({imputation})" if len(imputations) > 1 else label
                about = f"{self.name} {shown}"
                if method.simulate is not None:
                    simulations.append(Job("simulate", about, spec, needs))
                    needs = needs | {"simulated": simulations[-1:]}
                pools.append(Job("pool", about, spec, needs))
                labels.append(
                    {"label": shown, "method": name, "options": options, "imputation": imputation}
                )
        return labels, pools, simulations

    def sections(self) -> list[Job]:
        """The analysis's results for the report, then its checks, which need not wait for them."""
        labels, pools, _ = self.pools()
        # The checks are of the imputation that the first method to use one gets.
        using = [each for each in labels if lookup(each["method"]).imputed]
        shared = bool(using) and lookup(using[0]["method"]).shares_baseline(using[0]["options"])
        spec, needs = self.scope | {"name": self.name}, self._imputed(self.imputations[0], shared)
        shown = {"labels": self.labels, "warnings": self.warnings, "benefit": self.analysis.benefit}
        jobs = [
            Job("draw", self.name, spec | shown | {"methods": labels}, needs | {"results": pools})
        ]
        if self.imputations != ["none"] or self.analysis.outcome.type == "survival":
            others = [
                job for m in self.imputations[1:] for job in self._imputed(m).get("chains", [])
            ]
            jobs.append(Job("diagnose", self.name, spec, needs | {"other_chains": others}))
        return jobs

    def exports(self) -> dict[str, list[Job]]:
        return {"extracts": self.extracts, "simulated": self.pools()[2]}


def _simulations(settings: Settings) -> Job:
    chunks = {}
    for name, simulation in settings.simulations.items():
        spec = {"design": simulation.design, "settings": simulation.settings, "seed": settings.seed}
        total = simulation.replicates
        chunks[name] = [
            Job("replicate", name, spec | {"range": [start, min(start + _CHUNK, total)]})
            for start in range(0, total, _CHUNK)
        ]
    designs = {name: simulation.design for name, simulation in settings.simulations.items()}
    return Job("gather", "", {"designs": designs}, chunks)


class Plan:
    def __init__(self, folder: Path, loaded: Loaded) -> None:
        self.files = Files(folder)
        settings = loaded.settings
        analyses = [AnalysisJobs(name, loaded, self.files) for name in settings.analyses]
        self.check = Job(
            "check",
            "",
            {"config": loaded.file, "analyses": {each.name: each.scope for each in analyses}},
            {each.name: each.ingested for each in analyses},
        )
        sections = [job for each in analyses for job in each.sections()]
        sections += [_simulations(settings)] if settings.simulations else []
        needs = {"check": [self.check], "sections": sections}
        names: dict[str, str] = {}
        for each in analyses:
            for role, jobs in each.exports().items():
                needs[role] = needs.get(role, []) + jobs
                names |= {job.path: job.about for job in jobs}
        config = settings.model_dump(exclude={"title"}, exclude_defaults=True)
        inputs = {"checksums": self.files.checksums, "config": config, "seed": settings.seed}
        self.tables = Job("tables", "", inputs | {"names": names}, needs)
        self.report = Job(
            "report",
            "",
            inputs | {"title": settings.title},
            {"tables": [self.tables], "sections": sections},
        )
        self.jobs = self.report.upstream()
