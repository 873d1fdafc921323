"""Regressions with unit and period effects: the two-stage and the two-way estimators."""
