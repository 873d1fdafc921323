"""How far each unit or cluster moves a working model's coefficients.

Everything is in whitened coordinates, where the information matrix H is the identity. A unit
with design row x and residual r moves the coefficients by x r to first order. Leaving it out
moves them by x r / (1 - h), with h its leverage, and leaving out a cluster by (I - H_c)⁻¹ Σ x r.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..matrices.blocks import multiply, row_blocks
from ..working.glm import Fit
from .clusters import Blocks

#: A block this close to full leverage is alone in informing some direction.
_ALONE = 1e-7

#: A direction that a single block informs, and the place of one of its units.
Pivot = tuple[Floats, int]


class Move(NamedTuple):
    """The displacements of a block of an arm's rows: each column of `directions`, times `scale`.

    `reach` is each row's squared length, if its direction is its own row of the fit's design.
    """

    arm: int
    rows: slice
    directions: Floats
    scale: Any
    reach: Floats | None = None


def _whitened(fit: Fit) -> Iterator[tuple[int, slice, Floats, Floats, Floats]]:
    for arm, part in fit.data.items():
        index = fit.predict(arm).values
        for rows, mix, block in part.regressors.blocks():
            derivatives = part.derivatives(fit.family, index[rows], rows)
            yield arm, rows, multiply(fit.whitener.T @ mix, block), *derivatives


def first_order(fit: Fit) -> Iterator[Move]:
    """Yield each unit's influence on the coefficients."""
    for arm, rows, regressors, residual, _ in _whitened(fit):
        yield Move(arm, rows, regressors, residual)


def leave_out(
    fit: Fit, blocks: Blocks, arms: Sequence[slice], pivots: list[Pivot]
) -> Iterator[Move]:
    """Yield the displacement from leaving out each unit's block; collect the pivots found."""
    if blocks.codes is not None:
        yield from _leave_out_clusters(fit, blocks, arms, pivots)
        return
    for arm, rows, regressors, residual, curvature in _whitened(fit):
        reach = np.einsum("ij,ij->j", regressors, regressors)
        slack = 1.0 - curvature * reach
        if slack.min() < _ALONE:
            for row in np.flatnonzero(slack < _ALONE):
                pivots.append((regressors[:, row].copy(), arms[arm].start + rows.start + row))
                slack[row] = np.inf
        yield Move(arm, rows, regressors, residual / slack, reach)


def _leave_out_clusters(
    fit: Fit, blocks: Blocks, arms: Sequence[slice], pivots: list[Pivot]
) -> Iterator[Move]:
    assert blocks.codes is not None
    rank = fit.whitener.shape[1]
    regressors = np.zeros((blocks.nobs + 1, rank))
    residual, root = np.zeros((2, blocks.nobs + 1))
    for arm, rows, block, own, curvature in _whitened(fit):
        regressors[arms[arm]][rows], residual[arms[arm]][rows] = block.T, own
        root[arms[arm]][rows] = np.sqrt(curvature)

    steps = np.empty((blocks.count, rank))
    for clusters, members in blocks.batches:
        scaled = regressors[members]
        gradient = (residual[members][:, None, :] @ scaled).transpose(0, 2, 1)
        scaled *= root[members][:, :, None]
        flipped = scaled.transpose(0, 2, 1)
        if members.shape[1] < rank:  # Woodbury's identity: solve in the cluster's few rows
            solution, alone = _solve(scaled @ flipped, scaled @ gradient)
            steps[clusters] = (gradient + flipped @ solution)[:, :, 0]
            alone = [(flipped[c] @ direction, c) for direction, c in alone]
        else:
            solution, alone = _solve(flipped @ scaled, gradient)
            steps[clusters] = solution[:, :, 0]
        pivots += [(direction, members[c, 0]) for direction, c in alone]

    for arm, span in enumerate(arms):
        for rows in row_blocks(span.stop - span.start):
            yield Move(arm, rows, steps[blocks.codes[span][rows]].T, 1.0)


def _solve(leverage: Floats, right: Floats) -> tuple[Floats, list[Pivot]]:
    """Solve a stack of systems in I - leverage, ignoring directions in which one is singular."""
    rest = np.eye(leverage.shape[1]) - leverage
    # Only these can be singular, and they are few: all traces add up to the rank.
    heavy = np.einsum("cii->c", leverage) > 0.99
    solution = np.empty_like(right)
    solution[~heavy] = np.linalg.solve(rest[~heavy], right[~heavy])
    if not heavy.any():
        return solution, []
    slack, directions = np.linalg.eigh(rest[heavy])
    rotated = directions.transpose(0, 2, 1) @ right[heavy]
    solution[heavy] = directions @ (rotated / np.where(slack < _ALONE, np.inf, slack)[:, :, None])
    places = np.flatnonzero(heavy)
    return solution, [(directions[c, :, j], places[c]) for c, j in np.argwhere(slack < _ALONE)]
