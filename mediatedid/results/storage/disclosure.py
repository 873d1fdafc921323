"""What a *shared* file holds: one that is saved with ``remove_data=True``.

Its numbers are made anew from the estimates, their covariance and counts, so that nothing in it
belongs to one unit. A test holds every kind of fit to that: relabelling and reordering the units
must change no array. What rests on single units, as the errors of an average over small cohorts do,
is worked out before saving and kept as one more estimate with its covariance.
"""

from dataclasses import replace

import numpy as np

from ...description import Description
from ...engine import combine
from ...engine.state import SIZE, CellTable, State
from ...errors import InputError
from ...findings import Finding, located
from ...inference.estimates import USUAL_ALPHAS, Estimates, Tabulated
from ...inference.wild import WildTests

#: Findings whose words hold only counts, the names of variables and cells, and statistics of
#: whole arms. Any other keeps only its kind and its place, since it may name a unit or give its
#: values. So may one that names a column of a model, which can be a level that one person holds.
WHOLE_FINDINGS = frozenset(
    {
        "absent_period", "approximate_errors", "attrition", "changing_mix", "changing_weights",
        "delayed_mediator", "dominant_cell", "early_lag", "ever_treated_term", "fell_back",
        "few_clusters", "few_units", "functional_form", "group_levels", "level_matters",
        "log_with_zeros", "mediator_as_covariate", "mediator_history", "mediator_of_place",
        "missing_period", "missing_values", "no_arm", "no_window", "over_smoothing", "period_term",
        "recorded_later", "recorded_once", "selective_attrition", "shared_slopes", "short_path",
        "single_cluster", "single_match", "skipped_cells", "thin_control_cohort", "thin_window",
        "trimmed", "unadjusted_covariate", "unbalanced_panel", "unclustered", "unmatched_rows",
        "regression_reading", "treated_as_controls", "zero_weight", "averages_part",
        "capped_weights", "gap_in_levels", "places_levelled", "singletons", "uninformative",
        "uneven_reliability", "frozen_covariate", "growth_of_logs", "mixed_baselines",
    }
)  # fmt: skip
_REMOVED = "The details were removed with the data."


def without_data(state: State) -> State:
    """Return the estimates, their covariance and labels, and what describes the whole fit."""
    estimates = state.estimates
    has_wild_draws = estimates.wild is not None and estimates.wild.by_arm is not None
    has_replicates = has_wild_draws or bool(estimates.factor.steps.any())
    averages = state.saved_averages
    if has_replicates or estimates.draws is not None:
        averages = _usual_averages(state)
    return State(
        _estimates(estimates),
        _description(state.description),
        state.rows,
        state.columns,
        state.row_facts,
        list(dict.fromkeys(map(_finding, state.findings))),
        cells=state.cells and _cells(state.cells),
        aggregation=state.aggregation,
        branches=state.branches,
        parts=state.parts,
        saved_averages={by: without_data(average) for by, average in averages.items()},
        lacks_replicates=state.lacks_replicates or has_replicates,
        trend=state.trend and without_data(state.trend),
    )


def _estimates(estimates: Estimates) -> Estimates:
    """Give the covariance its canonical form, and put a table of intervals in the draws' place."""
    tabulated = estimates.tabulated
    if estimates.draws is not None:
        tabulated = Tabulated(np.stack(list(map(estimates.percentiles, USUAL_ALPHAS)), axis=1))
    if (wild := estimates.wild) is not None and wild.by_arm is not None:
        unbounded = np.tile([-np.inf, np.inf], (len(estimates.values), 1))
        limits = [estimates.limits(a) if wild.reaches(a) else unbounded for a in USUAL_ALPHAS]
        tabulated = Tabulated(np.stack(limits, axis=1), estimates.pvalues())
    # The size of rounding noise follows the data's largest outcome, so it is not kept. An error
    # that was mere noise becomes zero, and the floor marks only the estimates that were noise too.
    errors = np.sqrt(estimates.factor.variances())
    is_fixed, sizes = errors <= estimates.floor, abs(estimates.values)
    return Estimates(
        estimates.values,
        estimates.factor.canonical(np.where(is_fixed, 0.0, errors)),
        estimates.degrees,
        estimates.lone,
        np.where(is_fixed & (sizes <= estimates.floor), sizes, 0.0),
        imputations=estimates.imputations,
        tabulated=tabulated,
        wild=wild and WildTests(),
    )


def _usual_averages(state: State) -> dict[str, State]:
    """Take the averages that need no option now, while the replicates and the draws are there."""
    if SIZE not in state.columns:
        return {}
    if state.cells is not None:
        return {by: combine.aggregate(state, by) for by in state.cells.averages}
    if state.aggregation is None:
        return {}
    try:
        summary = combine.average(state)
    except InputError:  # it has no row to average
        return {}
    return {} if summary is state else {combine.SUMMARY: summary}


def _description(about: Description) -> Description:
    curve = about.curve and replace(about.curve, histogram=None)
    return replace(
        about, curve=curve, resampling=about.resampling and replace(about.resampling, seed=None)
    )


def _finding(finding: Finding) -> Finding:
    if finding.code in WHOLE_FINDINGS:
        return finding
    title = finding.kind.title
    return located(finding.kind(f"{title[0].upper()}{title[1:]}.", _REMOVED), finding.where)


def _cells(cells: CellTable) -> CellTable:
    records = [replace(cell, notes=_REMOVED if cell.notes else "") for cell in cells.records]
    return cells._replace(records=records)
