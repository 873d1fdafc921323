"""What wide data, cross-sections and panels share: from unit ids to a comparison."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.frame import Frame, role_name, unknown_column
from ..columns.values import encode, plain
from ..errors import EstimationError, InputError, MediatedDiDError, counted, listing
from ..findings import Finding
from ..formulas.evaluation import Table
from ..formulas.expressions import BASE, PRE, Expression, Moment, Variable
from ..formulas.factors import Reader
from ..formulas.formula import Specification
from ..formulas.prepare import prepare
from ..formulas.selection import Selection
from ..formulas.values import Levels
from ..working.sample import Sample
from .calendar import Calendar, Declaration, Span
from .histories import Treatment, read_treatment
from .notes import MISSING_PERIOD, MISSING_VALUES, PERIOD_TERM, ZERO_WEIGHT

Notes = list[Finding]


class Data(ABC):
    """The caller's data as units. A unit's id is its place in `labels`.

    `spec` is the formula as read on these data. `notes` are the warnings from reading, and `facts`
    what a summary says about it. `weights` has an entry per row.
    """

    labels: pd.Index
    noun = "unit"

    def __init__(
        self,
        frame: Frame,
        spec: Specification,
        weights: object,
        missing: str,
        time: object,
        declared: Declaration | None,
    ) -> None:
        self.frame, self.missing = frame, missing
        self.notes: Notes = list(spec.notes)
        self.facts: list[tuple[str, str]] = []
        self.weights, self._weights_name = frame.weights(weights), role_name(weights, "weights")
        self._table = Table(frame, spec.mediators, spec.shape == "panel")
        self._period_columns: list[str] = []
        self.calendar: Calendar | None = None
        if time is not None:
            self.calendar = Calendar(role_name(time, "time"), frame.column(time, "time"), declared)
            self.facts.append(self.calendar.fact)

    def _evaluate(self, spec: Specification) -> None:
        """Evaluate every expression now, before the objects that it names can change."""
        if self.calendar is not None:
            read = {c for v in spec.variables if v.at in (BASE, PRE) for c in v.columns}
            covariates = [c for c in spec.columns if c in read and c not in spec.mediators]
            self._period_columns = [c for c in covariates if self._marks_periods(c, self.calendar)]
        self.spec = self._as_read(spec)
        if self.spec.sides != spec.sides:
            names = listing(map(repr, self._period_columns))
            detail = f"{names} takes one value in each period, which comparing periods allows for."
            self.note(PERIOD_TERM(detail, f"The formula is read as {self.spec.formula!r}."))
        for variable in self.spec.variables:
            self._table.evaluate(variable.expression)

    def _marks_periods(self, name: str, calendar: Calendar) -> bool:
        column = self.frame.column(name, "a variable")
        for rows in (slice(0, 50 * len(calendar)), slice(None)):  # most columns fail at once
            codes, periods = pd.factorize(column.iloc[rows])[0], calendar.period_of[rows]
            known = (codes >= 0) & (periods >= 0)
            by_period = np.full(len(calendar), -1)
            by_period[periods[known]] = codes[known]
            if (by_period[periods[known]] != codes[known]).any():
                return False
        return len(set(by_period[by_period >= 0])) > 1

    def _as_read(self, spec: Specification) -> Specification:
        for column in self._period_columns:
            spec = spec.without(column)
        return spec

    def note(self, finding: Finding) -> None:
        """Keep a finding, once."""
        if finding not in self.notes:
            self.notes.append(finding)

    def report_calendar(self, event_times: bool = False) -> None:
        """Say how time was read, once the periods are chosen."""
        assert self.calendar is not None
        self.facts[0] = self.calendar.fact
        lags = any(moment.lag for moment in self.spec.moments)
        for finding in self.calendar.findings(event_times, lags):
            self.note(finding)

    def waves(self, variables: Iterable[Variable]) -> list[int]:
        """Return the places of the periods in which some row has all of these variables."""
        assert self.calendar is not None
        gaps = [gap for v in variables for gap in self._table.evaluate(v.expression).gaps.values()]
        if not gaps:
            return self.calendar.observed
        periods = self.calendar.period_of[~np.logical_or.reduce(gaps)]
        return np.flatnonzero(np.bincount(periods + 1)[1:]).tolist() or self.calendar.observed

    def treatment(self, spec: Specification, treated: object, control: object) -> Treatment:
        """Read the treatment column, row by row."""
        column = self.frame.column(spec.treatment, "treatment")
        return read_treatment(spec.treatment, column, treated, control)

    def covariate_equal_to(self, dummy: Floats, rows: Ints) -> str | None:
        """Name a column of the formula that equals a dummy, as in a two-way regression.

        `dummy` and `rows` have an entry per unit; NaN and -1 leave it out.
        """
        ids = np.flatnonzero(~np.isnan(dummy) & (rows >= 0))
        for factor in self.spec.factors if 0 < dummy[ids].sum() < len(ids) else ():
            variable = factor.variables[0]
            if factor.is_column and variable.at == BASE and variable in self.spec.variables:
                found = self._table.evaluate(variable.expression).by_row
                values = found.codes if isinstance(found, Levels) else found
                if all(np.array_equal(values[rows[at]], dummy[at]) for at in (ids[:50], ids)):
                    return variable.columns[0]
        return None

    def _refuse_second_dummy(self, dummy: Floats, rows: Ints) -> None:
        if found := self.covariate_equal_to(dummy, rows):
            raise InputError(
                f"{found!r} marks the treated, as {self.spec.treatment!r} does, and the periods "
                f"are compared for you. Write {self.spec.without(found).formula!r}."
            )

    def _note_unknown_arms(self, name: str, unknown: Bools, arms: Floats, total: int) -> None:
        if not (count := int(unknown.sum())):
            return
        if not (arms == 0).any() and (arms == 1).any():
            raise InputError(
                f"The treatment {name!r} is blank wherever it does not mark the treated. If blank "
                "means untreated, fill it in, as with .fillna(0)."
            )
        self.note(report_missing({name: count}, count, total, self.noun, self.missing))

    def grouping(self, source: object, span: Span | None = None) -> tuple[Ints, pd.Index]:
        """Return each unit's subgroup (or -1) and the labels, from a column or an expression."""
        roles = (self.spec.treatment, *self.spec.mediators)
        if not isinstance(source, str) or (source in self.frame.names and source not in roles):
            codes, labels = self.frame.labels(source, "by")
        else:
            if source not in roles and re.fullmatch(r"[\w ]+", source):
                raise unknown_column(source, self.frame.names)
            text = f"Q({source!r})" if source in roles and not source.isidentifier() else source
            value = self._table.evaluate(self.spec.grouping(text), keep=False).by_row
            if isinstance(value, Levels):
                codes, labels = value.codes, pd.Index(value.levels, tupleize_cols=False)
            elif np.ndim(value) == 1:
                codes, labels = encode(pd.Series(value))
            else:
                raise InputError(f"by={source!r} must give one value per row of the data.")
        name = role_name(source, "by")
        codes = self._group_of_units(name, codes, span)
        used = np.bincount(codes + 1, minlength=len(labels) + 1)[1:] > 0
        labels = pd.Index([plain(label) for label in labels[used]], name=name, tupleize_cols=False)
        return np.append(np.cumsum(used) - 1, -1)[codes], labels

    def complete(
        self,
        spec: Specification,
        ids: Ints,
        span: Span | None = None,
        needing: Mapping[str, Bools] | None = None,
    ) -> Bools:
        """Mark which of these units a sample would keep."""
        spec, units = self._as_read(spec), self._select(ids, span)
        drop = units.lacking(spec.moments)
        for absent in self._gaps(spec, units, needing).values():
            drop |= absent
        return ~drop if self.weights is None else ~drop & (units.last(self.weights, BASE) != 0)

    def values(
        self, expression: Expression, moment: Moment, ids: Ints, span: Span | None
    ) -> Floats:
        """Return units' values of an expression as numbers; NaN where they have none."""
        found, units = self._table.evaluate(expression), self._select(ids, span)
        try:
            values, missing = units.mean(found.dummies, moment), units.lacking({moment})
        except MediatedDiDError:  # the calendar does not reach so far back
            return np.full(len(ids), np.nan)
        for absent in found.gaps.values():
            missing |= np.logical_or.reduce(units.each(absent, moment))
        values[missing] = np.nan
        return np.where(np.isfinite(values), values, np.nan)

    def by_row(self, expression: Expression) -> Floats:
        """Return an expression's value in each row, as numbers; NaN where it has none."""
        found = self._table.evaluate(expression)
        values = found.dummies.astype(float)
        for absent in found.gaps.values():
            values[absent] = np.nan
        return np.where(np.isfinite(values), values, np.nan)

    def levels(self, expression: Expression) -> Sequence[object]:
        """Return the labels of a category, in the order of its indicators; none for a number."""
        value = self._table.evaluate(expression).by_row
        return value.levels if isinstance(value, Levels) else ()

    def rows_of(self, spec: Specification, ids: Ints, span: Span | None) -> Ints:
        """Return the rows of the data from which a sample of these units reads."""
        units = self._select(ids, span)
        return np.concatenate([rows for moment in spec.moments for rows in units.rows(moment)])

    def include(self, spec: Specification) -> Specification:
        """Evaluate a further formula now, and return it as it is read on these data."""
        self.frame.load(spec.columns)
        spec = self._as_read(spec)
        for variable in spec.variables:
            self._table.evaluate(variable.expression)
        return spec

    def note_incomplete(self, spec: Specification, ids: Ints) -> None:
        """Report at once the incomplete ones among rows that several comparisons share."""
        for note in self._drops(spec, self._select(ids, None), None)[1]:
            self.note(note)

    def dropped(
        self, spec: Specification, ids: Ints, span: Span | None, needing: Mapping[str, Bools]
    ) -> Notes:
        """Return the notes on those of some units that a sample would leave out."""
        return self._drops(self._as_read(spec), self._select(ids, span), needing)[1]

    def sample(
        self,
        spec: Specification,
        controls: Ints,
        treated: Ints,
        span: Span | None = None,
        needing: Mapping[str, Bools] | None = None,
    ) -> Sample:
        """Compare these units, leaving out the incomplete ones.

        `needing` marks, by name and for every unit id, who has some other value that the fit
        needs, such as a cluster.
        """
        spec, sizes = self._as_read(spec), (len(controls), len(treated))
        units = self._select(np.concatenate([controls, treated]), span)
        drop, notes, gaps = self._drops(spec, units, needing)
        if notes:
            units, lost = units.only(~drop), int(drop[: sizes[0]].sum())
            sizes = sizes[0] - lost, len(units.ids) - sizes[0] + lost
        if sizes[0] < 2 or sizes[1] < 1:
            raise _empty_arm(spec.treatment, sizes, len(controls), gaps, notes, drop)
        reader = Reader(spec, self._table, units, sizes).by_category()
        units = reader.units
        self._refuse_vanishing(reader)
        sample = prepare(reader, None if self.weights is None else units.last(self.weights, BASE))
        notes += self._cautions(spec, units)
        return replace(sample, notes=tuple(notes), lookup=partial(self.values, span=span))

    def _gaps(
        self, spec: Specification, units: Selection, needing: Mapping[str, Bools] | None
    ) -> dict[str, Bools]:
        """Mark the units with a missing value, by the name that a message uses."""
        found = []
        for variable in spec.variables:
            for column, absent in self._table.evaluate(variable.expression).gaps.items():
                is_mediator = variable.uses(spec.mediators) or (
                    variable in spec.required and variable.at.anchor == "post"
                )
                plainly = variable.since is not None or (is_mediator and not variable.at.lag)
                name = column if plainly or spec.shape != "panel" else variable.spelled(column)
                found += [(name, gap) for at in variable.moments for gap in units.each(absent, at)]
        found += [(name, ~present[units.ids]) for name, present in (needing or {}).items()]
        if self.weights is not None:
            found.append((self._weights_name, np.isnan(units.last(self.weights, BASE))))
        gaps: dict[str, Bools] = {}
        for name, absent in found:
            if absent.any():
                gaps[name] = absent | gaps.get(name, False)
        return gaps

    def _drops(
        self, spec: Specification, units: Selection, needing: Mapping[str, Bools] | None
    ) -> tuple[Bools, Notes, dict[str, Bools]]:
        drop, notes = units.lacking(spec.moments), list[Finding]()
        gaps = self._gaps(spec, units, needing)
        if lacking := int(drop.sum()):
            count = counted(lacking, "unit")
            notes.append(MISSING_PERIOD(f"Dropped {count} lacking a period that is needed."))
            gaps = {name: absent & ~drop for name, absent in gaps.items() if (absent & ~drop).any()}
        if gaps:
            lost = np.logical_or.reduce(list(gaps.values()))
            counts = {name: int(absent.sum()) for name, absent in gaps.items()}
            total = len(drop) - lacking
            notes.append(report_missing(counts, int(lost.sum()), total, self.noun, self.missing))
            drop |= lost
        if (
            self.weights is not None
            and (zero := (units.last(self.weights, BASE) == 0) & ~drop).any()
        ):
            notes.append(ZERO_WEIGHT(f"Dropped {counted(zero.sum(), self.noun)} of zero weight."))
            drop |= zero
        return drop, notes, gaps

    def _refuse_vanishing(self, reader: Reader) -> None:
        """Refuse a product with a period dummy, which is zero where covariates are read."""
        spec = reader.spec
        for factor in spec.factors if self._period_columns and spec.shape == "panel" else ():
            if dummies := factor.columns.intersection(self._period_columns):
                value = reader.factor(factor)
                if value.levels != (False,) if isinstance(value, Levels) else value.any():
                    continue
                raise InputError(
                    f"{factor.name!r} is zero in the pre period, where {listing(sorted(dummies))} "
                    "is read. The outcome is differenced for you, which already lets each term "
                    "act on the change: write x for x*post."
                )

    def _cautions(self, spec: Specification, units: Selection) -> Notes:
        """Report values that came from a period that the user may not expect."""
        return []

    @property
    @abstractmethod
    def unit_weights(self) -> Floats | None:
        """One weight for each unit, zero if it has none."""

    @abstractmethod
    def groups(self, source: object, role: str) -> Ints:
        """Return a code for each unit's cluster or fold, or -1."""

    @abstractmethod
    def _group_of_units(self, name: str, codes: Ints, span: Span | None) -> Ints:
        """Turn a subgroup for each row into one for each unit."""

    @abstractmethod
    def _select(self, ids: Ints, span: Span | None) -> Selection:
        """Return a reader of these units' values."""


