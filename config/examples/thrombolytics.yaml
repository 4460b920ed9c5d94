# Riley et al. (2017), Table 4 and section 4.3.
title: A network of thrombolytic treatments
analyses:
  deaths:
    aggregate: resources/thrombolytics.csv
    outcome: {type: binary}
    treatment: {reference: A}
    benefit: lower
    methods:
      network: {interval: normal, inconsistency: true}
      arm_based: {method: network, stages: 1, tau2: 0.000231, interval: normal}
