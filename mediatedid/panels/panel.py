"""A long panel, from which any pre and post periods give one row per unit."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.frame import Frame, role_name
from ..columns.values import plain, shown
from ..errors import DataWarning, EstimationError, InputError, counted, listing
from ..formulas.expressions import BASE, PRE
from ..formulas.formula import Specification
from ..formulas.selection import Selection
from .calendar import Calendar, Span
from .data import Data, Notes, report_missing
from .histories import Histories, Treatment
from .waves import Waves


class Panel(Data):
    """Rows keyed by unit and period. A unit's id is its place among the sorted labels."""

    calendar: Calendar

    def __init__(
        self, frame: Frame, spec: Specification, unit: Any, time: Any, weights: Any, missing: str
    ) -> None:
        if unit is None or time is None:
            raise InputError("A panel needs unit= and time=: the columns that identify a row.")
        frame.load([*spec.columns, weights, unit, time])
        super().__init__(frame, spec, weights, missing, time)
        self.unit_name = role_name(unit, "unit")
        unit_of, labels = frame.labels(unit, "unit")
        unit_of, period_of = unit_of.astype(np.int32), self.calendar.period_of
        self.labels = labels.rename(self.unit_name)
        if (unkeyed := (unit_of < 0) | (period_of < 0)).any():
            keys = {self.unit_name: unit_of, self.calendar.name: period_of}
            counts = {name: int((c < 0).sum()) for name, c in keys.items() if (c < 0).any()}
            self.note(report_missing(counts, int(unkeyed.sum()), len(unkeyed), "row", missing))
            unit_of, period_of = (np.where(unkeyed, -1, codes) for codes in (unit_of, period_of))
        self.histories = Histories(self.unit_name, "unit", self.labels, unit_of, period_of)
        self._waves = Waves(self.histories)
        self._check_keys(~unkeyed)
        self._spread_single_values(spec)
        self._evaluate(spec)

    def rows(self, period: int) -> Ints:
        """Return each unit's row in this period, or -1."""
        return self._waves.rows(period)

    def seen(self, span: Span) -> Bools:
        """Mark the units that have a row in every period of a span."""
        return np.logical_and.reduce([self.rows(place) >= 0 for place in span.pre + span.post])

    @cached_property
    def unit_weights(self) -> Floats | None:
        """Each unit's largest weight, zero if it has none."""
        if self.weights is None:
            return None
        return np.maximum(self.histories.largest(self.weights, ~np.isnan(self.weights)), 0)

    def groups(self, source: Any, role: str) -> Ints:
        """Return a code for each unit's cluster or fold, or -1."""
        codes, moved = self.histories.constant(self.frame.codes(source, role))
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
            low, high = (
                f(self.weights, known) for f in (self.histories.smallest, self.histories.largest)
            )
            if changing := int((low < high).sum()):
                self.note(
                    f"The weights {self._weights_name!r} change over time for "
                    f"{counted(changing, 'unit')}; the pre period's are used."
                )

    def arms(self, spec: Specification, span: Span, treated: Any, control: Any = None) -> Floats:
        """Return 1 for each treated unit, 0 for the controls and NaN for those left out.

        The treatment column marks a group, or who is treated now.
        """
        name, treatment = spec.treatment, self.treatment(spec, treated, control)
        places = span.pre + span.post
        self.facts[0] = self.calendar.fact
        self.note_changing_weights(places)

        def anywhere(rows: Bools, periods: tuple[int, ...]) -> Bools:
            return np.logical_or.reduce([np.append(rows, False)[self.rows(p)] for p in periods])

        keep, seen = ~anywhere(treatment.other, places), self.seen(span)
        if not seen.any():
            raise EstimationError(
                f"No unit is seen in both the pre period ({self.calendar.listed(span.pre)}) and "
                f"the post period ({self.calendar.listed(span.post)}). Choose other periods, or "
                "use from_cross_sections."
            )
        if lacking := int((keep & ~seen).sum()):
            which = (
                "the pre or the post period" if len(places) == 2 else "one of the periods averaged"
            )
            self.note(f"Dropped {counted(lacking, 'unit')} lacking {which}.")
        keep &= seen
        on_before, on_after = (
            keep & anywhere(treatment.on, side) for side in (span.pre, span.post)
        )
        off_before, off_after = (
            keep & anywhere(treatment.off, side) for side in (span.pre, span.post)
        )
        on, off = on_before | on_after, off_before | off_after
        unknown = ~on & ~off
        if (on & off).any():
            if (stopped := on_before & off_after).any():
                raise self.histories.switch_off_error(name, stopped, self.calendar.name)
            self._refuse_stray_switch(name, on & off, on & ~self.histories.any(treatment.off))
            for left_out, reason in (
                (on_before, "already treated in the pre period"),
                (~on_before & on_after & off_after, "treated in only some of the post periods"),
            ):
                if left_out.any():
                    self.note(f"Dropped {counted(left_out.sum(), 'unit')} {reason}.")
                    keep &= ~left_out
            if (
                not span.named
                and (spells := keep & self.histories.switches_off(treatment, span.post[-1])).any()
            ):
                self.note(
                    f"The treatment {name!r} switches off in other periods for "
                    f"{counted(spells.sum(), 'unit')}; only the pre and post periods define "
                    "the arms."
                )
            unknown = anywhere(~treatment.on & ~treatment.off, places)
        else:
            self._check_group_dummy(name, treatment, on, keep)
        arms = np.where(keep & ~unknown, on, np.nan)
        self._note_unknown_arms(name, keep & unknown, arms, int(keep.sum()))
        if found := self.covariate_equal_to(arms, self.rows(span.base[-1])):
            raise InputError(
                f"{found!r} marks the same units as the treatment {name!r}, and differencing "
                f"removes it. Write {self.spec.without(found).formula!r}."
            )
        return arms

    def _refuse_stray_switch(self, name: str, switching: Bools, always: Bools) -> None:
        if switching.sum() == 1 and always.sum() > 1:
            raise InputError(
                f"{name!r} looks like a mark of the treated group, but changes for "
                f"{self.histories.described(switching)}. Correct or drop that unit. If it says who "
                "is treated now, drop the units that are always treated."
            )

    def _check_group_dummy(self, name: str, treatment: Treatment, on: Bools, keep: Bools) -> None:
        """Decide about a column that is constant over the span, but changes in other periods."""
        changing = keep & self.histories.any(treatment.on) & self.histories.any(treatment.off)
        if not changing.any():
            return
        if 2 * (on & ~changing).sum() <= on.sum() or changing.sum() > (on & ~changing).sum():
            raise EstimationError(
                f"No unit starts the treatment {name!r} between the pre and the post period, so "
                "there are 0 treated units. Choose periods around adoption with pre= and post=."
            )
        self.note(
            f"{name!r} is read as marking the treated group, although it changes in other periods "
            f"for {self.histories.described(changing)}."
        )

    def _check_keys(self, keyed: Bools) -> None:
        units, periods, time = self.histories, len(self.calendar), self.calendar.name
        if keyed.sum() <= len(self.labels):
            raise InputError(
                f"No {self.unit_name!r} is seen twice, so these data are not a panel. For "
                "repeated cross-sections use from_cross_sections; otherwise check unit=."
            )
        if (
            sum(int((self.rows(place) >= 0).sum()) for place in range(periods) if periods < 500)
            == keyed.sum()
        ):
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
                self._sources[name] = self._table.sources[name] = source
        if (
            self.weights is not None
            and (source := self._single_rows(pd.Series(self.weights))) is not None
        ):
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
        texts = []
        for name, source in self._sources.items():
            own, periods = units.rows(BASE)[-1], self.histories.period_of
            if (source[own] != own).any():
                later = bool((periods[source[own]] > periods[own]).any())
                caution = " It comes from a later period, so treatment must not affect it."
                texts.append(
                    f"{name!r} is recorded once per unit, and that value is used.{caution * later}"
                )
        for variable in spec.variables:
            at, text = variable.at, variable.expression.text
            if (
                at.lag
                and variable.uses(spec.mediators)
                and units.places(at)[0] <= units.places(PRE)[-1]
            ):
                texts.append(
                    f"{variable.spelled(text)} counts as a mediator, but is no later than the pre "
                    f"period. To adjust for the baseline, write pre({text})."
                )
        return [DataWarning(text) for text in texts]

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
        return Selection(self._waves, ids, span.places)
