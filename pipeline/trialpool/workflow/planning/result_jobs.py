"""The jobs of one outcome of one analysis, from its files to its pooled results."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from trialpool.config.doubts import question_doubts, subset_doubts
from trialpool.config.methods import by_label
from trialpool.config.outcome_analysis import OutcomeAnalysis
from trialpool.config.request import question_keys
from trialpool.config.settings import Analysis
from trialpool.imputation import CHAINS
from trialpool.methods import NAMES, lookup
from trialpool.pooling.counts import tau2_for
from trialpool.pooling.method import Offer
from trialpool.results.notes import Note
from trialpool.workflow.jobs import Job
from trialpool.workflow.planning.evidence_jobs import FileJobs, Part

Needs = dict[str, list[Job]]
Pools = tuple[list[dict[str, Any]], list[Job]]
"""For each result, what the report must know of it, and its job."""


def from_files(
    stage: str, about: str, spec: dict[str, Any], parts: list[Part], **needs: list[Job]
) -> Job:
    spec = spec | {"parts": [part for part, _ in parts]}
    return Job(stage, about, spec, needs, {"files": [job for _, job in parts]})


def _plain(notes: Iterable[Note]) -> list[list[Any]]:
    """As a spec can hold them; `Task.warnings` reads them back."""
    return [[note.code, str(note), int(note.severity)] for note in notes]


def chosen_methods(analysis: Analysis, outcome: str = "") -> dict[str, tuple[str, dict[str, Any]]]:
    """By label, each method's name and options; without `methods`, those that may suit."""
    if analysis.methods:
        return by_label(analysis.methods)
    offer = Offer(
        rows=analysis.has_rows(outcome) and analysis.participants_from != [],
        summaries=bool(analysis.aggregate or analysis.entries[outcome].aggregate)
        or analysis.participants_from is not None,
        modifier=analysis.modifier is not None or bool(analysis.modifiers),
    )
    rules = {name: lookup(name).unasked for name in NAMES}
    return {
        name: (name, dict(rule.options))
        for name, rule in rules.items()
        if rule and rule.offered(offer)
    }


