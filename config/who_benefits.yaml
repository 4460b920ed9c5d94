# Subgroup intervals and tests of interaction. docs/methods/modifiers.md has the results.
# Where no interaction is set, the power of a test is its size.
title: Who benefits
simulations:
  alike:
    design: who_benefits
    replicates: 400
    settings: {tables: 4}
  confounded:
    design: who_benefits
    replicates: 400
    settings: &confounded {tables: 4, confounding: 0.6, treatment_sd: 0.1}
  varying:
    design: who_benefits
    replicates: 400
    settings: &varying {<<: *confounded, interaction_sd: 0.6}
  varying_five_trials:
    design: who_benefits
    replicates: 400
    settings: {<<: *varying, trials: 5, tables: 2, measure: mean_difference}
  varying_spline:
    design: who_benefits
    replicates: 400
    settings: {<<: *varying, tables: 0, modifier: spline, measure: mean_difference, interaction_sd: 0.2}
  one_stage:
    design: who_benefits
    replicates: 150
    settings: {<<: *varying, methods: [one_stage]}
  one_stage_survival:
    design: who_benefits
    replicates: 100
    settings: {<<: *varying, tables: 0, measure: hazard_ratio, people: [100, 300], methods: [one_stage]}
  risk_difference:
    design: who_benefits
    replicates: 150
    settings:
      {measure: risk_difference, control: 0.3, slope: 0.3, treatment: -0.05, confounding: 0.04,
       interaction_sd: 0.08, tables: 4, methods: [two_stage, one_stage]}
  sparse:
    design: who_benefits
    replicates: 100
    settings: {control: -3.5, interaction: 0.8, tables: 4, methods: [two_stage, one_stage]}
  imputed:
    design: who_benefits
    replicates: 60
    settings:
      {measure: mean_difference, trials: 5, people: [150, 300], interaction: 0.8, missing: 0.4,
       imputation: {count: 6, sweeps: 5}}
