# Subgroup intervals and tests of interaction. docs/methods/subgroups.md has the results.
# Where no interaction is set, the power of a test is its size.
title: Who benefits
simulations:
  alike:
    design: who_benefits
    replicates: 200
    settings: &alike {tables: 4, methods: [two_stage, one_stage]}
  confounded:
    design: who_benefits
    replicates: 200
    settings: &confounded {<<: *alike, confounding: 0.6, treatment_sd: 0.1}
  varying:
    design: who_benefits
    replicates: 400
    settings: &varying {<<: *confounded, interaction_sd: 0.6}
  varying_binary:
    design: who_benefits
    replicates: 200
    settings: {<<: *varying, modifier: binary, interaction: 0.5}
  varying_five_trials:
    design: who_benefits
    replicates: 400
    settings: {<<: *varying, trials: 5, tables: 2, measure: mean_difference}
  varying_spline:
    design: who_benefits
    replicates: 400
    settings: {<<: *varying, tables: 0, modifier: spline, measure: mean_difference, interaction_sd: 0.2}
  varying_survival:
    design: who_benefits
    replicates: 200
    settings: {<<: *varying, tables: 0, measure: hazard_ratio, people: [100, 300]}
  risk_difference:
    design: who_benefits
    replicates: 200
    settings:
      {<<: *alike, measure: risk_difference, control: 0.3, slope: 0.3, treatment: -0.05,
       confounding: 0.04, interaction_sd: 0.08}
  restricted_mean:
    design: who_benefits
    replicates: 200
    settings:
      {<<: *alike, tables: 0, measure: restricted_mean, control: 0.2, slope: 0.15, treatment: 0.04,
       confounding: 0.02, people: [100, 400]}
  sparse:
    design: who_benefits
    replicates: 100
    settings: {<<: *alike, control: -3.5, interaction: 0.8}
  imputed:
    design: who_benefits
    replicates: 100
    settings: &imputed
      {measure: mean_difference, trials: 5, people: [150, 300], interaction: 0.8, missing: 0.4,
       imputation: {count: 6, sweeps: 5}}
  imputed_survival:
    design: who_benefits
    replicates: 100
    settings: {<<: *imputed, measure: hazard_ratio, modifier: binary, control: 0}
  common_confounded:
    design: who_benefits
    replicates: 400
    settings: {<<: *confounded, methods: {two_stage: {tau2: none}}}
  common_varying:
    design: who_benefits
    replicates: 400
    settings: {<<: *varying, methods: {two_stage: {tau2: none}}}
