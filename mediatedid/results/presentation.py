"""From a state to the facts that tables and plots read."""

from typing import Literal

import numpy as np
import pandas as pd

from ..description import Description, Timing
from ..engine.state import State
from ..estimators import named
from ..report.protocol import Curve, Histogram, Narrowing, Presentation
from ..working.families import LINKS


def presentation_of(state: State) -> Presentation:
    """Return the facts of a state. The ways to related results are left to the result."""
    about = state.description
    setting, timing, counts = about.setting, about.setting.timing, about.counts
    return Presentation(
        outcome=None if "outcome" in state.levels else about.outcome,
        treatment=about.treatment,
        mediators=about.mediators,
        in_levels=about.in_levels,
        covariates=about.covariates,
        frozen=about.frozen,
        weights=setting.weights,
        by=setting.by,
        eligible=setting.eligible,
        absorb=setting.absorb,
        method=about.method,
        control_group=timing.control_group if timing else None,
        anticipation=timing.anticipation if timing else None,
        has_one_cohort=timing is not None and timing.cohorts == 1,
        base_period=_base_period(timing),
        window=(timing.window or (None, None)) if timing else None,
        compared=setting.compared,
        unit=setting.unit,
        fixed_effects=_fixed_effects(about),
        cells=sum(row.cells for row in state.row_facts),
        trim=about.trim,
        normalize=about.normalize,
        link=next((model.link for model in about.models if model.link in LINKS), None),
        mediator_path=timing.mediator_path if timing else None,
        scale=setting.scale,
        percent=about.percent,
        reliability=about.reliability,
        noise_variance=about.noise_variance,
        reference=setting.reference,
        narrowing=_narrowing(state),
        curve=_curve(state),
        outcome_model_alone=_outcome_model_alone(state),
        cells_skipped=_skipped(state),
        share_skipped=about.skipped_in_average.share if about.skipped_in_average else 0.0,
        treated_by_event=_treated_by_event(state),
        sized_by_rows=about.sized_by_rows,
        weighting=about.weighting,
        cells_rebalanced=sum(row.rebalanced for row in state.row_facts),
        cov_type=about.cov_type,
        cov_options=about.cov_options,
        clusters=tuple(way.name for way in counts.clusters),
        clusters_by_way=tuple(way.count for way in counts.clusters),
        treated_clusters=_treated_clusters(state),
        nobs=counts.treated + counts.controls,
        nobs_label="Observations" if setting.shape == "cross_sections" else "Units",
        n_treated=counts.treated,
        n_clusters=min((way.count for way in counts.clusters), default=None),
        control_mean=state.control_mean,
    )


def _base_period(timing: Timing | None) -> Literal["varying", "universal"] | None:
    if timing is None:
        return None
    return "universal" if timing.universal_base else "varying"


def _outcome_model_alone(state: State) -> Literal["nowhere", "somewhere", "everywhere"]:
    if all(row.outcome_only == row.cells for row in state.row_facts):
        return "everywhere"
    return "somewhere" if any(row.outcome_only for row in state.row_facts) else "nowhere"


def _fixed_effects(about: Description) -> tuple[str, ...] | None:
    if not named(about.method).has_fixed_effects:
        return None
    setting = about.setting
    return setting.unit or setting.absorb or setting.group or "group", setting.time or "period"


def _skipped(state: State) -> int:
    if (in_average := state.description.skipped_in_average) is not None:
        return in_average.cells
    if state.cells is None:
        return state.description.cells_skipped
    return len(state.cells.records) - len(state.cells.estimated)


def _treated_by_event(state: State) -> dict[float, tuple[int, int]]:
    """Add up subgroups and arms. Outcomes and mediators share their units, so the least counts."""
    if "event_time" not in state.levels or not any(row.treated for row in state.row_facts):
        return {}
    assert state.rows is not None
    facts = [(row.treated, row.treated_skipped) for row in state.row_facts]
    counts = pd.DataFrame(facts, state.rows)
    shared = [level for level in ("outcome", "mediator", "comparison") if level in state.levels]
    totals = counts.groupby(level=["event_time", *shared], sort=False).sum().groupby("event_time")
    kept, skipped = totals[0].min(), totals[1].max()
    return {time: (int(kept[time]), int(skipped[time])) for time in kept.index}


def _treated_clusters(state: State) -> tuple[int, ...]:
    """Return the fewest treated clusters of any way, in each subgroup and arm."""
    each = [part.counts for part in state.parts if len(part.places) == 1]
    ways = (counts.clusters for counts in each or [state.description.counts])
    fewest = (min(way.treated for way in clusters) for clusters in ways if clusters)
    return tuple(count for count in fewest if count)  # earlier files may not say


def _narrowing(state: State) -> Narrowing | None:
    if (left := state.description.narrowed) is None:
        return None
    # An event study's rows show its event times, but not that a cohort is gone.
    if "event_time" in state.levels and len(left.cohorts_used) == left.cohorts:
        return None
    return Narrowing(
        len(left.cohorts_used), left.cohorts, left.first_event_time, left.last_event_time
    )


def _curve(state: State) -> Curve | None:
    if (curve := state.description.curve) is None:
        return None
    points, histogram = state.columns["params"], None
    if (shares := curve.histogram) is not None:
        edges = None if shares.edges is None else np.array(shares.edges)
        levels = list(points) if edges is None else []
        histogram = Histogram(np.array(shares.control), np.array(shares.treated), edges, levels)
    changes = tuple(window.name for window in curve.windows if window.is_change)
    return Curve(tuple(points.names), changes, np.tile(curve.exact, len(state.grid)), histogram)
