"""Data in which each row is a unit: wide data, and repeated cross-sections."""

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..columns.frame import Frame, role_name
from ..errors import InputError
from ..formulas.formula import Specification
from ..formulas.selection import Selection, in_rows
from .arms import Arms
from .calendar import Declaration, Span
from .data import Data
from .histories import Histories, LeftOut
from .long_data import suspicion
from .losses import Reason


class RowUnits(Data):
    """One unit a row. With `time`, the rows are repeated cross-sections.

    `strata` names and marks the groups that `histories` has followed through them.
    """

    strata: tuple[str, Floats] | None = None

    def __init__(
        self,
        frame: Frame,
        spec: Specification,
        weights: object,
        missing: str,
        time: object = None,
        declared: Declaration | None = None,
    ) -> None:
        frame.load([*spec.columns, weights, time])
        super().__init__(frame, spec, weights, missing, time, declared)
        self.labels = frame.index
        if self.calendar is None:
            if finding := suspicion(frame, spec):
                self.note(finding)
        else:
            self.noun = "row"
            self.lose_missing(Reason.NO_KEY, {self.calendar.name: self.calendar.period_of < 0})
        self._evaluate(spec)

    @property
    def unit_of_rows(self) -> Ints:
        """Each row's own place, which is its id."""
        return np.arange(len(self.labels))

    @property
    def unit_weights(self) -> Floats | None:
        """Each row's weight, zero if it has none."""
        return None if self.weights is None else np.nan_to_num(self.weights)

    def groups(self, source: object, role: str) -> Ints:
        """Return a code for each row's cluster or fold, or -1."""
        return self.frame.codes(source, role)

    def histories(self, group: object) -> Histories:
        """Follow groups, such as states, through the cross-sections."""
        assert self.calendar is not None
        codes, labels = self.frame.labels(group, "group")
        name, periods = role_name(group, "group"), self.calendar.period_of
        self.lose_missing(Reason.NO_TREATMENT, {name: codes < 0})
        known = (codes >= 0) & (periods >= 0)
        codes, periods = np.where(known, codes, -1), np.where(known, periods, -1)
        self.strata = name, codes.astype(float)
        return Histories(name, "group", self.calendar.name, labels, codes, periods)

    def level_of_treatment(self, group: object, absorb: object) -> object:
        """Return `group` or, in its place, absorbed groups that are each treated as a whole."""
        if group is not None or absorb is None:
            return group
        assert self.calendar is not None
        keys = [self.frame.codes(absorb, "absorb"), self.calendar.period_of]
        treatment = pd.Series(self.frame.codes(self.spec.treatment, "treatment")).replace(
            -1, np.nan
        )
        return absorb if treatment.groupby(keys).nunique().max() <= 1 else None

    def arms(
        self,
        spec: Specification,
        treated: object,
        control: object = None,
        group: object = None,
        span: Span | None = None,
    ) -> Floats:
        """Return 1 for each row of the treated group, 0 for the controls and NaN for the rest.

        In cross-sections the column marks the group in every period, or else who is treated now,
        which takes `group`. Only the periods of `span` are checked. Rows of others keep their
        group, for plots of the raw data.
        """
        treatment, name = self.treatment(spec, treated, control), spec.treatment
        arms, unknown = treatment.values, ~(treatment.on | treatment.off | treatment.other)
        compared = arms
        self.lose(Reason.OTHER_TREATMENT, treatment.other, "with another treatment")
        if self.calendar is not None:
            self.report_calendar()
            span = span or Span((0,), tuple(self.calendar.observed[1:]))
            before, after = (np.isin(self.calendar.period_of, s) for s in (span.pre, span.post))
            if group is not None:
                groups = self.histories(group)
                groups.refuse_mixed(name, treatment)
                keep = ~groups.any(treatment.other & (before | after))
                reading = Arms(name, treatment, groups, span, keep, self.note)
                by_group, unknown = reading.read()
                seen = [groups.any(groups.within((p,))) for p in (*span.pre, *span.post)]
                absent = unknown & ~np.all(seen, axis=0)
                unseen = LeftOut(Reason.ABSENT_GROUP, absent, "not seen in every period")
                for reason, owners, cause, remedy in (*reading.left_out, unseen):
                    self.lose(reason, groups.rows_of(owners), cause, remedy, of_groups=True)
                arms, unknown = np.append(by_group, np.nan)[groups.owner], unknown & ~absent
                unknown = groups.rows_of(unknown)
            elif treatment.on.any() and not treatment.on[before].any():
                raise InputError(
                    f"There is no row for the treated group in {self.calendar.name} "
                    f"{self.calendar.listed(span.pre)}. If {name!r} says who is treated now, name "
                    "the column that defines groups, such as the state, with group=; or mark the "
                    "treated group in every period."
                )
            compared = np.where(before | after, arms, np.nan)
            unknown &= before | after
            for dummy in (compared, compared * after):
                self._refuse_second_dummy(dummy, np.arange(len(arms)))
        self._lose_unknown_arms(name, unknown, compared)
        return arms

    def _group_of_units(self, name: str, codes: Ints, span: Span | None) -> Ints:
        return codes.astype(np.intp, copy=False)

    def _select(self, ids: Ints, span: Span | None) -> Selection:
        return in_rows(ids)
