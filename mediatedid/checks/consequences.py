"""Checks on the reported estimates themselves, over all of their cells, whatever the cause."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import thresholds
from .._typing import Floats
from ..engine import combine
from ..engine.estimation import Estimation
from ..engine.notes import cell_name
from ..engine.run import run
from ..engine.state import State, label_name
from ..errors import DiagnosticWarning, EstimationError, InferenceWarning
from ..findings import Finding, Kind, located
from ..inference.covariances import Covariance
from ..inference.estimates import Estimates
from ..study.study import Branch, Study
from .examination import Examination

OUT_OF_RANGE = Kind(
    "out_of_range", "an effect outside the range of the outcome", DiagnosticWarning, serious=True
)
DOMINANT_UNIT = Kind(
    "dominant_unit",
    "an estimate that rests on one unit or cluster",
    DiagnosticWarning,
    serious=True,
)
DOMINANT_CELL = Kind(
    "dominant_cell", "an estimate that rests on one cell", DiagnosticWarning, serious=True
)
COVARIANCE_REPLACED = Kind(
    "covariance_replaced", "the default's intervals in place of those asked for", InferenceWarning
)


def out_of_range(study: Study, state: State, *, unbalanced: bool) -> Iterator[Finding]:
    """Report each branch's largest effect, if no two outcomes in the data differ by as much.

    If the weights are `unbalanced` odds, balancing weights are the first thing to try.
    """
    numbers, values = state.cell_numbers, state.estimates.values[state.places("params")]
    rows_of: dict[Branch, list[int]] = defaultdict(list)
    for row, number in enumerate(numbers):
        rows_of[study.branch(number)].append(row)
    for branch, rows in rows_of.items():
        allowed = max(state.outcome_ranges[row] for row in rows)
        place, column = np.unravel_index(abs(values[rows]).argmax(), values[rows].shape)
        if abs(effect := values[rows[place], column]) > allowed * (1 + 1e-9):
            label = study.cells[numbers[rows[place]]].label
            cell = f" in cell {cell_name(label)}" if study.averaged else ""
            detail = (
                f"Out of range: the {_effect(state, int(column))}{cell} is {effect:.3g}, but the "
                f"outcomes compared differ by {allowed:.3g} at most."
            )
            remedy = "The weights or the outcome model extrapolate. "
            if unbalanced:
                remedy += "Try weighting='balancing'."
            else:
                remedy += "Look for extreme values of the mediator and the covariates."
            yield located(
                OUT_OF_RANGE(detail, remedy, effect=effect, allowed=allowed), study.where(branch)
            )


class _Suspicion(NamedTuple):
    """An overall effect, by its column, whose variance comes mostly from one of the fit's rows."""

    column: int
    row: int
    cluster: int | None


def dominance(estimation: Estimation, examination: Examination) -> Iterator[Finding]:
    """Name the cluster, or else the cell, that carries most of an overall effect's variance."""
    study, fitted = estimation.study("A fit"), estimation.fitted
    overall, numbers = combine.overall(fitted), fitted.cell_numbers
    for branch, places in zip(overall.row_labels(), overall.places("params")):
        effects = overall.estimates.take(places)
        rows = [
            row
            for row, number in enumerate(numbers)
            if study.branch(number) == branch and study.cells[number].role == "effect"
        ]
        suspicion = _by_cluster(fitted, effects, rows) or _by_cell(fitted, effects, rows)
        if suspicion is None:
            continue
        if found := _culprit(estimation, examination, effects, rows, suspicion):
            yield located(found, study.where(branch))


def give_way(study: Study, state: State, other: Covariance) -> Finding | None:
    """Say that another covariance is used, if one cluster dominates some overall estimate."""
    overall = combine.overall(state)
    for branch, places in zip(overall.row_labels(), overall.places("params")):
        effects = overall.estimates.take(places)
        if (found := _dominant(effects, thresholds.TOO_DOMINANT_FOR_DRAWS)) is not None:
            detail = (
                f"The intervals are those of cov_type={other.name!r}. Those of "
                f"{study.covariance.name!r} would be too short, as "
                f"{study.cluster_name(found.cluster)} holds {found.share:.0%} of the variance of "
                f"the {_effect(state, found.column)}."
            )
            return located(COVARIANCE_REPLACED(detail, share=found.share), study.where(branch))
    return None


class _Dominant(NamedTuple):
    """A cluster with a large share of the variance of the effect in some column."""

    column: int
    cluster: int
    share: float


def _dominant(effects: Estimates, share: float) -> _Dominant | None:
    """Find a cluster with over a share of the variance, and more than chance gives one of few."""
    if effects.influence is None or (stacked := effects.influence.by_cluster) is None:
        return None
    influence = stacked.mixed(effects.influence.mix)
    variances = np.where(effects.testable, np.einsum("ij,ij->i", influence, influence), 0.0)
    shares = abs(influence).max(axis=1) ** 2 / np.where(variances > 0, variances, np.inf)
    count: Any = float(len(stacked.clusters))
    if effects.degrees.loadings is not None:
        count = np.minimum(effects.degrees.effective(), count)
    # Among m equally noisy normal clusters, each one's share is Beta(1/2, (m - 1)/2).
    chance = count * special.betainc(
        np.maximum(count - 1, 1e-9) / 2, 0.5, 1 - np.minimum(shares, 1)
    )
    shares = np.where(chance < thresholds.DOMINANT_TEST_LEVEL, shares, 0.0)
    if shares[column := int(shares.argmax())] <= share:
        return None
    cluster = int(stacked.clusters[abs(influence[column]).argmax()])
    return _Dominant(column, cluster, float(shares[column]))


