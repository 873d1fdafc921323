"""A test of whether the outcome model bends enough in the mediator."""

from typing import Any

import numpy as np
import pandas as pd

from ..estimators.means import Mean
from ..inference.bands import joint_test
from ..inference.clusters import Blocks
from ..inference.estimates import Estimates
from ..inference.influence import Linearizer
from ..matrices.regressors import Layout
from ..matrices.sample import CONTROL, TREATED, Sample
from ..working.glm import Rows, least_squares

_SERIOUS_PVALUE = 0.01


def functional_form(sample: Sample, layout: Layout | None) -> tuple[pd.DataFrame, list[str]]:
    """Add each mediator's square and cube to the outcome model among controls, and test them.

    Powers that the model already spans are skipped, so binary and categorical mediators have no
    row. Standard errors are the jackknife's, by cluster if there are clusters.
    """
    rows, notes = {}, []
    for name in sample.mediators:
        if layout and name not in sample.levels and (row := _test_powers(sample, layout, name)):
            rows[name] = row
            if row["pvalue"] < _SERIOUS_PVALUE / len(sample.mediators):
                notes.append(
                    f"Functional form: the data reject the outcome model's form in {name} (|t| = "
                    f"{row['statistic']:.1f} for an added square or cube), so the split into "
                    f"direct and indirect may be off. Try bs({name}, df=5) or C({name})."
                )
    columns = ["t_square", "t_cube", "statistic", "pvalue"]
    return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float), notes


def _test_powers(sample: Sample, layout: Layout, name: str) -> dict[str, Any]:
    controls = sample.arms[CONTROL]
    values = controls.mediators[name]
    if values.min() == values.max():
        return {}
    standard = (values - values.mean()) / values.std()
    powers = {"t_square": standard**2, "t_cube": standard**3}
    extended = controls.with_pieces({f"{name} {key}": power for key, power in powers.items()})
    columns, scores = list(layout), {}
    for key in powers:  # one at a time, which makes the two statistics nearly independent
        columns.append((f"{name} {key}",))
        rows = Rows(extended.regressors(columns), controls.outcome, controls.weights)
        fit = least_squares({CONTROL: rows})
        if f"{name} {key}" not in fit.basis.dropped and len(columns) < len(controls) - 1:
            last = sample.arms[TREATED].regressors([*(None for _ in columns[1:]), ()])
            scores[key] = [Mean(sample, fit.predict(TREATED, last))]
    if not scores:
        return {}
    blocks = Blocks(sample.clusters, sample.nobs)
    found, influence = Linearizer(sample, blocks, "jackknife")(scores.values())
    totals = blocks.total(influence)
    estimates = Estimates.of(found, totals @ totals.T * (1 - 1 / blocks.count), blocks.df)
    if not estimates.errors.min() > 1e-10 * controls.outcome.std():  # a perfect fit
        return {}
    test = joint_test(estimates)
    own = dict(zip(scores, estimates.values / estimates.errors))
    return {
        **dict.fromkeys(powers, np.nan),
        **own,
        "statistic": test.statistic,
        "pvalue": test.pvalue,
    }
