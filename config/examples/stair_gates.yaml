# Yamaguchi (2013), Table II.
title: Home safety education and the use of stair gates
analyses:
  gates:
    aggregate: resources/stair_gates.csv
    outcome: {type: binary}
    treatment: {reference: control}
    modifier: male
    benefit: higher
    methods:
      two_stage: {tau2: none}
      combined: {effect: common}
