# The papers' simulation studies, and ours beyond them. docs/simulations.md has the results.
title: Simulation studies
simulations:
  # Yuan (2009)
  differing_adjustment:
    design: differing_adjustment
    replicates: 400
    settings: {trials: 20}
  corrections:
    design: differing_adjustment
    replicates: 400
    settings:
      complete: 3
      methods:
        two_stage: {}
        bivariate: {method: adjustment_correction}
        gail: {method: adjustment_correction, correction: gail}
        weighted_equations: {}
  severe_missingness:
    design: missing_covariates
    settings:
      imputations:
        paper: {method: hierarchical, use_outcome: false, count: 10}
        compatible: {count: 10}
      methods:
        frailty: {method: one_stage, baseline: gamma, effect: common}
        stratified: &stratified {method: one_stage, effect: common}
  independent_censoring:
    design: missing_covariates
    settings: {censoring: independent, methods: {stratified: *stratified}}
  unlike_trials:
    design: missing_covariates
    settings:
      censoring: independent
      correlation: 0.4
      sd_of_means: 0.3
      sd_of_baselines: 0.5
      methods: {stratified: *stratified}

  # Yamaguchi (2013), Table VII: residual variance, then the modifier's
  table_7_40_20:
    design: continuous_interaction
    replicates: 300
    settings: &table_7
      with_rows: 0
      people: 800
      modifier_mean: 30
      variance_of_means: 10
      treatment: 5
      slope: 0.05
      across: 0.05
      within: 0.1
      residual_variance: 40
      modifier_variance: 20
      methods: {marginal_likelihood: {residual: common}}
      search_from_truth: true
  table_7_20_80:
    design: continuous_interaction
    replicates: 300
    settings: {<<: *table_7, residual_variance: 20, modifier_variance: 80}
  table_7_10_80:
    design: continuous_interaction
    replicates: 300
    settings: {<<: *table_7, residual_variance: 10, modifier_variance: 80}

  # Table IX: trials with rows, then their modifier's variance
  table_9_1_40:
    design: continuous_interaction
    replicates: 300
    settings: &table_9
      <<: *table_7
      trials: 20
      with_rows: 1
      people: 400
      people_with_rows: 400
      modifier_variance: 80
      modifier_variance_with_rows: 40
  table_9_1_80:
    design: continuous_interaction
    replicates: 300
    settings: {<<: *table_9, modifier_variance_with_rows: 80}
  table_9_2_40:
    design: continuous_interaction
    replicates: 300
    settings: {<<: *table_9, with_rows: 2}

  # Table XI: per cent of people with rows, then their modifier's variance
  table_11_5_25:
    design: continuous_interaction
    replicates: 300
    settings: &table_11
      methods: {sipd: {residual: common, effect: common, sets: 300}}
  table_11_5_100:
    design: continuous_interaction
    replicates: 300
    settings: {<<: *table_11, modifier_variance_with_rows: 100}
  table_11_10_25:
    design: continuous_interaction
    replicates: 300
    settings: {<<: *table_11, people: 600, people_with_rows: 600}
  unequal_variances:
    design: continuous_interaction
    replicates: 400
    settings:
      residual_sds: [11, 18]
      modifier_sds: [3, 12]
      methods: {default: {method: sipd}, paper: {method: sipd, residual: common, effect: common, sets: 300}}
  varying_effects:
    design: continuous_interaction
    replicates: 400
    settings: {residual_sds: [11, 18], modifier_sds: [3, 12], tau2: 9, methods: {default: {method: sipd}}}

  # Table XIII: trials with rows, then how much the proportions differ
  table_13_1_moderate:
    design: binary_interaction
    settings: &table_13
      proportions: [0.7, 0.7, 0.6, 0.6, 0.5, 0.5, 0.4, 0.4, 0.3, 0.3]
      shuffled: true  # the thesis does not say which trials give rows
      methods: {sipd: {intercepts: common, effect: common, sets: 300}}
  table_13_2_moderate:
    design: binary_interaction
    settings: {<<: *table_13, with_rows: 2}
  table_13_1_high:
    design: binary_interaction
    settings: &high
      <<: *table_13
      proportions: [0.9, 0.9, 0.7, 0.7, 0.5, 0.5, 0.3, 0.3, 0.1, 0.1]
  varying_baselines:
    design: binary_interaction
    settings:
      <<: *high
      shuffled: false
      intercept_variance: 0.25
      methods: {default: {method: sipd, sets: 300}, paper: {method: sipd, intercepts: common, effect: common, sets: 300}}

  # Yamaguchi et al., Tables 1 and 2: the modifier's variance between trials, then within
  power_5_5:
    design: continuous_interaction
    replicates: 400
    settings: &power
      trials: 6
      with_rows: 0
      people: 200
      modifier_mean: 30
      variance_of_means: 5
      modifier_variance: 5
      residual_variance: 25
      treatment: 2
      slope: 0.3
      across: 0.2
      within: 0.2
      methods:
        meta_regression: {tau2: none}
        sipd: {procedure: bootstrap, interaction: amalgamated, residual: common, effect: common, sets: 100}
      methods_with_all_rows:
        all_rows: {method: one_stage, interaction: amalgamated, residual: common, effect: common, slopes: common}
  power_5_20:
    design: continuous_interaction
    replicates: 400
    settings: {<<: *power, modifier_variance: 20}
  power_10_10:
    design: continuous_interaction
    replicates: 400
    settings: {<<: *power, variance_of_means: 10, modifier_variance: 10}
  ecological_5_20:
    design: continuous_interaction
    replicates: 400
    settings: {<<: *power, trials: 12, people: 100, within: 0.25, modifier_variance: 20}

  # Agarwala et al., Tables 3, 4 and 6
  selection_search: {design: selection_search, replicates: 400}
  selection_equal_variances:
    design: selection_estimated
    replicates: 2000
    settings: {equal_variances: true}
  selection_unequal_variances: {design: selection_estimated, replicates: 2000}
  mixed_logistic:
    design: mixed_logistic
    settings: {per_cent_with_rows: [0, 40, 80, 100]}
