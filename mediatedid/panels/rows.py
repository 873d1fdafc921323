"""Data in which each row is a unit: wide data, and repeated cross-sections."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..columns.frame import Frame, role_name
from ..errors import InputError
from ..formulas.formula import Specification
from ..formulas.selection import Selection
from .calendar import Span
from .data import Data, report_missing
from .histories import Histories, Treatment

_UNIT = re.compile(
    r"(?i)(\w+_)?id|id_?(code|num\w*)?|[pih]id|nr|unit|person|individual|entity|household"
    r"|(firm|school|city|county|state|country)_?(id|code|fips)?"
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
                    f"There is no row for the treated group in {self.calendar.name} "
                    f"{self.calendar.listed(span.pre if span else [0])}. If {name!r} says who is "
                    "treated now, name the column that defines groups, such as the state, with "
                    "group=; or mark the treated group in every period."
                )
            arms[~chosen], unknown = np.nan, unknown & chosen
            now = arms * np.isin(periods, span.post if span else every[1:])
            for dummy in (arms, now):
                if found := self.covariate_equal_to(dummy, np.arange(len(arms))):
                    raise InputError(
                        f"{found!r} marks the treated, as {name!r} does, and the periods are "
                        f"compared for you. Write {self.spec.without(found).formula!r}."
                    )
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
        frame, roles = self.frame, (spec.treatment, *spec.mediators)
        treated = [t for t in spec.sides["outcome"] if any(f.uses(roles[:1]) for f in t)]
        partners = {column for term in treated for factor in term for column in factor.columns}
        covariates = [name for name in spec.columns if name not in roles]
        dummies = [name for name in covariates if _AFTER.fullmatch(name) and self._is_dummy(name)]
        times = [n for n in frame.names if _AFTER.fullmatch(str(n)) or _TIME.fullmatch(str(n))]
        times = [name for name in times if frame.has(name)][:3]
        for unit, owners in self._repeated_ids():
            suspects = [n for n in covariates if n in partners and self._is_dummy(n)]
            for time in (*suspects, *times):
                codes, labels = pd.factorize(frame.column(time, "time"))
                if len(labels) * (owners.max() + 1) < len(owners):  # too few keys to be unique
                    continue
                if pd.Index(owners * (len(labels) + 1) + codes).is_unique:
                    found = f"each {unit!r} has rows for several values of {time!r}"
                    if time in partners:
                        raise InputError(f"The data are long: {found}. {_LEVELS}")
                    self.note(f"The data look long: {found}. {_LEVELS}")
                    return
        if dummies:
            self.note(f"{dummies[0]!r} looks like a period dummy. {_LEVELS}")

    def _is_dummy(self, name: str) -> bool:
        column = self.frame.column(name, "a variable")
        return column.iloc[:100].nunique() <= 2 and column.nunique() == 2

    def _repeated_ids(self) -> Iterator[tuple[str, Ints]]:
        """Yield the keys, found in the index or by their names, under which units repeat."""
        frame, index = self.frame, self.frame.index
        names = [name for name in frame.names if _UNIT.fullmatch(str(name)) and frame.has(name)]
        keys = {name: frame.column(name, "unit") for name in names[:3]}
        if index.nlevels == 2:
            keys[index.names[0] or "index label"] = index.get_level_values(0)
        for name, key in keys.items():
            owners, distinct = pd.factorize(key)
            if 3 * len(distinct) <= 2 * len(owners):
                yield name, owners

    def _group_of_units(self, name: str, codes: Ints, span: Span | None) -> Ints:
        return codes.astype(np.intp, copy=False)

    def _select(self, ids: Ints, span: Span | None) -> Selection:
        return Selection(_OnePeriod(), ids, lambda moment: (0,))


class _OnePeriod:
    """A unit's id is its row."""

    def rows_of(self, ids: Ints, place: int) -> Ints:
        return ids

    def take(self, values: Any, ids: Ints, place: int) -> Any:
        return values[ids]

    def is_full(self, place: int) -> bool:
        return True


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
