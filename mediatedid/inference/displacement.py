"""How far each unit or cluster moves a working model's coefficients.

Everything is in whitened coordinates, where the information matrix H is the identity. A unit
with design row x and residual r moves the coefficients by x r to first order. Leaving it out
moves them by x r / (1 - h), with h its leverage, and leaving out a cluster by (I - H_c)⁻¹ Σ x r.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..matrices.blocks import UnevenStackError, flip, multiply, row_blocks
from ..matrices.regressors import Regressors
from ..working.glm import Fit
from .clusters import Blocks, stable_order

#: A block this close to full leverage is alone in informing some direction.
_ALONE = 1e-7
#: Up to so many clusters of at least this mean size each have their leverage summed in turn.
_FEW, _LARGE = 400, 100

#: A direction that a single block informs, and the place of one of its units.
Pivot = tuple[Floats, int]


class UnitMove(NamedTuple):
    """The displacements of a block of an arm's rows: each column of `directions`, times `scale`.

    `reach` is each direction's squared length, where that is known.
    """

    arm: int
    rows: slice
    directions: Floats
    scale: Floats
    reach: Floats | None = None

    def share(self, slopes: Floats) -> Floats:
        """Return each unit's part in the movement of some linear functions, a row each."""
        moved = multiply(slopes, self.directions)
        moved *= self.scale[..., None, :]
        return moved

    def own(self, fit: Fit, regressors: Regressors) -> Floats:
        """Return how far each unit's displacement moves its own index under some regressors."""
        if self.reach is not None and regressors is fit.data[self.arm].regressors:
            return self.reach * self.scale
        mix, block = regressors.block(self.rows)
        return _by_column(block, multiply(mix.T @ fit.whitener, self.directions)) * self.scale


class ClusterMove(NamedTuple):
    """The same for clusters, each with a row of `steps`, and as many units as `sizes` says."""

    arm: int
    rows: slice
    steps: Floats
    codes: Ints
    sizes: Ints

    def share(self, slopes: Floats) -> Floats:
        """Return each unit's part in the movement, which its cluster's members divide evenly."""
        return self._through(slopes) / self.sizes[self.codes][..., None, :]

    def own(self, fit: Fit, regressors: Regressors) -> Floats:
        """Return how far each unit's displacement moves its own index under some regressors."""
        mix, block = regressors.block(self.rows)
        return _by_column(block, self._through(mix.T @ fit.whitener))

    def _through(self, slopes: Floats) -> Floats:
        if self.codes.ndim == 1 and len(self.steps) < len(self.codes):
            return (slopes @ self.steps.T).take(self.codes, axis=1)
        return multiply(slopes, flip(self.steps[self.codes]))


def _by_column(first: Floats, second: Floats) -> Floats:
    return np.einsum("...ij,...ij->...j", first, second)


def _terms(fit: Fit) -> Iterator[tuple[int, slice, Floats, Floats, Floats, Floats]]:
    """Yield each block of rows: what whitens it, its values, its residuals and its curvatures."""
    for arm, part in fit.data.items():
        index = fit.predict(arm).values
        for rows, mix, block in part.regressors.blocks():
            derivatives = part.derivatives(fit.family, index[..., rows], rows)
            yield arm, rows, flip(fit.whitener) @ mix, block, *derivatives


def first_order(fit: Fit) -> Iterator[UnitMove | ClusterMove]:
    """Yield each unit's influence on the coefficients."""
    for arm, rows, lift, block, residual, _ in _terms(fit):
        yield UnitMove(arm, rows, multiply(lift, block), residual)


