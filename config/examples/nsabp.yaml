# Yuan (2009), section 4.2.1.
title: Breast cancer trials that adjust for different covariates
analyses:
  survival:
    aggregate: resources/nsabp.csv
    outcome: {type: survival}
    covariates: [age, nodes]
    methods:
      meta_anova: {tau2: none}
      meta_polynomial: {tau2: DL, interval: normal, degree: 1, ranks: {age: 1, nodes: 2}}
      two_stage: {tau2: none}
