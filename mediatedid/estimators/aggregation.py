"""Averages of cohort-by-time effects, after Callaway and Sant'Anna (2021)."""

import numpy as np

from .._typing import Floats, Ints


def average_cells(effects: Floats, cohorts: Ints, shares: Floats) -> tuple[Floats, Floats]:
    """Weight cells by their cohorts' shares.

    `effects` has a row per cell, and `cohorts` indexes `shares` for each. Returns the weights,
    and the derivative of each averaged effect in the shares, which are estimates too.
    """
    total = shares[cohorts].sum()
    weights = shares[cohorts] / total
    derivative = np.zeros((len(shares), effects.shape[1]))
    np.add.at(derivative, cohorts, (effects - weights @ effects) / total)
    return weights, derivative.T
