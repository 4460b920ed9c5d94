"""The jobs that lead from the pooled results of one analysis to its sections of the report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from trialpool.diagnostics.descriptive.description import Description
from trialpool.evidence.disclosure.gate import Gates
from trialpool.evidence.selection import Selection
from trialpool.report.parts import About, OutcomeSection
from trialpool.report.wording.labels import spoken
from trialpool.workflow.planning.evidence_jobs import EvidenceJobs
from trialpool.workflow.planning.result_jobs import ResultJobs
from trialpool.workflow.steps import diagnosing, drawing
from trialpool.workflow.steps.subgroup_risks import with_subgroup_risks


class SectionJobs:
    """One outcome of one analysis. Each section is drawn again only if it changes."""

    def __init__(self, evidence: EvidenceJobs, gates: Gates) -> None:
        self.evidence, self.outcome, self.gates = evidence, evidence.outcome, gates
        self.of_modifiers = ResultJobs(evidence.of_modifiers) if evidence.of_modifiers else None
        self.main = ResultJobs(evidence.main, self.of_modifiers)

    @cached_property
    def about(self) -> About:
        """The keys that name the outcome and say how to read it. No fit depends on them."""
        outcome, entry = self.outcome, self.outcome.entry
        variable = entry.variable or entry.event or ""
        label = entry.label or outcome.labels.get(variable) or spoken(outcome.outcome or variable)
        return About(
            analysis=outcome.name,
            outcome=outcome.outcome,
            title=outcome.analysis.label or spoken(outcome.name),
            label=label,
            benefit=entry.benefit or outcome.analysis.benefit,
            unit=entry.unit or "",
            important_difference=entry.important_difference,
            certainty=entry.certainty,
        )

    def _description(self, subset: str = "", selection: Selection | None = None) -> Description:
        names = [self.main.main_variant, *(run.name.variant for run in self.main.whole)]
        second = self.evidence.of_modifiers
        if subset or self.outcome.participants_from is not None:
            second = None  # the modifiers' baseline figures would be those of other people
        return diagnosing.describe_data.job(
            f"{self.outcome.title} {subset or 'data'}",
            replace(self.evidence.main.observed, selection=selection),
            {name: self.main.imputations(name, subset, selection) for name in names},
            self.evidence.main.assembly.reports,
            with_modifiers=second.assembly.evidence if second else None,
            labels=(second or self.main).outcome.labels,
            horizon=self.outcome.entry.horizon,
        )

    @cached_property
    def whole(self) -> drawing.PooledOutcome:
        """The results of the main question in the whole data."""
        results = [(run.name, run.result) for run in self.main.whole]
        outcome = self.outcome.entry.plain
        return drawing.PooledOutcome(self.about, outcome, self._description(), results, [], {})

    def _with_modifiers(
        self, pooled: drawing.PooledOutcome, subset: str = "", selection: Selection | None = None
    ) -> drawing.PooledOutcome:
        if self.of_modifiers is None:
            return pooled
        runs = self.of_modifiers.runs(subset, selection)
        modifiers = [(run.name, results) for run in runs for results in run.of_modifiers]
        if runs and self.outcome.entry.effect_measure.absolute:
            about, horizon = f"{runs[0].about} risks", self.outcome.entry.horizon
            parts = replace(runs[0].parts, modifier_fits=())
            described = with_subgroup_risks.job(about, pooled.description, parts, horizon)
            pooled = replace(pooled, description=described)
        return replace(pooled, modifiers=modifiers, labels=self.of_modifiers.outcome.labels)

    def _in_subset(self, name: str) -> drawing.PooledOutcome:
        selection = self.evidence.subsets[name].selection
        results = [(run.name, run.result) for run in self.main.runs(name, selection)]
        pooled = replace(
            self.whole, description=self._description(name, selection), results=results
        )
        if self.outcome.analysis.subsets[name].modifiers:
            return self._with_modifiers(pooled, name, selection)
        return pooled

    def _results(self, primary: bool) -> OutcomeSection:
        title = self.outcome.title
        about, description = f"{title} influence", self.whole.description
        results = [(run.name.words, run.result) for run in self.main.whole]
        return drawing.draw_results.job(
            title,
            self.gates,
            self._with_modifiers(self.whole),
            diagnosing.try_robustness.job(about, description, results),
            modifiers=[entry.variable for entry in self.outcome.analysis.single_modifiers],
            primary=primary,
        )

    def _checks(self) -> OutcomeSection:
        main, about = self.main, f"{self.outcome.title} checks"
        others = [main.variants[main.variant(method)] for method in main.imputation_methods[1:]]
        # The checks make fits of their own, so this long job need not wait for the studies' fits.
        imputations = replace(main.variants[main.main_variant], fits=())
        parts = replace(self.evidence.main.observed, fits=(), imputations=imputations)
        chains = [chain for other in others for chain in other.chains]
        step = diagnosing.check_assumptions
        if self.outcome.sources and self.outcome.entry.effect_measure.family.has_follow_up:
            step = step.importing("lifelines")
        checks = step.job(about, parts, chains)
        return drawing.draw_checks.job(about, self.gates, self.about, checks, self.outcome.labels)

    def sections(self, primary: bool) -> Iterator[OutcomeSection]:
        yield self._results(primary)
        if subsets := self.outcome.analysis.subsets:
            pooled = {name: (subset, self._in_subset(name)) for name, subset in subsets.items()}
            yield drawing.draw_subsets.job(
                f"{self.outcome.title} subsets", self.gates, self.whole, pooled
            )
        imputes = self.main.imputation_methods != ["none"]
        entry = self.outcome.entry
        if imputes or entry.levels or entry.effect_measure.family.has_follow_up:
            yield self._checks()

    def queries(self) -> diagnosing.DataQueries:
        return diagnosing.query_data.job(
            f"{self.outcome.title} queries",
            [question.assembly.evidence for question in self.evidence.questions],
            [file.studies for file in self.evidence.published],
            self.about.label or "the outcome",
        )


def gates_of(outcomes: Sequence[EvidenceJobs]) -> Gates:
    """Plan the rule for small cells, over all the outcomes and subsets of one analysis."""
    first = outcomes[0].outcome
    if not (first.sources or first.analysis.remote):
        return Gates()
    data = {
        jobs.outcome.outcome: (
            jobs.questions[-1].assembly.evidence,
            {name: subset.selection for name, subset in jobs.subsets.items()},
            "none" in jobs.outcome.analysis.imputation.method,
        )
        for jobs in outcomes
    }
    smallest = first.settings.smallest_group
    return diagnosing.find_small_cells.job(f"{first.name} small cells", data, smallest)


def sections_of(outcomes: Sequence[SectionJobs]) -> Iterator[OutcomeSection]:
    """Plan the sections of one analysis: first that of its data, then those of each outcome."""
    yield drawing.draw_data.job(
        f"{outcomes[0].outcome.name} data",
        outcomes[0].gates,
        [jobs.whole for jobs in outcomes],
        {jobs.outcome.outcome: jobs.queries() for jobs in outcomes if jobs.outcome.has_ipd},
        {jobs.outcome.outcome: jobs.evidence.main.assembly.reports for jobs in outcomes},
        outcomes[0].outcome.analysis.search,
    )
    for jobs in outcomes:
        yield from jobs.sections(primary=jobs is outcomes[0])
