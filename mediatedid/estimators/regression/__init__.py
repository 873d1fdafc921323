"""The estimators that fit unit and period effects to all periods at once.

selection
    The rows that one regression can use: those of its schedule that have every value.
observations
    Those rows with their variables: the outcome, the mediators' columns and the controls.
group
    What has a fixed effect: a unit of a panel, or a state or cohort of cross-sections.
covariate, control
    A covariate has a coefficient in each period. A control has one slope, as a mediator does.
effects
    What one cell's regressions say about the effect of treatment on any of the variables.
"""
