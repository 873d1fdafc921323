"""Combining the fits to multiply imputed data sets into one state, by Rubin's rules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inference.estimates import rubin
from .state import State


def pool(states: Sequence[State]) -> State:
    """Combine fits to imputed data sets, which must be alike in all but their data."""
    first = states[0]
    for number, state in enumerate(states[1:], 2):
        ours, theirs = _identity(first), _identity(state)
        if different := [name for name in ours if ours[name] != theirs[name]]:
            raise InputError(
                f"Fits 1 and {number} cannot be pooled: they differ in their {different[0]}. Fit "
                "the same model, with the same options, to each imputed data set."
            )
    facts = [
        replace(rows[0], control_mean=float(np.mean([row.control_mean for row in rows])))
        for rows in zip(*(state.row_facts for state in states))
    ]
    findings = list(dict.fromkeys(finding for state in states for finding in state.findings))
    estimates = rubin([state.estimates for state in states])
    return replace(
        first,
        description=replace(first.description, trend_test=None),
        estimates=estimates,
        row_facts=facts,
        findings=findings,
        units=None,
        saved_averages={},
        lacks_replicates=any(state.lacks_replicates for state in states),
        trend=None,
    )


def _identity(state: State) -> dict[str, object]:
    """Return what fits must share in order to be pooled, by the words for it."""
    about = state.description
    labels = [list(index) for index in (state.rows, *state.columns.values()) if index is not None]
    return {
        "formula": about.formula,
        "kind of result": (about.title, about.percent, about.setting.scale, about.sized_by_rows),
        "correction for noise": (about.reliability, about.noise_variance),
        "method": about.method,
        "covariance": (about.cov_type, about.cov_options),
        "clusters": [clusters.name for clusters in about.counts.clusters],
        "mediators": about.mediators,
        "estimates (for curves, pass the same at= to each)": labels,
    }
