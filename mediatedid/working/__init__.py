"""Working models: regressions, propensities and cross-fitted learners."""