def report_missing(
    counts: Mapping[str, int], dropped: int, total: int, noun: str, missing: str
) -> Finding:
    """Describe what missing values cost, or refuse them if the user asked for that."""
    detail = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    text = f"{dropped:,} of {counted(total, noun)} with missing values ({detail})"
    if missing == "raise":
        raise InputError(f"There are {text}. Fill or drop them, or pass missing='drop'.")
    return MISSING_VALUES(f"Dropped {text}.")


def _empty_arm(
    name: str,
    sizes: tuple[int, int],
    given: int,
    gaps: Mapping[str, Bools],
    notes: Notes,
    drop: Bools,
) -> EstimationError:
    reasons = " ".join(map(str, notes))
    if notes and drop.all():
        return EstimationError(f"No unit is left; check those columns. {reasons}")
    counts = f"{sizes[1]:,} treated and {sizes[0]:,} control units"
    if given < 2 or given == len(drop):
        return EstimationError(
            f"The treatment {name!r} leaves {counts}; a comparison needs at least one treated "
            "unit and two controls. Check treated= and subset=."
        )
    for arm, part in (("control", slice(given)), ("treated unit", slice(given, None))):
        if blank := [column for column, absent in gaps.items() if absent[part].all()]:
            return EstimationError(
                f"{listing(map(repr, blank))} is missing for every {arm}, which leaves {counts}. "
                "Both arms need it. If it is zero without treatment, fill that in."
            )
    return EstimationError(f"Too few complete units are left: {counts}. {reasons}")
