"""What a two-way regression has in place of arms: its clusters' leverage on the coefficient."""

import numpy as np

from ..._typing import Bools
from ...inference.stacking import ClusterInfluence
from ..cells import Leverage
from .effects import Way
from .least_squares import PartialLeverage


def by_cluster(found: PartialLeverage, way: Way) -> Leverage:
    """Return what degrees of freedom need, without forming the Gram matrix of all clusters."""
    totals = way.total(np.vstack([found.squares, found.sizes, found.fitted])).values
    squares, sizes, fitted = totals[0], totals[1], totals[2:]
    explained = np.einsum("kc,kc->c", fitted, fitted)
    diagonal = np.maximum(squares - explained, 0.0)
    smaller = fitted @ fitted.T if len(fitted) < len(squares) else fitted.T @ fitted
    off_diagonal = (smaller**2).sum() - explained @ explained
    dependence = 1 + max(off_diagonal, 0.0) / (diagonal @ diagonal or 1.0)
    carry = diagonal > 1e-12 * diagonal.max()
    return Leverage(way.names[carry], diagonal[carry], float(dependence), sizes[carry])


def arm_weights(
    found: PartialLeverage, way: Way, treated: Bools, cohorts: int
) -> list[ClusterInfluence]:
    """Return weights under which the wild bootstrap shifts each cluster by its leverage.

    One cohort and its controls are two arms. Several cohorts serve each other as controls, so all
    clusters then form one, which is what the same weights in both arms come to.
    """
    if cohorts > 1:
        return [way.total(found.part[None])] * 2
    arms = (found.part * treated, found.part * ~treated)
    return [way.total(part[None] / part.sum() ** 2) for part in arms]