def leave_out(
    fit: Fit, blocks: Blocks, arms: Sequence[slice], pivots: list[Pivot]
) -> Iterator[UnitMove | ClusterMove]:
    """Yield the displacement from leaving out each unit's block; collect the pivots found."""
    if blocks.codes is not None:
        large = blocks.codes.ndim == 1 and blocks.count <= min(_FEW, blocks.nobs // _LARGE)
        steps = (_steps_of_few if large else _steps_of_many)(fit, blocks, arms, pivots)
        for arm, span in enumerate(arms):
            for rows in row_blocks(span.stop - span.start):
                yield ClusterMove(
                    arm, rows, steps, blocks.codes[..., span][..., rows], blocks.sizes
                )
        return
    for arm, rows, lift, block, residual, curvature in _terms(fit):
        whitened = multiply(lift, block)
        reach = _by_column(whitened, whitened)
        slack = 1.0 - curvature * reach
        if slack.min() < _ALONE:
            if slack.ndim > 1:
                raise UnevenStackError
            for row in np.flatnonzero(slack < _ALONE):
                pivots.append((whitened[:, row].copy(), arms[arm].start + rows.start + row))
                slack[row] = np.inf
        yield UnitMove(arm, rows, whitened, residual / slack, reach)


def _steps_of_few(fit: Fit, blocks: Blocks, arms: Sequence[slice], pivots: list[Pivot]) -> Floats:
    """Add up a few large clusters' leverages, a block of rows at a time."""
    assert blocks.codes is not None
    rank = fit.whitener.shape[1]
    leverage, gradient = np.zeros((blocks.count, rank, rank)), np.zeros((blocks.count, rank, 1))
    for arm, rows, lift, block, residual, curvature in _terms(fit):
        codes = blocks.codes[arms[arm]][rows]
        order, sizes = stable_order(codes), np.bincount(codes)
        if fit.basis.fragile:
            lift, block = np.eye(rank), multiply(lift, block)
        block = block.take(order, axis=1)
        weighted = np.empty((len(block) + 1, len(order)))
        np.multiply(block, curvature[order], out=weighted[:-1])
        weighted[-1] = residual[order]
        present, stops = np.flatnonzero(sizes), np.cumsum(sizes).tolist()
        spans = [slice(stops[c] - sizes[c], stops[c]) for c in present]
        sums = lift @ np.array([block[:, own] @ weighted[:, own].T for own in spans])
        leverage[present] += sums[:, :, :-1] @ lift.T
        gradient[present] += sums[:, :, -1:]
    solution, alone = _solve(leverage, gradient)
    pivots += [(direction, int(np.argmax(blocks.codes == c))) for direction, c in alone]
    return solution[:, :, 0]


def _steps_of_many(fit: Fit, blocks: Blocks, arms: Sequence[slice], pivots: list[Pivot]) -> Floats:
    """Solve for clusters of similar size together."""
    assert blocks.codes is not None
    rank, shape = fit.whitener.shape[-1], blocks.codes.shape
    regressors = np.zeros((blocks.codes.size + 1, rank))
    residual, root = np.zeros((2, blocks.codes.size + 1))
    for arm, rows, lift, block, own, curvature in _terms(fit):
        units = slice(arms[arm].start + rows.start, arms[arm].start + rows.stop)
        regressors[:-1].reshape(*shape, rank)[..., units, :] = flip(multiply(lift, block))
        residual[:-1].reshape(shape)[..., units] = own
        root[:-1].reshape(shape)[..., units] = np.sqrt(curvature)

    steps = np.empty((blocks.count, rank))
    for clusters, members in blocks.batches:
        scaled = regressors[members]
        gradient = flip(residual[members][:, None, :] @ scaled)
        scaled *= root[members][:, :, None]
        flipped = flip(scaled)
        if members.shape[1] < rank:  # Woodbury's identity: solve in the cluster's few rows
            solution, alone = _solve(scaled @ flipped, scaled @ gradient)
            steps[clusters] = (gradient + flipped @ solution)[:, :, 0]
            alone = [(flipped[c] @ direction, c) for direction, c in alone]
        else:
            solution, alone = _solve(flipped @ scaled, gradient)
            steps[clusters] = solution[:, :, 0]
        pivots += [(direction, members[c, 0]) for direction, c in alone]
    return steps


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
