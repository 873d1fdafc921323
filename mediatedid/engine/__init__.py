"""The one engine: it runs any estimator on any study, assembles the cells, and averages them.

run
    Fitting every cell for one estimand, and stacking the cells into a state.
census
    The count of the units and clusters in those cells.
assembly
    The cells' joint sampling distribution, as the study's covariance measures it.
state
    A table of estimates with its description. It is all that a result shows, and what is saved.
step
    A change to a state's rows, such as an average. A *correction* changes its columns instead.
estimation
    A state with its study, estimator and steps, from which further estimands can be run alike.
"""
