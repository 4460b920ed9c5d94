"""Each study's own estimate of the treatment effect and of the interaction."""

from dataclasses import replace

import numpy as np

from trialpool.errors import NotEstimable
from trialpool.evidence.effect import Effect
from trialpool.evidence.pairs import pair
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import Study
from trialpool.outcomes.data import Rows
from trialpool.outcomes.family import Coefficients
from trialpool.results.notes import Note, remark
from trialpool.results.terms import RANDOMISED, TREATMENT, WITHIN, Term
from trialpool.study_fits.randomised import for_all_randomised
from trialpool.study_fits.regression import study_model
from trialpool.text import count


def with_cluster_figures(effect: Effect, study: Study) -> Effect:
    """With those that a summarised study has. Rows give their own when they are fitted."""
    return replace(effect, df=study.cluster_df, design_effect=study.design_effect)


def _cluster_note(study: Study, effect: Effect) -> list[Note]:
    if (inflation := effect.design_effect or 1) == 1 and not study.clusters:
        return []
    text = f"Its variance allows for a design effect of {inflation:.3g}"
    if study.clusters:
        text += f" in {count(study.clusters, 'cluster')}, on {effect.df:.3g} degrees of freedom"
    return [remark("design_effect", f"{text}.")]


def _from_summaries(evidence: Evidence, study: Study, effect: Effect) -> Effect:
    if effect.term == WITHIN:
        raise NotEstimable("summaries give no within-study interaction")
    effect = with_cluster_figures(replace(effect, participants=study.size), study)
    if study.arms:
        return replace(effect, adjusted_for=()).filled([evidence.measure.from_arms(study.arms)])
    contrast = study.contrasts[0]
    printed = Coefficients(np.array([contrast.estimate]), np.array([[contrast.variance]]))
    return replace(effect, adjusted_for=contrast.adjusted_for).filled([printed])


def effect_and_interaction(evidence: Evidence, rows: Rows) -> Coefficients:
    """The effect at the study's own mean of the modifier, then the interaction."""
    model = study_model(evidence.family, rows, evidence.variables, evidence.modifier)
    return evidence.measure.regress(rows, model.design).first(2)


def _from_rows(evidence: Evidence, study: Study, effect: Effect) -> Effect:
    modifier, fits = evidence.modifier if effect.term == WITHIN else None, []
    for (version,) in versions([study]):
        assert version.rows is not None and study.rows is not None
        rows = version.rows
        model = study_model(evidence.family, rows, evidence.variables, modifier)
        if modifier is not None:
            whole = evidence.measure.regress(rows, model.design)
            fit = whole.mapped(whole.values[1:2], np.eye(1, len(whole.values), 1))
        elif effect.term == RANDOMISED and study.lost:
            fit = for_all_randomised(evidence, version, model)
        else:
            fit = evidence.measure.from_rows(rows, model.design, 1)
        notes = [*model.notes, *fit.notes]
        if lost := len(study.rows) - len(rows):
            text = f"Left out {count(lost, 'participant')} with a missing covariate."
            notes.insert(0, remark("incomplete_cases", text))
        fits.append(replace(fit, notes=notes))
    return replace(effect, participants=version.size, adjusted_for=model.adjusted_for).filled(fits)


def effect_of(evidence: Evidence, study: Study, term: Term) -> Effect:
    """Fit one term in a study that is already cut down to two arms."""
    effect = Effect(study.name, term, left_out=study.left_out, compared="".join(study.labels[1:2]))
    if study.left_out:
        return effect
    try:
        effect = (_from_summaries if study.rows is None else _from_rows)(evidence, study, effect)
    except NotEstimable as reason:
        return replace(effect, left_out=str(reason))
    return replace(effect, notes=(*effect.notes, *_cluster_note(study, effect)))


def study_terms(evidence: Evidence) -> list[Term]:
    return [TREATMENT] if evidence.modifier is None else [TREATMENT, WITHIN]


def effects(evidence: Evidence, term: Term) -> list[Effect]:
    """One for every study, in order. Fits from rows are kept on the evidence for the next call."""
    known = {(e.study, e.compared.casefold()): e for e in evidence.fitted if e.term == term}
    found = []
    for study in evidence.pairs:
        reusable = study.rows is not None and not study.left_out
        effect = known.get((study.name, study.labels[1].casefold())) if reusable else None
        if effect is None:
            effect = effect_of(evidence, study, term)
            if reusable:
                evidence.fitted.append(effect)
        found.append(effect)
    return found


def all_comparisons(evidence: Evidence) -> list[Effect]:
    """Every fit that an analysis may want of these studies, whatever other studies it has."""
    treatment = evidence.question.treatment
    found = []
    for study in evidence.studies:
        others = list(range(1, len(study.labels)))
        choices = [[arm] for arm in others]
        if len(others) != 1:
            choices.append(others if treatment.merge else [])
        if treatment.active:
            choices = [[arm for arm in others if study.labels[arm] in treatment.active]]
        for active in choices:
            two_arms = pair(study, treatment, active)
            found += [effect_of(evidence, two_arms, term) for term in study_terms(evidence)]
    return found
