"""A long panel, from which any pre and post periods give one row per unit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.frame import Frame, role_name
from ..columns.values import plain, shown
from ..errors import EstimationError, InputError, counted, listing
from ..findings import Finding
from ..formulas.expressions import BASE, PRE
from ..formulas.formula import Specification
from ..formulas.selection import Selection
from .arms import Arms
from .calendar import Calendar, Declaration, Span
from .data import Data, Notes, missing_values
from .histories import Histories
from .losses import Reason
from .notes import CHANGING_WEIGHTS, EARLY_LAG, RECORDED_LATER, RECORDED_ONCE
from .waves import Waves


class Panel(Data):
    """Rows keyed by unit and period. A unit's id is its place among the sorted labels."""

    calendar: Calendar

    def __init__(
        self,
        frame: Frame,
        spec: Specification,
        unit: object,
        time: object,
        weights: object,
        missing: str,
        declared: Declaration | None = None,
    ) -> None:
        if unit is None or time is None:
            raise InputError("A panel needs unit= and time=: the columns that identify a row.")
        frame.load([*spec.columns, weights, unit, time])
        super().__init__(frame, spec, weights, missing, time, declared)
        self.unit_name = role_name(unit, "unit")
        unit_of, labels = frame.labels(unit, "unit")
        unit_of, period_of = unit_of.astype(np.int32), self.calendar.period_of
        self.labels = labels.rename(self.unit_name)
        gaps = {self.unit_name: unit_of < 0, self.calendar.name: period_of < 0}
        if (unkeyed := (unit_of < 0) | (period_of < 0)).any():
            loss = missing_values(np.arange(len(unkeyed)), gaps)
            assert loss is not None
            self.losses.append(replace(loss, reason=Reason.NO_KEY, of_rows=True))
            unit_of, period_of = (np.where(unkeyed, -1, codes) for codes in (unit_of, period_of))
        self.histories = Histories(
            self.unit_name, "unit", self.calendar.name, self.labels, unit_of, period_of
        )
        #: The units that a two-period design lost before their arm could be seen.
        self.leavers_of_no_arm: Ints = np.empty(0, dtype=np.intp)
        self._waves = Waves(self.histories)
        self._check_keys(~unkeyed)
        self._spread_single_values(spec)
        self._evaluate(spec)

    def rows(self, period: int) -> Ints:
        """Return each unit's row in this period, or -1."""
        return self._waves.rows(period)

    def seen(self, span: Span) -> Bools:
        """Mark the units that have a row in every period of a span."""
        return np.asarray(np.all([self.rows(place) >= 0 for place in span.pre + span.post], axis=0))

    @property
    def unit_of_rows(self) -> Ints:
        """The id of each row's unit, or -1 if its unit or period is missing."""
        return self.histories.owner

    @property
    def is_balanced(self) -> bool:
        """Whether every unit has a row in every period that has any."""
        return all(map(self._waves.is_full, self.calendar.observed))

    @cached_property
    def unit_weights(self) -> Floats | None:
        """Each unit's largest weight, zero if it has none."""
        if self.weights is None:
            return None
        return np.maximum(self.histories.largest(self.weights, ~np.isnan(self.weights)), 0)

    def groups(self, source: object, role: str) -> Ints:
        """Return a code for each unit's cluster or fold, or -1."""
        codes, moved = self.histories.constant(self.frame.codes(source, role))
        if moved.any() and role == "cluster" and role_name(source, role) == self.calendar.name:
            raise InputError(
                f"{self.calendar.name!r} cannot be a cluster: a unit's periods are differenced, "
                "which removes the shocks that all units share in a period. Cluster by what "
                "units belong to, such as their state."
            )
        if moved.any():
            raise InputError(
                f"{role_name(source, role)!r} puts {counted(moved.sum(), 'unit')} in two or "
                f"more {role}s ({self.unit_name} {shown(self.labels[moved])}). Give each unit "
                f"one {role}, such as its first."
            )
        return codes

    def note_changing_weights(self, periods: Iterable[int]) -> None:
        """Say so if a unit's weight differs between some periods."""
        if self.weights is not None:
            known = np.isin(self.histories.period_of, list(periods)) & ~np.isnan(self.weights)
            low = self.histories.smallest(self.weights, known)
            high = self.histories.largest(self.weights, known)
            if changing := int((low < high).sum()):
                name, count = self._weights_name, counted(changing, "unit")
                detail = f"The weights {name!r} change over time for {count}"
                self.note(CHANGING_WEIGHTS(f"{detail}; the pre period's are used."))

    def arms(
        self, spec: Specification, span: Span, treated: object, control: object = None
    ) -> Floats:
        """Return 1 for each treated unit, 0 for the controls and NaN for those left out.

        The treatment column marks a group, or who is treated now. A unit that lacks a period keeps
        its arm if that is known, so that attrition can be told by arm, and an estimator may use it.
        """
        name, treatment = spec.treatment, self.treatment(spec, treated, control)
        places = span.pre + span.post
        self.report_calendar()
        self.note_changing_weights(places)
        keep = ~self.histories.any(treatment.other & self.histories.within(places))
        seen = self.seen(span)
        if not seen.any():
            raise EstimationError(
                f"No unit is seen in both the pre period ({self.calendar.listed(span.pre)}) and "
                f"the post period ({self.calendar.listed(span.post)}). Choose other periods, or "
                "use from_cross_sections."
            )
        reading = Arms(name, treatment, self.histories, span, keep & seen, self.note)
        arms, unknown = reading.read()
        for reason, units, cause, remedy in reading.left_out:
            self.lose(reason, units, cause, remedy)
        self._lose_unknown_arms(name, unknown, arms)
        self._refuse_second_dummy(arms, self.rows(span.base[-1]))
        if (leavers := keep & ~seen).any():
            if reading.treated_now:  # a leaver would be untreated before, whatever its arm
                self.leavers_of_no_arm = np.flatnonzero(leavers)
            else:
                on, off = self.histories.any(treatment.on), self.histories.any(treatment.off)
                arms = np.where(leavers & (on != off), on, arms)
            self.lose(Reason.MISSING_PERIOD, leavers & np.isnan(arms), "lacking a period")
        return arms

    def _check_keys(self, keyed: Bools) -> None:
        units, periods, time = self.histories, len(self.calendar), self.calendar.name
        if keyed.sum() <= len(self.labels):
            raise InputError(
                f"No {self.unit_name!r} is seen twice, so these data are not a panel. For "
                "repeated cross-sections use from_cross_sections; otherwise check unit=."
            )
        waves = (
            self.calendar.observed if periods < 500 else ()
        )  # with more, a pass for each is too slow
        if sum(np.count_nonzero(self.rows(place) >= 0) for place in waves) == keyed.sum():
            return
        keys = pd.Index((units.owner.astype(np.int64) * periods + units.period_of)[keyed])
        if keys.has_duplicates:
            pairs = [divmod(key, periods) for key in keys[keys.duplicated()].unique()]
            first = [f"({plain(self.labels[u])}, {self.calendar.label(p)})" for u, p in pairs[:5]]
            raise InputError(
                f"There are duplicate rows for {len(pairs):,} ({self.unit_name}, {time}) keys, "
                f"starting with {listing(first)}. Keep one row per unit and period. If each row "
                "is another person, use from_cross_sections."
            )

    def _spread_single_values(self, spec: Specification) -> None:
        """Let a weight or covariate that is recorded once per unit stand for all its periods."""
        timed = {c for v in spec.variables if v.at != BASE for c in v.columns}
        self._sources: dict[str, Ints] = {}
        for name in (name for name in spec.columns[1:] if name not in timed):
            if (source := self._single_rows(self.frame.column(name, "a variable"))) is not None:
                self._sources[name] = self._evaluator.sources[name] = source
        if self.weights is not None:
            recorded = pd.Series(self.weights, copy=False)
            periods = self.histories.period_of[self.weights > 0]
            if len(periods) and periods.min() == periods.max():  # zero in the other waves
                recorded = recorded.where(self.histories.period_of == periods[0])
            source = self._single_rows(recorded)
            if source is not None:
                self._sources[self._weights_name], self.weights = source, self.weights[source]

    def _single_rows(self, column: pd.Series) -> Ints | None:
        """Give each row its unit's one row with a value, if no unit has two."""
        owner = self.histories.owner
        if column.dtype.kind == "O" and column.iloc[:1000].isin(("", ".")).any():
            column = column.mask(column.isin(("", ".")))
        if not 0 < column.count() <= len(self.labels):
            return None
        rows = np.flatnonzero(column.notna().to_numpy() & (owner >= 0))
        single = np.full(len(self.labels) + 1, -1)
        single[owner[rows]] = rows
        if np.count_nonzero(single >= 0) < len(rows):
            return None
        source = single[owner]
        return np.where(source < 0, np.arange(len(owner)), source)

    def _cautions(self, spec: Specification, units: Selection) -> Notes:
        notes = self.on_single_records(units.rows(BASE)[-1]) if self._sources else []
        for variable in (v for v in spec.variables if v.at.lag and v.uses(spec.mediators)):
            if units.places(variable.at)[0] <= units.places(PRE)[-1]:
                text, term = variable.expression.text, variable.spelled(variable.expression.text)
                detail = f"{term} counts as a mediator, but is no later than the pre period."
                notes.append(EARLY_LAG(detail, f"To adjust for the baseline, write pre({text})."))
        return notes

    def on_single_records(self, rows: Ints) -> list[Finding]:
        """Say which values that are recorded once per unit stand in for those of some rows."""
        notes, periods = [], self.histories.period_of
        for name, source in self._sources.items():
            detail = f"{name!r} is recorded once per unit, and that value is used."
            if (periods[source[rows]] > periods[rows]).any():
                remedy = "It comes from a later period, so treatment must not affect it."
                notes.append(RECORDED_LATER(detail, remedy))
            elif (source[rows] != rows).any():
                notes.append(RECORDED_ONCE(detail))
        return notes

    def _group_of_units(self, name: str, codes: Ints, span: Span | None) -> Ints:
        found, changing = self.histories.constant(codes)
        baseline = "pre(" in name
        if span is not None and (changing.any() or baseline):
            at_base = np.append(codes, -1)[self.rows(span.base[-1])].astype(np.intp)
            return np.where(changing | baseline, at_base, found)
        if changing.any():
            raise InputError(
                f"by={name!r} changes over time for {self.histories.described(changing)}, and "
                "each cohort has its own base period. Add a column with one value per unit, such "
                "as its value in the first period."
            )
        return found

    def _select(self, ids: Ints, span: Span | None) -> Selection:
        assert span is not None
        return Selection(self._waves, ids, partial(self.calendar.places, span))
