"""Staggered adoption: a comparison for each cohort and period, after Callaway and Sant'Anna."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..description import Role, Timing
from ..errors import EstimationError, InputError
from ..panels.adoption import Adoption
from ..panels.calendar import Span
from .base import (
    OVERALL,
    Average,
    Cell,
    Choice,
    Comparison,
    Completeness,
    Design,
    Population,
    Schedule,
    everyone,
)

AVERAGES = {
    "overall": OVERALL,
    "event": Average("Effects by Time since Adoption", "event_time", with_placebos=True),
    "cohort": Average("Effects by Cohort", "cohort", by_size=True),
    "calendar": Average("Effects by Calendar Time", "time"),
}


class _Periods(NamedTuple):
    """A cell's places in the calendar. Its controls are untreated before `controls_from`."""

    cohort: int
    base: int
    time: int
    controls_from: float


class Staggered(Design):
    """Cohorts against the never treated and, by default, those who adopt later.

    Before adoption a period is compared with the one before it, unless the base is universal.
    If `last_as_controls`, the last cohort stands in for the never treated until it adopts.
    """

    levels, averages, title = ("cohort", "time"), AVERAGES, "Staggered"

    def __init__(self, adoption: Adoption, timing: Timing, last_as_controls: bool = False) -> None:
        self.adoption, self.timing, self._last_as_controls = adoption, timing, last_as_controls
        self.calendar, self.anticipation = adoption.calendar, adoption.anticipation
        self.order = self.calendar.periods
        self._members: dict[tuple[float, bool], Ints] = {}
        if timing.control_group == "never" and not (self.has_never or last_as_controls):
            raise EstimationError("No unit is never treated. Use control_group='not_yet'.")
        if not any(cell.role == "effect" for cell in self._cells):
            events = [cell.event_time or 0 for cell in self._all_cells()]
            raise InputError(
                f"window={timing.window} holds no cell from adoption on. Event times run from "
                f"{min(events)} to {max(events)}, with 0 for the period of adoption."
            )

    def cells(self) -> list[Cell]:
        """List the cells within the window."""
        return self._cells

    @property
    def reference(self) -> float | None:
        """The event time of a universal base period, if all cohorts share it."""
        times = {self.calendar.event_time(c, self.adoption.base(c)) for c in self.adoption.cohorts}
        return times.pop() if self.timing.universal_base and len(times) == 1 else None

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Compare the cohort with those untreated in both periods, and not anticipating."""
        cohort, base, time, controls_from = cell.key
        controls = self._units(controls_from, onward=True)
        if cohort >= controls_from:
            controls = controls[self.adoption.first[controls] != cohort]
        lags = len(self.adoption.path(base, time)) if self.timing.mediator_path else 0
        arms = choose(controls, self._units(cohort, onward=False))
        return [
            Comparison(
                *arms, cell.span, lags, lead_in=bool(self.timing.mediator_path) and base < time
            )
        ]

    def schedule(self, cell: Cell) -> Schedule:
        """Give each unit its period of adoption. Those that anticipate it are not untreated."""
        fixed = cell.key.controls_from if self.timing.control_group == "never" else None
        waves, first = tuple(self.adoption.waves), self.adoption.first
        return Schedule(waves, first, self._untreated_waves, float(cell.key.cohort), fixed)

    @cached_property
    def _untreated_waves(self) -> Ints:
        return np.searchsorted(self.adoption.waves, self.adoption.first - self.anticipation)

    def cohort_weights(self, cell: Cell, complete: Completeness) -> Floats:
        """Count the cohort's units that have an effect in any period, fitted or not."""
        cohort = cell.key.cohort
        weights, unseen = self.adoption.cohort_weights(cohort), self._units(cohort, onward=False)
        members = len(unseen)
        for time in self.adoption.waves:
            if time >= cohort and len(unseen):
                unseen = unseen[~complete(unseen, Span((self.adoption.base(cohort),), (time,)))]
        if len(unseen) < members:  # or else only its placebo cells can be fitted
            weights[unseen] = 0.0
        return weights

    def populations(self) -> list[Population]:
        """List each cohort, and the never treated."""
        first, cohorts = self.adoption.first, self.adoption.cohorts
        groups = [
            Population(self.calendar.label(c), np.flatnonzero(first == c), c) for c in cohorts
        ]
        never = np.flatnonzero(first >= len(self.calendar))
        return [*groups, Population("Never treated", never)] if len(never) else groups

    @property
    def first_effect(self) -> float:
        """The earliest event time from adoption on that has a cell."""
        return min(cell.event_time or 0 for cell in self._cells if cell.role == "effect")

    @property
    def has_never(self) -> bool:
        """Whether some units are never treated."""
        return bool(np.isinf(self.adoption.first).any())

    def _units(self, first: float, *, onward: bool) -> Ints:
        if (first, onward) not in self._members:
            found = self.adoption.first >= first if onward else self.adoption.first == first
            self._members[first, onward] = np.flatnonzero(found)
        return self._members[first, onward]

    @cached_property
    def _cells(self) -> list[Cell]:
        first, last = self.timing.window or (None, None)
        low, high = -np.inf if first is None else first, np.inf if last is None else last
        return [cell for cell in self._all_cells() if low <= (cell.event_time or 0) <= high]

    def _all_cells(self) -> list[Cell]:
        labels, cells = list(self.calendar.periods), []
        starts = np.unique(self.adoption.first[~np.isnan(self.adoption.first)])
        for cohort in self.adoption.cohorts:
            for time in self.adoption.waves:
                universal = self.timing.universal_base or time >= cohort
                base = self.adoption.base(cohort) if universal else self.adoption.wave_before(time)
                if base < 0 or base == time:
                    continue
                later = starts[starts > max(time, base) + self.anticipation]
                if self._last_as_controls and (cohort == starts[-1] or not len(later)):
                    continue
                controls_from = np.inf
                if len(later):
                    controls_from = later[0 if self.timing.control_group == "not_yet" else -1]
                periods = _Periods(cohort, base, time, float(controls_from))
                cells.append(self._cell(periods, (labels[cohort], labels[time])))
        return cells

    def _cell(self, periods: _Periods, label: tuple[Any, Any]) -> Cell:
        cohort, base, time, controls_from = periods
        role: Role = "effect"
        if time < cohort:
            role = "placebo" if time < cohort - self.anticipation else "anticipation"
        span = self.adoption.span(base, time, bool(self.timing.mediator_path))
        event_time, base_time = (self.calendar.event_time(cohort, place) for place in (time, base))
        return Cell(
            label, span, role, event_time, cohort, controls_from, key=periods, base_time=base_time
        )


def with_fixed_controls(design: Design, *, for_trend: bool = False) -> Design:
    """Compare with the never treated or, if there are none, with the last cohort.

    A test `for_trend` needs the placebos alone, against a universal base.
    """
    if not isinstance(design, Staggered):
        return design
    timing = replace(design.timing, control_group="never")
    if for_trend:
        first = timing.window[0] if timing.window else None
        timing = replace(timing, universal_base=True, window=(first, design.first_effect))
    return Staggered(design.adoption, timing, last_as_controls=not design.has_never)


def with_varying_base(design: Design) -> Design:
    """Compare each period before adoption with earlier ones, and not with a universal base."""
    if not isinstance(design, Staggered):
        return design
    return Staggered(design.adoption, replace(design.timing, universal_base=False))
