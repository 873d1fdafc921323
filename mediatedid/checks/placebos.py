"""Tests that a design's estimates before adoption are zero."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import thresholds
from .._typing import Bools
from ..designs.staggered import with_fixed_controls
from ..engine import combine
from ..engine.estimation import Estimation
from ..engine.state import State, crossed, labelled
from ..errors import EstimationError, UnavailableError
from ..inference import bands


def best_over(state: State) -> Literal["cells", "event"]:
    """Choose the cells, unless they are many, or some cohort is too small to test by itself."""
    assert state.cells is not None
    placebos = _placebo_cells(state)
    tested = state.estimates.take(state.places("params")[placebos].ravel())
    clusters = tested.df if tested.degrees.loadings is None else tested.degrees.effective()
    small = np.isnan(tested.errors).any() or clusters.min() < thresholds.TOO_FEW
    many = placebos.sum() > thresholds.MOST_PLACEBO_CELLS
    return "event" if (small or many) and "event" in state.cells.averages else "cells"


def of_cells(state: State, reps: int, seed: int | None) -> pd.DataFrame:
    """Test each cohort's placebo cells jointly."""
    return _jointly(state, _placebo_cells(state), reps, seed)


def trend_means(state: State, estimation: Estimation | None) -> State:
    """Return the placebos' mean, against a universal base and controls that do not change.

    A steady drift adds up against a fixed base, and the not yet treated would share and hide it.
    A saved result brings this mean along, since it cannot be refitted.
    """
    if state.trend is not None:
        return state.trend
    _placebo_cells(state)
    if trend_needs_refit(state) or state.lacks_replicates:
        if estimation is None:
            raise UnavailableError(
                "The test for a trend refits against a universal base and fixed controls, which "
                "takes the data. Fit the model again."
            )
        change = partial(with_fixed_controls, for_trend=True)
        state = estimation.refit(lambda study: study.with_design(study.design.changed(change)))
        _placebo_cells(state)
    means = combine.of_placebos(state)
    estimates = replace(means.estimates, influence=None, draws=None)
    return replace(means, estimates=estimates, findings=(), units=None, parts=())


def trend_needs_refit(state: State) -> bool:
    """Whether the fit's own placebos have a base period or controls that change."""
    timing = state.description.setting.timing
    return timing is not None and not (timing.universal_base and timing.control_group == "never")


def of_trend(state: State, means: Callable[[], State]) -> pd.DataFrame:
    """Test that the `trend_means` are zero, for each of a state's branches and effects."""
    branches = dict.fromkeys(label[: len(state.branch_levels)] for label in state.row_labels())
    index = crossed(labelled(list(branches), state.branch_levels), state.columns["params"])
    if (saved := state.description.trend_test) is not None:
        return pd.DataFrame(saved, index, ["statistic", "pvalue"]).assign(restrictions=1)
    estimates, labels = means().view("params")
    tests = {"statistic": estimates.statistics, "pvalue": estimates.pvalues(), "restrictions": 1}
    return pd.DataFrame(tests, labels).reindex(index)


def has_event_study(state: State) -> bool:
    """Whether a state's rows are event times, of which the placebos are known."""
    return state.aggregation is not None and state.aggregation.average.with_placebos


def of_event_study(state: State, reps: int, seed: int | None) -> pd.DataFrame:
    """Test an event study's placebo rows jointly."""
    assert state.aggregation is not None
    assert state.rows is not None
    if (until := state.aggregation.placebo_until) is None:
        raise EstimationError("This event study has no placebo period. Lower min_e.")
    return _jointly(state, state.rows.get_level_values("event_time") <= until, reps, seed)


def _placebo_cells(state: State) -> Bools:
    assert state.cells is not None
    placebos = np.array([record.role == "placebo" for record in state.cells.estimated])
    if not placebos.any():
        failed = [record.notes for record in state.cells.records if record.role == "placebo"]
        cause = (
            f"none could be estimated. The first: {failed[0]}"
            if failed
            else ("that takes two periods before adoption, and a window= that includes them.")
        )
        raise EstimationError(f"There is no placebo cell: {cause}")
    return placebos


def _jointly(state: State, placebos: Bools, reps: int, seed: int | None) -> pd.DataFrame:
    """Test each column's placebo rows, within each branch."""
    outer, labels = state.branch_levels, state.row_labels()
    branches: dict[tuple[Any, ...], list[int]] = {}
    for row in np.flatnonzero(placebos).tolist():
        branches.setdefault(labels[row][: len(outer)], []).append(row)
    tests = [
        vars(bands.joint_test(state.estimates.take(places), reps, seed))
        for rows in branches.values()
        for places in state.places("params")[rows].T
    ]
    return pd.DataFrame(tests, crossed(labelled(list(branches), outer), state.columns["params"]))
