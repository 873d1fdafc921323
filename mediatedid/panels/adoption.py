"""Staggered adoption: each unit's cohort, and the two-period cells that follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..columns.values import Values, encode, is_missing, read_treatment, shown
from ..errors import DataWarning, EstimationError, InputError, counted
from ..formulas.formula import Specification
from ..formulas.units import Units
from .panel import Panel


@dataclass(frozen=True)
class Cell:
    """A cohort at one time, compared with its base period. All three are places in time."""

    cohort: int
    time: int
    base: int


class Adoption:
    """`first` is the place of each unit's first treated period: inf if never, NaN if unusable."""

    def __init__(
        self,
        panel: Panel,
        spec: Specification,
        treated: Any,
        control_group: str,
        anticipation: int,
        mediator_path: bool,
    ) -> None:
        if not panel.ordered:
            raise InputError(
                f"{panel.time_name!r} holds text ({shown(panel.periods)}), which has no order in "
                "time. Convert it to numbers, dates or an ordered categorical."
            )
        self.panel, self.control_group, self.anticipation = panel, control_group, anticipation
        lags = len(panel.periods) if mediator_path else 1
        self._specs = [spec.with_lags(lag) for lag in range(lags)]
        panel.note_changing_weights(panel.keyed)
        self.first = _first_treated(panel, spec.treatment, treated)
        self.first[self.first - anticipation >= len(panel.periods)] = np.inf
        entry = panel.extremes(panel.period_of, panel.keyed)[0]
        if (early := np.isfinite(self.first) & (self.first - anticipation <= entry)).any():
            self.first[early] = np.nan
            reason = " or anticipating it" if anticipation else ""
            count = counted(early.sum(), "unit")
            panel.notes.append(
                DataWarning(f"Dropped {count} already treated{reason} when first seen.")
            )
        self.cohorts = [int(place) for place in np.unique(self.first) if place < len(panel.periods)]
        if not self.cohorts:
            raise EstimationError(
                f"No unit is seen both before and after adopting {spec.treatment!r}. The column "
                "must be a treated-now indicator or the period of first treatment."
            )
        if control_group == "never" and not np.isinf(self.first).any():
            raise EstimationError("No unit is never treated. Use control_group='not_yet'.")

    def cells(self) -> list[Cell]:
        """List every cell. Before adoption, each period is compared with the one before it."""
        return [
            Cell(cohort, time, time - 1 if time < cohort else cohort - 1 - self.anticipation)
            for cohort in self.cohorts
            for time in range(1, len(self.panel.periods))
        ]

    def members(self, cell: Cell) -> tuple[Specification, Units, Ints]:
        """Return a cell's specification and units, and the ids that lack one of its periods."""
        later = np.inf if self.control_group == "never" else cell.time + self.anticipation + 1
        eligible = (self.first == cell.cohort) | (self.first >= later)
        lags = min(max(cell.time - cell.cohort, 0), len(self._specs) - 1)
        periods = (cell.base, *range(cell.time - lags, cell.time + 1))
        seen = np.logical_and.reduce([self.panel.rows(period) >= 0 for period in periods])
        ids = np.flatnonzero(eligible & seen)
        treated = (self.first[ids] == cell.cohort).astype(float)
        units = self.panel.units(self._specs[lags], ids, treated, cell.base, cell.time)
        return self._specs[lags], units, np.flatnonzero(eligible & ~seen)

    def cohort_weights(self, cohort: int) -> Floats:
        """Return each unit's part in a cohort's size: its base-period weight, else its largest."""
        panel, members = self.panel, self.first == cohort
        if panel.weights is None:
            return 1.0 * members
        rows = panel.rows(cohort - 1 - self.anticipation)
        base = np.where(rows >= 0, panel.weights[rows], np.nan)
        return np.where(members, np.where(np.isnan(base), self._largest_weights, base), 0.0)

    @cached_property
    def _largest_weights(self) -> Floats:
        assert self.panel.weights is not None
        return self.panel.extremes(self.panel.weights, ~np.isnan(self.panel.weights))[1]


def _first_treated(panel: Panel, name: str, treated: Any) -> Floats:
    values = panel.table.variable(name, categories=True)
    codes, labels = encode(values)
    low, high = panel.extremes(codes, codes >= 0)
    varies = low < high
    if treated is None and not varies.any():
        places = _places(panel, name, values, labels)
        return np.append(places, np.inf)[np.maximum(high, -1).astype(np.intp)]
    if treated is None and len(labels) > 2:
        raise InputError(
            f"{name!r} is neither a treated-now indicator (it takes {shown(labels)}) nor a period "
            f"of first treatment (it changes within {panel.unit_name} "
            f"{shown(panel.labels[varies])}). Recode it as one of the two."
        )
    treatment = read_treatment(name, values, treated)
    if (off := panel.switches_off(treatment, len(panel.periods))).any():
        raise panel.switch_off_error(name, off)
    first = panel.extremes(panel.period_of, treatment == 1)[0]
    last_off = panel.extremes(panel.period_of, treatment == 0)[1]
    last_seen = panel.extremes(panel.period_of, panel.keyed)[1]
    # A gap just before the first treated row hides the cohort; so do missing values at the end.
    unknown = np.where(
        np.isinf(first), last_off < last_seen, (last_off >= 0) & (last_off < first - 1)
    )
    if unknown.any():
        first[unknown] = np.nan
        panel.notes.append(
            DataWarning(
                f"Dropped {counted(unknown.sum(), 'unit')} whose period of adoption is hidden by "
                f"a gap in {name!r}. A column with the period of first treatment would keep them."
            )
        )
    return first


def _places(panel: Panel, name: str, values: Values, dates: pd.Index) -> Floats:
    """Place each first-treatment date among the periods: the first period not before it."""
    periods = panel.periods
    mismatch = InputError(
        f"{name!r} is constant within units, so it is read as the period of first treatment, but "
        f"its values ({shown(dates)}) do not match those of {panel.time_name!r} "
        f"({shown(periods)}). Use the same type for both, with a missing value for never treated."
    )
    if periods.inferred_type == "string":
        places = periods.get_indexer(dates).astype(float)
        if (places < 0).any():
            raise mismatch
        return places
    try:
        places = np.array([(periods < date).sum() for date in dates], dtype=float)
    except (TypeError, ValueError):
        raise mismatch from None
    for late in np.flatnonzero(places == len(periods)):
        # After the panel ends, periods go on at their last spacing; this matters to anticipation.
        beyond, spacing = dates[late] - periods[-1], periods[-1] - periods[-2]
        places[late] += np.ceil(getattr(beyond, "n", beyond) / getattr(spacing, "n", spacing)) - 1
    zero = np.flatnonzero([date == 0 for date in dates])
    if len(zero) and not periods[0] <= 0:
        places[zero] = np.inf
    elif len(zero) and not (is_missing(values).any() or places[-1] >= len(periods)):
        if periods[0] < 0:
            raise InputError(
                f"In {name!r}, 0 could mean period 0 or never treated. Mark the never treated "
                "with a missing value, or use a treated-now indicator."
            )
        places[zero] = np.inf
        reading = "the period of first treatment, with 0 for never treated and not for period 0"
        panel.notes.append(DataWarning(f"{name!r} is read as {reading}."))
    return places
