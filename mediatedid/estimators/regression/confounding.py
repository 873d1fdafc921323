"""The omitted-variable bound of Cinelli and Hazlett (2020), for the regressions' indirect effect.

That effect is β'γ, the mediators' slopes times their first stages. Let a hidden cause explain a
share cf_y of the outcome's residual variance, and at most cf_d of that of any combination of the
mediators. Leaving it out then biases β'γ by no more than

    |ρ| √(cf_y · cf_d / (1 - cf_d)) · σ_Y √(γ' Σ⁻¹ γ),

where σ_Y is the outcome's residual deviation given the mediators and Σ their residual covariance,
both on the rows that estimate β. For one mediator the last factor is |γ| σ_Y / σ_M.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ..._typing import Floats
from ...estimands.base import Columns
from ...estimands.sensitivity import (
    TITLE,
    Strength,
    benchmark_scores,
    benchmark_widths,
    bounding_columns,
)
from .effects import Effects
from .estimands import RegressionEstimand, as_means, mediator_columns
from .least_squares import Uncertain
from .observations import OUTCOME


class Confounding(RegressionEstimand):
    """τ(0,0), τ(0,1) and τ(1,1), and the vector σ_Y Σ^(-1/2) γ, whose length scales the bound.

    The cells of an average share β, and so its bias. Their first stages may differ in sign, which
    is why the length is taken only after averaging. `width` counts the mediators' columns.
    """

    title = TITLE

    def __init__(self, width: int) -> None:
        self._width, self._columns = width, bounding_columns({"params": 3, "scale": width})
        self._columns["scale"] = self._columns["scale"]._replace(vector=True)

    def columns(self) -> Mapping[str, Columns]:
        """Return the scores as they are."""
        return self._columns

    def scores(self, effects: Effects) -> Uncertain:
        """Return the three means and the vector."""
        columns = mediator_columns(effects, self._width, "sensitivity() beside other mediators'")
        ladder = effects.ladder()
        parts = Uncertain.stack([effects.first_stage(columns), _products(effects)])
        scale = parts.through(partial(_scale, width=self._width))
        return Uncertain.stack([as_means([ladder[0], ladder[-1]]), scale])


class Benchmarks(RegressionEstimand):
    """The `Strength` of each group of covariates, from regressions with and without it."""

    title = TITLE

    def __init__(self, groups: Sequence[Sequence[str]]) -> None:
        self._groups, self._columns = groups, bounding_columns(benchmark_widths(len(groups)))

    def columns(self) -> Mapping[str, Columns]:
        """Return the scores as they are."""
        return self._columns

    def scores(self, effects: Effects) -> Uncertain:
        """Return each number as a constant, with no influence."""
        values = benchmark_scores([_strength(effects, effects.without(g)) for g in self._groups])
        like = effects.treated_mean()
        return Uncertain(values, np.zeros((len(values), like.influence.shape[1])), like.exact)


def _strength(long: Effects, short: Effects) -> Strength:
    """Measure what the `long` regression adjusts for, beyond the `short` one.

    Each share is that of a confounder which would add as much to the long regression.
    """
    columns = long.observed.columns_of()
    (left, spread), (left_before, spread_before) = (
        (part[0] for part in _residual_squares(_products(each).values[None], len(columns)))
        for each in (long, short)
    )
    cf_y = left_before / left - 1 if left > 0 else 1.0
    cf_d = np.linalg.eigvals(np.linalg.solve(spread, spread_before)).real.max() - 1
    first_stage = long.first_stage(columns).values
    gain = first_stage @ (np.linalg.inv(spread) - np.linalg.inv(spread_before)) @ first_stage
    # Of the direct effect, through the slopes alone, were the covariates left out.
    bias = first_stage @ (long.slopes(columns).values - short.slopes(columns).values)
    rho = 1.0
    if gain > 0 and left_before > left:
        rho = float(np.clip(bias / np.sqrt(gain * (left_before - left)), -1, 1))
    change = (long.ladder()[-1] - short.ladder()[-1]).values[0]
    return Strength(float(np.clip(cf_y, 0, 1)), float(np.clip(cf_d, 0, 1)), rho, float(change))


def _products(effects: Effects) -> Uncertain:
    """Return the residuals' products for the other regressors, the mediators and the outcome."""
    variables = [*effects.other_regressors(), *effects.observed.columns_of(), OUTCOME]
    return effects.moves.products(variables)


def _residual_squares(products: Floats, width: int) -> tuple[Floats, Floats]:
    """Return the outcome's residual sum of squares and the mediators' matrix of them.

    Each row of `products` is one matrix as `_products` gives it. The other regressors are taken out
    one at a time, and for the outcome the `width` mediators after them.
    """
    size = round(products.shape[1] ** 0.5)
    rest = of_mediators = products.reshape(-1, size, size)
    for left in range(size, 1, -1):
        if left == width + 1:
            of_mediators = rest[:, :width, :width]
        rest = rest[:, 1:, 1:] - rest[:, 1:, :1] * rest[:, :1, 1:] / rest[:, :1, :1]
    return rest[:, 0, 0], of_mediators


def _scale(rows: Floats, width: int) -> Floats:
    """Return σ_Y Σ^(-1/2) γ for each row, which holds γ and then the products."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a slope may rest on one cluster
        unexplained, spread = _residual_squares(rows[:, width:], width)
        # The root of the correlations, so that the mediators' units do not matter.
        sizes = np.sqrt(np.einsum("cii->ci", spread))
        roots, axes = np.linalg.eigh(np.nan_to_num(spread / sizes[:, None] / sizes[:, :, None]))
        along = np.einsum("cij,ci->cj", axes, rows[:, :width] / sizes) / np.sqrt(roots)
        found = np.einsum("cij,cj->ci", axes, along) * np.sqrt(np.maximum(unexplained, 0))[:, None]
    return np.where(np.isfinite(found), found, np.nan)
