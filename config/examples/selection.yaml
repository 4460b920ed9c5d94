# Agarwala et al., Table 1.
title: Which trials are worth asking for
analyses:
  allocation:
    aggregate: resources/allocation.csv
    outcome: {type: continuous}
    methods:
      ipd_selection: {study_variance: 0.025}
