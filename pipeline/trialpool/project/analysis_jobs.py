"""The jobs of one analysis, from its files to its section of the report."""

from functools import cached_property
from typing import Any

from trialpool.imputation import CHAINS
from trialpool.methods import lookup
from trialpool.pooling.counts import tau2_for
from trialpool.project.config_file import Loaded, misspelt_names
from trialpool.project.file_jobs import FileJobs, Part, asked_by
from trialpool.project.jobs import Job

Needs = dict[str, list[Job]]


def _from_files(stage: str, about: str, spec: dict[str, Any], parts: list[Part]) -> Job:
    spec = spec | {"parts": [part for part, _ in parts]}
    return Job(stage, about, spec, reads={"files": [job for _, job in parts]})


class AnalysisJobs:
    """Its `modifiers` have jobs of their own, which share one reading and one imputation."""

    def __init__(self, name: str, loaded: Loaded, files: FileJobs, examines: bool = False) -> None:
        settings = loaded.settings
        self.name, self.analysis, self.examines = name, settings.analyses[name], examines
        analysis = self.analysis if examines else self.analysis.without_modifiers
        parts = files.parts[name, examines]
        self.examined = None
        if self.analysis.modifiers and not examines:
            self.examined = AnalysisJobs(name, loaded, files, examines=True)
        self.labels = {n: v.label for n, v in settings.variables_of(analysis).items() if v.label}
        self.asked = asked_by(settings, analysis)
        self.scope = {"participants_from": analysis.participants_from, "seed": settings.seed}
        self.rows = parts[: len(parts) - len(analysis.aggregate)]
        place = {"config": loaded.file, "place": f"analyses.{name}."}
        self.guard = {"smallest_group": settings.smallest_group}
        spec = self.asked | place | self.guard | {"participants_from": analysis.participants_from}
        spec["warnings"] = [str(warning) for warning in misspelt_names(settings, analysis)]
        self.assemble = _from_files("assemble", name, spec, parts)
        fits = [_from_files("fit", part[1].about, self.asked, [part]) for part in self.rows]
        self.observed: Needs = {"evidence": [self.assemble], "fits": [] if examines else fits}
        self.extracts = [Job("extract", name, {}, self.observed)] if self.rows else []
        if analysis.participants_from is not None:
            self.observed = self.observed | {"extracts": self.extracts}
        imputes = self.rows and analysis.baseline_variables
        self.imputations = analysis.imputation.method if imputes else ["none"]
        self.variants: dict[str, Needs] = {}
        """The jobs of each way of imputing that is asked for, by a name for it."""

    def _variant(self, method: str, shared_baseline: bool = False) -> str:
        """Plan one way of imputing, and give its name."""
        keys: dict[str, Any] = self.analysis.imputation.model_dump() | {"method": [method]}
        keys["use_outcome"] |= method == "compatible"
        if shared_baseline and method == "compatible":
            keys["baseline"] = keys["baseline"] or "proportional"
        name = f"{method} {keys['baseline']}"
        if method == "none":
            self.variants[name] = {}
        elif name not in self.variants:
            # Imputation uses the participant files alone, so a new aggregate file does not redo it.
            spec = self.asked | self.scope | self.guard | {"parts": [part for part, _ in self.rows]}
            about, reads = f"{self.name} {method}", {"evidence": [self.assemble]}
            chains = [
                Job("impute", about, spec | {"imputation": keys, "chain": i}, reads=reads)
                for i in range(CHAINS)
            ]
            refit = Job("fit", about, {}, {"chains": chains}, reads)
            self.variants[name] = {"chains": chains, "refits": [] if self.examines else [refit]}
        return name

    @cached_property
    def pools(self) -> tuple[list[dict[str, Any]], list[Job], list[Job]]:
        """For each result its label, its job, and any job that simulates rows for it."""
        labels: list[dict[str, Any]] = []
        pools, simulations = [], []
        for label, (name, options) in self.analysis.chosen_methods().items():
            method = lookup(name)
            if method.one_modifier and not (self.analysis.methods or self.analysis.modifier):
                continue  # it was offered for the sake of the `modifiers`
            options = method.options(**options).model_dump()
            spec = self.scope | {"method": name, "options": options}
            spec["if_suited"] = not self.analysis.methods
            imputations = self.imputations if method.imputed else ["none"]
            for imputation in imputations:
                variant = self._variant(imputation, method.shares_baseline(options))
                needs = self.observed | self.variants[variant]
                shown = f"{label} ({imputation})" if len(imputations) > 1 else label
                about = f"{self.name} {shown}"
                if method.simulate is not None:
                    simulations.append(Job("simulate", about, spec, needs))
                    needs = needs | {"simulated": simulations[-1:]}
                pools.append(Job("pool", about, spec, needs))
                labels.append(
                    {"label": shown, "method": name, "imputation": imputation, "variant": variant}
                    | {"options": options}
                )
        return labels, pools, simulations

    def _modifier_pools(self) -> tuple[list[dict[str, Any]], list[Job]]:
        """For each method that examines the modifiers, its label and its one job for them all."""
        labels, pools = [], []
        for label, (name, options) in self.analysis.chosen_methods().items():
            method = lookup(name)
            spec = self.scope | {"method": name, "options": method.options(**options).model_dump()}
            spec |= {"if_suited": not self.analysis.methods, "modifiers": True}
            imputations = self.imputations if method.imputed else ["none"]
            for imputation in imputations if method.examines else []:
                needs = self.observed | self.variants[self._variant(imputation)]
                shown = f"{label} ({imputation})" if len(imputations) > 1 else label
                pools.append(Job("pool", f"{self.name} {shown} modifiers", spec, needs))
                labels.append({"label": shown, "method": name, "imputation": imputation})
        return labels, pools

    def _main_variant(self) -> str:
        """That of the first method that uses the imputations."""
        using = [each["variant"] for each in self.pools[0] if lookup(each["method"]).imputed]
        return str(using[0]) if using else self._variant(self.imputations[0])

    def _described(self) -> Job:
        names = list(dict.fromkeys([self._main_variant(), *(e["variant"] for e in self.pools[0])]))
        needs = {f"{role} {n}": jobs for n in names for role, jobs in self.variants[n].items()}
        spec: dict[str, Any] = self.scope | {
            "part": "data",
            "variants": names,
            "labels": self.labels,
        }
        spec |= {"horizon": self.analysis.outcome.horizon}
        return Job("diagnose", f"{self.name} data", spec, self.observed | needs)

    def _influence(self, described: Job) -> Job:
        """Pooled as the first two-stage method pools."""
        chosen = [each["options"] for each in self.pools[0] if each["method"] == "two_stage"]
        pooling = {key: chosen[0][key] for key in ("tau2", "interval") if chosen}
        if chosen:
            pooling["tau2"] = tau2_for(chosen[0]["pooling"], pooling["tau2"])
        spec = {"part": "influence", "pooling": pooling}
        return Job("diagnose", f"{self.name} influence", spec, {"description": [described]})

    def _checks(self) -> Job:
        others = [self.variants[self._variant(method)] for method in self.imputations[1:]]
        needs = self.observed | self.variants[self._main_variant()]
        needs["other_chains"] = [job for other in others for job in other.get("chains", [])]
        return Job("diagnose", f"{self.name} checks", self.scope | {"part": "checks"}, needs)

    def sections(self) -> list[Job]:
        """The analysis's results for the report, then its checks, which need not wait for them."""
        labels, pools, _ = self.pools
        described = self._described()
        spec: dict[str, Any] = {
            "name": self.name,
            "benefit": self.analysis.benefit,
            "methods": labels,
        }
        spec["outcome"] = self.analysis.outcome.model_dump()
        needs = {"description": [described], "influence": [self._influence(described)]}
        if self.examined:
            spec["modifiers"] = [each.variable for each in self.analysis.modifiers]
            spec["labels"] = self.examined.labels
            spec["examining"], needs["modifiers"] = self.examined._modifier_pools()
            needs["examined"] = [self.examined.assemble]
        jobs = [Job("draw", self.name, spec, needs | {"results": pools})]
        if self.imputations != ["none"] or self.analysis.outcome.effect_measure.family.timed:
            about = f"{self.name} checks"
            jobs.append(Job("draw", about, {"name": self.name}, {"checks": [self._checks()]}))
        return jobs

    def exports(self) -> Needs:
        return {"extracts": self.extracts, "simulated": self.pools[2]}
