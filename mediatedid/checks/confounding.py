"""Bounds on the direct and indirect effects under a hidden confounder, over a result's rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..engine.corrections import with_lengths
from ..engine.estimation import Estimation
from ..engine.run import run
from ..engine.state import State, crossed
from ..errors import EstimationError, counted
from ..estimands.sensitivity import Strength, bounds, strength
from ..inference.covariances import Eif
from ..inference.estimates import Estimates
from ..study.study import Study

_HALVINGS = 45


class ConfoundingBounds:
    """For each row of a state, and for its indirect and then its direct effect."""

    def __init__(self, estimation: Estimation, state: State, alpha: float) -> None:
        self._splits, effects = _elements(estimation, state), state.view("params")[0]
        self.values = effects.values.reshape(-1, 3)[:, :2]
        self._critical = effects.critical_values(alpha).reshape(-1, 3)[:, :2]
        # Medians over splits of the means need not give those of the effects, which are reported.
        medians = bounds(self._splits, np.zeros(len(self.values))).values
        self._offset = self.values[..., None] - medians.reshape(-1, 2, 2)

    def limits(self, factors: Any) -> Floats:
        """Return ci_lower, lower, upper and ci_upper under confounders of these `strength`s."""
        found = bounds(self._splits, np.broadcast_to(factors, len(self.values)))
        inner = found.values.reshape(-1, 2, 2) + self._offset
        outer = inner + found.errors.reshape(-1, 2, 2) * self._critical[..., None] * (-1, 1)
        return np.concatenate([outer[..., :1], inner, outer[..., 1:]], axis=2)

    def towards_zero(self, effect: int, factors: Any, *, sampling: bool) -> Floats:
        """Return each row's bound on the side of zero; with `sampling`, its confidence limit."""
        ci_lower, lower, upper, ci_upper = self.limits(factors)[:, effect].T
        low, high = (ci_lower, ci_upper) if sampling else (lower, upper)
        return np.asarray(np.where(self.values[:, effect] > 0, low, high))

    def robustness(self, effect: int, rho: float, *, sampling: bool) -> Floats:
        """Return the confounder's equal shares at which `towards_zero` reaches it."""

        def margins(shares: Floats) -> Floats:
            limit = self.towards_zero(effect, strength(shares, shares, rho), sampling=sampling)
            return np.asarray(np.sign(self.values[:, effect]) * limit)

        shares = np.zeros(len(self.values))
        for step in 0.5 ** np.arange(1, _HALVINGS):  # all rows at once
            shares += step * (margins(shares + step) > 0)
        start = margins(np.zeros(len(shares)))
        return np.where(np.isnan(start), np.nan, np.where(start > 0, shares, 0.0))


def _elements(estimation: Estimation, reported: State) -> list[Estimates]:
    """Return each row's three means and scale: by sample split, unless rows combine cells."""
    estimator, source = estimation.estimator, estimation.source
    elements = estimator.confounding(estimation.studies[0])
    if not estimation.steps and isinstance(source, Study):
        states = [run(source, one, elements) for one in estimator.by_split()]
    else:
        states = [estimation.run(elements, remember_as="confounding")]
    states = list(map(with_lengths, states))
    if (lost := states[0].description.cells_skipped - reported.description.cells_skipped) > 0:
        raise EstimationError(
            f"The bound needs a propensity model, which fails in {counted(lost, 'cell')} of this "
            "result. Fit with method='dr', whose .skipped gives the reasons."
        )
    places = np.hstack([states[0].places(name) for name in elements.columns()]).ravel()
    return [replace(state.estimates, influence=None).take(places) for state in states]


def benchmarks(estimation: Estimation, groups: Sequence[Sequence[str]]) -> pd.DataFrame:
    """Return the `Strength` of each group of observed covariates, in each row."""
    if not groups:
        return pd.DataFrame(columns=list(Strength._fields), dtype=float)

    def cheapest(study: Study) -> Study:
        covariance = study.covariance
        if covariance.single_treated:
            return study
        return study.with_covariance(Eif(workers=covariance.workers, clusters=covariance.clusters))

    strengths = estimation.estimator.benchmarks(estimation.studies[0], groups)
    state = estimation.with_studies(cheapest).run(strengths)
    found = {name: state.estimates.values[state.places(name)] for name in state.columns}
    columns = [*(found[name] / found["count"] for name in Strength._fields[:-1]), found["params"]]
    names = pd.Index([" + ".join(group) for group in groups])
    index = names if state.rows is None else crossed(state.rows, names.rename("benchmark"))
    return pd.DataFrame({name: c.ravel() for name, c in zip(Strength._fields, columns)}, index)
