# Yamaguchi (2013), Table I, and Riley et al. (2017), Tables 1 and 2.
title: Antihypertensive treatment and systolic blood pressure
analyses:
  five trials:
    aggregate: resources/hypertension_5_trials.csv
    outcome: {type: continuous}
    treatment: {reference: control}
    modifier: age
    benefit: lower
    methods:
      two_stage: {tau2: none}
      meta_regression: {tau2: none}
      marginal_likelihood: {residual: common, sd_ratio_limit: 1}
      sipd: {residual: common, effect: common, sd_ratio_limit: 1}
  ten trials:
    aggregate: resources/hypertension_10_trials.csv
    outcome: {type: continuous}
    modifier: age
    benefit: lower
    methods:
      two_stage: {interval: normal}
      meta_regression: {interval: normal}