def _by_cluster(fitted: State, effects: Estimates, rows: list[int]) -> _Suspicion | None:
    """Find a dominant cluster, and the cell in which it matters most."""
    if (found := _dominant(effects, thresholds.DOMINANT_SHARE)) is None:
        return None
    column, cluster, _ = found
    if len(rows) == 1:
        return _Suspicion(column, rows[0], cluster)
    in_cells = fitted.estimates.take(fitted.places("params")[rows, column]).influence
    assert in_cells is not None
    assert in_cells.by_cluster is not None
    parts = in_cells.mix @ in_cells.by_cluster.of(cluster)
    row = rows[int(abs(parts * _shares(fitted, rows)).argmax())]
    return _Suspicion(column, row, cluster)


def _by_cell(fitted: State, effects: Estimates, rows: list[int]) -> _Suspicion | None:
    """Find a cell that doubles a standard error, and moves the effect by over the smaller one."""
    root, cell_roots = effects.factor.root, fitted.estimates.factor.root
    if len(rows) < 3 or effects.factor.kinds.any() or root.shape[1] != cell_roots.shape[1]:
        return None
    weights = _shares(fitted, rows)
    for column in np.flatnonzero(effects.testable).tolist():
        places = fitted.places("params")[rows, column]
        others = root[column] - weights[:, None] * cell_roots[places]
        errors = np.linalg.norm(others, axis=1) / (1 - weights)
        place = int(errors.argmin())
        gap = fitted.estimates.values[places[place]] - effects.values[column]
        move = gap * weights[place] / (1 - weights[place])
        if errors[place] < min(abs(move), effects.errors[column] / 2):
            return _Suspicion(column, rows[place], None)
    return None


def _culprit(
    estimation: Estimation,
    examination: Examination,
    effects: Estimates,
    rows: list[int],
    suspicion: _Suspicion,
) -> Finding | None:
    """Name the cluster without which the standard error falls most, or else the cell."""
    study, numbers = estimation.study("A fit"), estimation.fitted.cell_numbers
    column, cell = suspicion.column, cell_name(study.cells[numbers[suspicion.row]].label)
    effect, value, error = (
        _effect(estimation.fitted, column),
        effects.values[column],
        effects.errors[column],
    )
    learned = estimation.fitted.description.cross_fitting is not None
    if learned:
        refits = _without_retraining(effects, suspicion)
    else:
        refits = _refits(estimation, examination, rows, suspicion)
    if refits and min(refits.values())[0] * thresholds.DOMINANT_ERROR_RATIO < error:
        cluster = min(refits, key=refits.__getitem__)
        name, (other_error, other_value) = study.cluster_name(cluster), refits[cluster]
        where = f" It matters most in cell {cell}." if len(rows) > 1 else ""
        if learned:
            where += " These figures are rough, as the learners are not trained again."
        detail = (
            f"One {study.covariance.noun} decides: without {name}, the {effect} is "
            f"{other_value:.3g} ({other_error:.3g}) and not {value:.3g} ({error:.3g}).{where}"
        )
        remedy = f"Check the values of {name}, and report both fits."
        return DOMINANT_UNIT(detail, remedy, estimate=other_value, std_err=other_error)
    if suspicion.cluster is not None:
        return None
    detail = f"One cell decides: {cell} carries most of the variance of the {effect}."
    return DOMINANT_CELL(detail, f"Look at cell {cell} in summary(cells=True) and diagnose().")


def _refits(
    estimation: Estimation, examination: Examination, rows: list[int], suspicion: _Suspicion
) -> dict[int, tuple[float, float]]:
    """Return the effect's standard error and value without each suspect cluster.

    The cluster with most influence need not be at fault: an outlier that pins a slope makes its
    neighbours' influence large. So the extreme unit of the cell is tried too.
    """
    study, numbers = estimation.study("A fit"), estimation.fitted.cell_numbers
    suspects = dict.fromkeys([suspicion.cluster])
    if (unit := examination.most_outlying(numbers[suspicion.row])) is not None:
        suspects[int(study.cluster_of_units()[unit])] = None
    cells, refits = [numbers[row] for row in rows], {}
    for cluster in (cluster for cluster in suspects if cluster is not None):
        with suppress(EstimationError):
            rest = study.without_cluster(cluster)
            state = run(rest, estimation.estimator, estimation.estimand, cells)
            without = combine.overall(state).view("params")[0]
            refits[cluster] = without.errors[suspicion.column], without.values[suspicion.column]
    return {cluster: found for cluster, found in refits.items() if not np.isnan(found[0])}


def _without_retraining(
    effects: Estimates, suspicion: _Suspicion
) -> dict[int, tuple[float, float]]:
    """Approximate `_refits` from the cluster's influence alone, since learners are slow."""
    if suspicion.cluster is None:
        return {}
    assert effects.influence is not None
    stacked = effects.influence.by_cluster
    assert stacked is not None
    influence = stacked.mixed(effects.influence.mix)[suspicion.column]
    is_suspect = stacked.clusters == suspicion.cluster
    others = influence[~is_suspect]
    # Influences add up to zero, so the others' mean is the suspect's doing.
    error = np.linalg.norm(others - others.mean())
    value = effects.values[suspicion.column] - influence[is_suspect].sum()
    return {suspicion.cluster: (float(error), float(value))}


def _shares(state: State, rows: list[int]) -> Floats:
    sizes = state.estimates.values[state.grid[rows, -1]]
    return np.asarray(sizes / sizes.sum())


def _effect(state: State, column: int) -> str:
    label = state.columns["params"][column]
    return f"effect at {label_name(label)}" if state.description.curve else f"{label} effect"
