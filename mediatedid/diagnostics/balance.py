"""Standardised differences between the arms, before and after weighting."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._typing import Floats
from ..estimators.means import effective_size
from ..matrices.sample import CONTROL, TREATED, Sample
from .overlap import Overlap

_SERIOUS_DIFFERENCE = 0.25  # standard deviations
_SERIOUS_Z = 3.0


def balance(sample: Sample, propensity: Overlap, pseudo: Overlap) -> tuple[pd.DataFrame, list[str]]:
    """Return treated minus control means in pooled standard deviations, and any serious failure.

    The propensity is not meant to balance mediators, so those cells are missing.
    """
    base = [arm.weights / arm.weights.sum() for arm in sample.arms]
    schemes = {"unweighted": base[CONTROL], propensity.side: propensity.shares}
    schemes[pseudo.side] = pseudo.shares
    sizes = {scheme: effective_size(shares) for scheme, shares in schemes.items()}
    treated_size = effective_size(base[TREATED])
    rows, worst = {}, (0.0, "")
    for name, values, is_mediator in _variables(sample):
        means = [shares @ own for shares, own in zip(base, values)]
        variances = [s @ (own - mean) ** 2 for s, own, mean in zip(base, values, means)]
        spread = np.sqrt(np.mean(variances))
        if spread <= 1e-12 * abs(means[TREATED]):
            continue
        rows[name] = dict.fromkeys(schemes, np.nan)
        for scheme, shares in schemes.items():
            if is_mediator and scheme == propensity.side:
                continue
            mean = shares @ values[CONTROL]
            rows[name][scheme] = gap = (means[TREATED] - mean) / spread
            # The weighted mean's variance: a heavy weight on an outlier makes it far larger.
            own = shares**2 @ ((values[CONTROL] - mean) / spread) ** 2
            noise = np.sqrt(max(own, 1 / sizes[scheme]) + 1 / treated_size)
            if scheme != "unweighted" and abs(gap) > max(_SERIOUS_DIFFERENCE, _SERIOUS_Z * noise):
                message = (
                    f"Imbalance: {name} differs by {abs(gap):.2f} standard deviations after "
                    f"weighting. Try adding it or its square to {scheme}=."
                )
                worst = max(worst, (abs(gap), message))
    return pd.DataFrame.from_dict(rows, orient="index"), [worst[1]] if worst[1] else []


def _variables(sample: Sample) -> Iterator[tuple[str, list[Floats], bool]]:
    roles = {sample.treatment, *sample.mediators}
    for name, uses in sample.uses.items():
        if uses.isdisjoint(roles):
            yield name, [arm.values((name,)) for arm in sample.arms], False
    for name in sample.mediators:
        values = [arm.mediators[name] for arm in sample.arms]
        for code, level in enumerate(sample.levels.get(name, ())):
            yield f"{name}[{level}]", [1.0 * (own == code) for own in values], True
        if name not in sample.levels:
            yield name, values, True
            if len(np.unique(np.concatenate(values))) > 2:
                centre = np.average(values[TREATED], weights=sample.arms[TREATED].weights)
                yield f"{name} squared", [(own - centre) ** 2 for own in values], True
