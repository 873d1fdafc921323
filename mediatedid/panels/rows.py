"""Data in which each row is a unit: wide data, and repeated cross-sections."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..columns.frame import Frame, role_name
from ..errors import InputError
from ..formulas.expressions import Moment
from ..formulas.formula import Specification
from .calendar import Span
from .data import Data, report_missing
from .histories import Histories, Treatment

_UNIT = re.compile(
    r"(?i)(\w+_)?id|id_?(code|num\w*)?|[pih]id|nr|unit|person|individual|firm|entity"
)
_TIME = re.compile(r"(?i)t|time|year|yr|period|wave|round|month|quarter|date")
_AFTER = re.compile(r"(?i)(is_?)?(post|after)(_?(period|treat\w*|policy|reform|\d+))?")
_LEVELS = (
    "from_formula takes one row per unit, with the outcome's change on the left. For a panel use "
    "from_panel, and for repeated surveys from_cross_sections; both compare the periods for you."
)


class Rows(Data):
    """One unit a row. With `time`, the rows are repeated cross-sections."""

    def __init__(
        self, frame: Frame, spec: Specification, weights: Any, missing: str, time: Any = None
    ) -> None:
        frame.load([*spec.columns, weights, time])
        super().__init__(frame, spec, weights, missing, time)
        self.labels = frame.index
        if self.calendar is None:
            self._check_wide(spec)
        else:
            self.noun = "row"
            if lost := int((self.calendar.period_of < 0).sum()):
                counts = {self.calendar.name: lost}
                self.note(report_missing(counts, lost, len(self.labels), "row", missing))
        self._evaluate(spec)

    @property
    def unit_weights(self) -> Floats | None:
        """Each row's weight, zero if it has none."""
        return None if self.weights is None else np.nan_to_num(self.weights)

    def groups(self, source: Any, role: str) -> Ints:
        """Return a code for each row's cluster or fold, or -1."""
        return self.frame.codes(source, role)

    def histories(self, group: Any) -> Histories:
        """Follow groups, such as states, through the cross-sections."""
        assert self.calendar is not None
        codes, labels = self.frame.labels(group, "group")
        name, periods = role_name(group, "group"), self.calendar.period_of
        if lost := int((codes < 0).sum()):
            self.note(report_missing({name: lost}, lost, len(codes), "row", self.missing))
        known = (codes >= 0) & (periods >= 0)
        return Histories(
            name, "group", labels, np.where(known, codes, -1), np.where(known, periods, -1)
        )

    def arms(
        self,
        spec: Specification,
        treated: Any,
        control: Any = None,
        group: Any = None,
        span: Span | None = None,
    ) -> Floats:
        """Return 1 for each row of the treated group, 0 for the controls and NaN for the rest.

        In cross-sections the column marks the group in every period, or else who is treated now,
        which takes `group`. `span` limits the periods that count.
        """
        treatment, name = self.treatment(spec, treated, control), spec.treatment
        arms, unknown = treatment.values, ~(treatment.on | treatment.off | treatment.other)
        if self.calendar is not None:
            periods, every = self.calendar.period_of, tuple(range(len(self.calendar)))
            chosen = np.isin(periods, every if span is None else span.pre + span.post)
            self.facts[0] = self.calendar.fact
            if group is not None:
                arms = self._arms_of_groups(name, treatment, self.histories(group), span)
                unknown &= np.isnan(arms)
            elif (
                treatment.on.any()
                and not treatment.on[np.isin(periods, span.pre if span else 0)].any()
            ):
                raise InputError(
                    f"{name!r} marks no row as treated in the pre period, so it says who is "
                    "treated now and not who belongs to the treated group. Name the column that "
                    "defines groups, such as the state, with group=; or mark that group in "
                    "every period."
                )
            arms[~chosen], unknown = np.nan, unknown & chosen
        self._note_unknown_arms(name, unknown, arms, len(arms))
        return arms

    def _arms_of_groups(
        self, name: str, treatment: Treatment, groups: Histories, span: Span | None
    ) -> Floats:
        assert self.calendar is not None
        refuse_mixed(name, treatment, groups, len(self.calendar))
        span = span or Span((0,), tuple(range(1, len(self.calendar))))
        before, after = (np.isin(groups.period_of, side) for side in (span.pre, span.post))
        on_before, on_after = groups.any(treatment.on & before), groups.any(treatment.on & after)
        if (off := on_before & groups.any(treatment.off & after)).any():
            raise groups.switch_off_error(name, off, self.calendar.name)
        arms = np.where(
            groups.any((treatment.on | treatment.off) & (before | after)),
            on_before | on_after,
            np.nan,
        )
        if (on_after & groups.any(treatment.off & before)).any():  # who is treated now
            for left_out, reason in (
                (on_before, "already treated in the pre period"),
                (on_after & groups.any(treatment.off & after), "treated in only some post periods"),
                (
                    ~groups.any((treatment.on | treatment.off | treatment.other) & after),
                    "not seen in the post period",
                ),
            ):
                if (left_out := left_out & ~np.isnan(arms)).any():
                    self.note(f"Dropped {groups.described(left_out)} {reason}.")
                    arms[left_out] = np.nan
        arms[groups.any(treatment.other & (before | after))] = np.nan
        return np.append(arms, np.nan)[groups.owner]

    def _check_wide(self, spec: Specification) -> None:
        """Catch long data, on which the formula would fit the outcome's level."""
        frame = self.frame
        terms = [
            term for term in spec.sides["outcome"] if any(f.uses((spec.treatment,)) for f in term)
        ]
        partners = {c for term in terms for factor in term for c in factor.columns} - {
            *spec.mediators
        }
        for name in sorted(partners):
            is_after = _AFTER.fullmatch(name)
            if (
                (is_after or _TIME.fullmatch(name))
                and name != spec.treatment
                and frame.column(name, "").nunique() == 2
            ):
                text = (
                    f"The formula multiplies {spec.treatment!r} by {name!r}, which looks like a "
                    f"period dummy. {_LEVELS}"
                )
                if self._repeats([name]):
                    raise InputError(text)
                return self.note(text)
        if keys := self._repeats([]):
            self.note(
                f"The data look long: each {keys[0]!r} has rows for several values of "
                f"{keys[1]!r}. {_LEVELS}"
            )
        return None

    def _repeats(self, times: list[str]) -> tuple[str, str] | None:
        """Find a unit and a time key, in the index or by their names, under which units repeat."""
        frame, index = self.frame, self.frame.index
        names = [name for name in frame.at_hand if isinstance(name, str)]
        units = [(name, frame.column(name, "")) for name in names if _UNIT.fullmatch(name)][:3]
        periods = [
            (name, frame.column(name, ""))
            for name in names
            if name in times or _TIME.fullmatch(name) or _AFTER.fullmatch(name)
        ][:3]
        if index.nlevels == 2:
            units.append((index.names[0] or "index label", index.get_level_values(0)))
        for unit, ids in units if periods else ():
            owners, distinct = pd.factorize(ids)
            if 3 * len(distinct) > 2 * len(owners):
                continue
            for time, values in periods:
                codes, labels = pd.factorize(values)
                if len(labels) > 1 and pd.Index(owners * len(labels) + codes).is_unique:
                    return unit, time
        return None

    def _group_of_units(self, name: str, codes: Ints, span: Span | None) -> Ints:
        return codes.astype(np.intp, copy=False)

    def _places(self, span: Span | None, moment: Moment) -> tuple[int, ...]:
        return (0,)

    def _rows_in(self, place: int, ids: Ints) -> Ints:
        return ids


def refuse_mixed(name: str, treatment: Treatment, groups: Histories, periods: int) -> None:
    """Refuse a group that has treated and untreated rows in one period."""
    cells: Any = np.zeros((2, len(groups.labels) + 1, periods + 1), dtype=bool)
    for side, rows in enumerate((treatment.off, treatment.on)):
        cells[side, groups.owner[rows], groups.period_of[rows]] = True
    if (mixed := (cells[0] & cells[1]).any(axis=1)[:-1]).any():
        raise InputError(
            f"{name!r} differs between rows of one period in {groups.described(mixed)}. group= "
            "must be the level at which treatment is assigned."
        )
