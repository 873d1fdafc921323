"""Descriptive statistics of the rows behind a fixed-effects regression."""

import numpy as np
import pandas as pd

from ..._typing import Bools
from ...description import Setting
from ...study.study import Branch, Study
from ...working.means import effective_size
from .cells import origins_of, treated_rows
from .observations import Observations, observations

#: Means, standard deviations and counts, with a column for the treated and for the controls.
Frames = tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]


def describe(study: Study) -> dict[Branch, Frames]:
    """Describe each branch's treated and untreated rows."""
    branches: dict[Branch, list[int]] = {}
    for number in range(len(study.cells)):
        branches.setdefault(study.branch(number), []).append(number)
    described = {}
    for branch, numbers in branches.items():
        origins = origins_of(study, numbers)
        found = observations(study, origins, study.cells[numbers[0]].formula)
        arms = {"treated": treated_rows(found, origins), "control": found.untreated}
        described[branch] = _frames(found, arms)
    return described


def legend(setting: Setting) -> list[str]:
    """Return the notes under the table."""
    lines = [
        "Variables are in levels. The treated are the rows under treatment, and the controls are "
        "all untreated rows, including those before a unit's adoption."
    ]
    if setting.weights is not None:
        lines.append("All columns use the sampling weights.")
    return lines


def _frames(found: Observations, arms: dict[str, Bools]) -> Frames:
    roles = ["outcome"] + ["mediator"] * (len(found.names) - len(found.controls) - 1)
    roles += ["covariate"] * (len(found.controls) + len(found.covariates))
    names = [*found.names, *found.covariates]
    index = pd.MultiIndex.from_arrays([roles, names], names=["role", "variable"])
    values = np.vstack([found.variables, *found.covariates.values()])
    means, deviations, counts = {}, {}, {}
    for arm, rows in arms.items():
        shares = found.weights[rows] / found.weights[rows].sum()
        effective = effective_size(shares)
        counts[arm] = {"units": len(shares), "effective": effective}
        means[arm] = values[:, rows] @ shares
        variances = (values[:, rows] - means[arm][:, None]) ** 2 @ shares
        # As with n - 1 in place of n.
        correction = effective / (effective - 1) if effective > 1 + 1e-9 else np.nan
        deviations[arm] = np.sqrt(variances * correction)
    return pd.DataFrame(means, index), pd.DataFrame(deviations, index), pd.DataFrame(counts)