class OutcomeJobs:
    """Its `modifiers` have jobs of their own, which share one reading and one imputation."""

    def __init__(
        self, asked: OutcomeAnalysis, config: str, files: FileJobs, examines: bool = False
    ) -> None:
        self.asked = asked = replace(asked, examines=examines)
        self.analysis, self.name, self.files = asked.analysis, asked.title, files
        self.examined = None
        if self.analysis.modifiers and not examines:
            self.examined = OutcomeJobs(asked, config, files, examines=True)
        self.labels = {name: v.label for name, v in asked.declared().items() if v.label}
        self.keys = question_keys(asked.question, asked.declared())
        self.scope = {"participants_from": asked.participants_from, "seed": asked.settings.seed}
        self.guard = {"smallest_group": asked.settings.smallest_group}
        self.place = {"config": config, "place": asked.place}
        parts = files.parts(asked.evidence_files())
        self.rows = parts[: len(asked.sources)]
        spec = self.keys | self.place | self.guard | {"participants_from": asked.participants_from}
        spec |= {"outcome": asked.outcome, "warnings": _plain(question_doubts(asked))}
        self.assemble = from_files("assemble", self.name, spec, parts)
        fits = [from_files("fit", part[1].about, self.keys, [part]) for part in self.rows]
        self.observed: Needs = {"evidence": [self.assemble], "fits": [] if examines else fits}
        self.extracts = [Job("extract", self.name, {}, self.observed)] if self.rows else []
        if asked.participants_from is not None:
            self.observed = self.observed | {"extracts": self.extracts}
        imputes = self.rows and asked.question.baseline_variables
        self.imputations = self.analysis.imputation.method if imputes else ["none"]
        self.variants: dict[str, Needs] = {}
        """The jobs of each way of imputing that is asked for, by a name for it."""
        self.subsets = {
            name: self._subset(name)
            for name, subset in self.analysis.subsets.items()
            if subset.modifiers or not examines
        }
        self.published = [] if examines else files.parts(asked.published_files())

    def _subset(self, name: str) -> Job:
        subset = self.analysis.subsets[name]
        requests = self.asked.participant_files(*subset.variables) if subset.where else []
        spec = (
            self.keys
            | self.place
            | {
                "subset": subset.model_dump(exclude={"label", "modifiers"}),
                "place": f"{self.asked.place}subsets.{name}",
                "warnings": _plain(subset_doubts(self.asked, subset)),
            }
        )
        parts = self.files.parts(requests)
        return from_files("subset", f"{self.name} {name}", spec, parts, evidence=[self.assemble])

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
            spec = self.keys | self.scope | self.guard | {"parts": [part for part, _ in self.rows]}
            about, reads = f"{self.name} {method}", {"evidence": [self.assemble]}
            chains = [
                Job("impute", about, spec | {"imputation": keys, "chain": i}, reads=reads)
                for i in range(CHAINS)
            ]
            refits = (
                [] if self.asked.examines else [Job("fit", about, {}, {"chains": chains}, reads)]
            )
            self.variants[name] = {"chains": chains, "refits": refits}
        return name

    def _methods(self, subset: str) -> dict[str, tuple[str, dict[str, Any]]]:
        chosen = chosen_methods(self.analysis, self.asked.outcome)
        if self.asked.examines:
            return {label: each for label, each in chosen.items() if lookup(each[0]).examines}
        if not (self.analysis.methods or self.analysis.modifier):
            # The others were offered for the sake of the `modifiers`.
            chosen = {k: each for k, each in chosen.items() if not lookup(each[0]).one_modifier}
        if not subset:
            return chosen
        chosen = {label: each for label, each in chosen.items() if lookup(each[0]).pools}
        main = {label: each for label, each in chosen.items() if not lookup(each[0]).one_modifier}
        return chosen if self.analysis.subsets[subset].modifiers or not main else main

    def pools(self, subset: str = "") -> Pools:
        """If it examines the modifiers, each method has one job for them all."""
        labels, pools, examines = [], [], self.asked.examines
        for label, (name, given) in self._methods(subset).items():
            method = lookup(name)
            options = method.options(**given).model_dump()
            spec = self.scope | {"method": name, "options": options, "modifiers": examines}
            spec["if_suited"] = not self.analysis.methods
            imputations = self.imputations if method.imputed else ["none"]
            for imputation in imputations:
                variant = self._variant(
                    imputation, not examines and method.shares_baseline(options)
                )
                needs = self.observed | self.variants[variant] | self.within(subset)
                compared = len(imputations) > 1
                shown = f"{label} ({imputation})" if compared else label
                about = f"{self.name} {subset} {shown} {'modifiers' if examines else ''}"
                if method.simulate is not None and not examines:
                    needs["simulated"] = [
                        Job("simulate", " ".join(about.split()), spec, dict(needs))
                    ]
                pools.append(Job("pool", " ".join(about.split()), spec, needs))
                labels.append(
                    {"label": shown, "method": name, "imputation": imputation, "variant": variant}
                    | {"given": label, "compared": compared, "options": options}
                )
        return labels, pools

    def within(self, subset: str) -> Needs:
        return {"subset": [self.subsets[subset]]} if subset else {}

    @cached_property
    def whole(self) -> Pools:
        return self.pools()

    def _main_variant(self) -> str:
        """That of the first method that uses the imputations."""
        using = [each["variant"] for each in self.whole[0] if lookup(each["method"]).imputed]
        return str(using[0]) if using else self._variant(self.imputations[0])

    def described(self, subset: str = "") -> Job:
        names = list(dict.fromkeys([self._main_variant(), *(e["variant"] for e in self.whole[0])]))
        needs = {f"{role} {n}": jobs for n in names for role, jobs in self.variants[n].items()}
        spec: dict[str, Any] = self.scope | {"part": "data", "variants": names}
        labels = self.labels
        if self.examined and not subset and self.asked.participants_from is None:
            needs["examined"], labels = [self.examined.assemble], self.examined.labels
        spec |= {"labels": labels, "horizon": self.asked.entry.horizon}
        needs |= self.observed | self.within(subset)
        return Job("diagnose", f"{self.name} {subset or 'data'}", spec, needs)

    def influence(self) -> Job:
        """Pooled as the first two-stage method pools."""
        chosen = [each["options"] for each in self.whole[0] if each["method"] == "two_stage"]
        pooling = {key: chosen[0][key] for key in ("tau2", "interval") if chosen}
        if chosen:
            pooling["tau2"] = tau2_for(chosen[0]["pooling"], pooling["tau2"])
        spec = {"part": "influence", "pooling": pooling}
        return Job("diagnose", f"{self.name} influence", spec, {"description": [self.described()]})

    def checks(self) -> Job | None:
        if (
            self.imputations == ["none"]
            and not self.asked.entry.effect_measure.family.has_follow_up
        ):
            return None
        others = [self.variants[self._variant(method)] for method in self.imputations[1:]]
        needs = self.observed | self.variants[self._main_variant()]
        needs["other_chains"] = [job for other in others for job in other.get("chains", [])]
        return Job("diagnose", f"{self.name} checks", self.scope | {"part": "checks"}, needs)
