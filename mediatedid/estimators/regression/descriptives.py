"""Descriptive statistics of the rows behind a fixed-effects regression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats, Ints
from ...description import Setting
from ...study.study import Branch, Study
from ...working.means import effective_size, standard_deviations
from .estimator import RegressionEstimator
from .observations import Observations, observe

#: Means, standard deviations and counts, with a column for the treated and for the controls.
Frames = tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]


class _Part(NamedTuple):
    """One regression's observations, and the places of the rows in each column of the table."""

    observed: Observations
    arms: dict[str, Ints]


def describe(
    study: Study, estimator: RegressionEstimator, numbers: Sequence[int]
) -> dict[Branch, Frames]:
    """Describe each branch's untreated rows, and its treated ones in some cells of effects."""
    parts: dict[Branch, list[_Part]] = {}
    for plan in estimator.plans(study, numbers):
        found = observe(study, study.specs[plan.formula], plan.selected)
        treated = np.unique(np.concatenate([rows.treated for rows in plan.rows()]))
        arms = {"treated": treated, "control": np.flatnonzero(plan.selected.untreated)}
        parts.setdefault(study.branch(plan.cells[0].number), []).append(_Part(found, arms))
    return {branch: _frames(study, each) for branch, each in parts.items()}


def legend(setting: Setting) -> list[str]:
    """Return the notes under the table."""
    lines = [
        "Variables are in levels. The treated are the rows under treatment, and the controls are "
        "all untreated rows, including those before a unit's adoption."
    ]
    if setting.weights is not None:
        lines.append("All columns use the sampling weights.")
    return lines


def _frames(study: Study, parts: Sequence[_Part]) -> Frames:
    """Describe the rows of a branch's regressions together."""
    each = [_variables(part.observed) for part in parts]
    keys = list(dict.fromkeys(key for variables in each for key in variables))
    index = pd.MultiIndex.from_tuples(keys, names=["role", "variable"])
    means, deviations, counts = {}, {}, {}
    for arm in parts[0].arms:
        rows = np.concatenate([observed.selected.rows[arms[arm]] for observed, arms in parts])
        # A level of a category that one regression lacks has no row there.
        values = np.hstack(
            [
                [v[key][arms[arm]] if key in v else np.zeros(len(arms[arm])) for key in keys]
                for v, (_, arms) in zip(each, parts)
            ]
        )
        weights = np.ones(len(rows)) if study.data.weights is None else study.data.weights[rows]
        shares = weights / weights.sum()
        effective = effective_size(shares)
        counts[arm] = {"units": len(shares), "effective": effective}
        means[arm] = values @ shares
        deviations[arm] = standard_deviations(
            (values - means[arm][:, None]) ** 2 @ shares, effective
        )
    return pd.DataFrame(means, index), pd.DataFrame(deviations, index), pd.DataFrame(counts)


def _variables(observed: Observations) -> dict[tuple[str, str], Floats]:
    """Return each variable's values, by its role and its name."""
    roles = ["outcome", *["mediator"] * len(observed.columns_of())]
    roles += ["covariate"] * len(observed.controls)
    covariates = {("covariate", name): c.values for name, c in observed.covariates.items()}
    return dict(zip(zip(roles, observed.names), observed.variables)) | covariates
