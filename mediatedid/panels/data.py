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
from ..columns.values import encode, numbers, plain
from ..errors import EstimationError, InputError, MediatedDiDError, listing
from ..findings import Finding
from ..formulas.evaluation import Evaluated, Evaluator
from ..formulas.expressions import BASE, PRE, Expression, Moment, Variable
from ..formulas.factors import Reader
from ..formulas.formula import Specification
from ..formulas.prepare import prepare
from ..formulas.selection import Selection, in_rows
from ..formulas.values import Levels
from ..working.sample import Sample
from .calendar import Calendar, Declaration, Span
from .histories import Treatment, read_treatment
from .losses import Loss, Reason
from .notes import PERIOD_TERM

Notes = list[Finding]


class Data(ABC):
    """The caller's data as units. A unit's id is its place in `labels`.

    `spec` is the formula as read on these data. `notes` are the warnings from reading, `losses` the
    units that it left out, and `facts` what a summary says of it. `weights` has an entry per row.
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
        self.losses: list[Loss] = []
        self.facts: list[tuple[str, str]] = []
        self.weights, self._weights_name = frame.weights(weights), role_name(weights, "weights")
        self._evaluator = Evaluator(frame, spec.mediators, spec.shape == "panel")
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
            self._evaluator.evaluate(variable.expression)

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

    def lose(
        self, reason: Reason, units: Bools, cause: str, remedy: str = "", *, of_groups: bool = False
    ) -> None:
        """Record that reading leaves out the marked units, if there are any."""
        if units.any():
            ids = np.flatnonzero(units)
            self.losses.append(Loss(reason, ids, cause, remedy, of_groups=of_groups))

    def lose_missing(self, reason: Reason, gaps: Mapping[str, Bools], remedy: str = "") -> None:
        """Record that reading leaves out the units which lack some columns, if any do."""
        if loss := missing_values(np.arange(len(self.labels)), gaps):
            self.losses.append(replace(loss, reason=reason, remedy=remedy))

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
        if (complete := self.has(variables)).all():
            return self.calendar.observed
        periods = self.calendar.period_of[complete]
        return np.flatnonzero(np.bincount(periods + 1)[1:]).tolist() or self.calendar.observed

    def has(self, variables: Iterable[Variable]) -> Bools:
        """Mark the rows that have all of these variables."""
        complete = np.ones(len(self.frame.index), dtype=bool)
        for variable in variables:
            for gap in self._evaluator.evaluate(variable.expression).gaps.values():
                complete &= ~gap
        return complete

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
                found = self._evaluator.evaluate(variable.expression).by_row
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

    def _lose_unknown_arms(self, name: str, unknown: Bools, arms: Floats) -> None:
        if unknown.any() and not (arms == 0).any() and (arms == 1).any():
            raise InputError(
                f"The treatment {name!r} is blank wherever it does not mark the treated. If blank "
                "means untreated, fill it in, as with .fillna(0)."
            )
        self.lose_missing(Reason.NO_TREATMENT, {name: unknown})

    def grouping(self, source: object, span: Span | None = None) -> tuple[Ints, pd.Index]:
        """Return each unit's subgroup (or -1) and the labels, from a column or an expression."""
        roles = (self.spec.treatment, *self.spec.mediators)
        if not isinstance(source, str) or (source in self.frame.names and source not in roles):
            codes, labels = self.frame.labels(source, "by")
        else:
            if source not in roles and re.fullmatch(r"[\w ]+", source):
                raise unknown_column(source, self.frame.names)
            text = f"Q({source!r})" if source in roles and not source.isidentifier() else source
            value = self._evaluator.evaluate(self.spec.grouping(text), keep=False).by_row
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
        return ~self._incomplete(self._as_read(spec), self._select(ids, span), needing)[0]

    def incomplete(
        self, spec: Specification, ids: Ints, span: Span | None, needing: Mapping[str, Bools]
    ) -> list[Loss]:
        """Return those of these units that a sample would leave out, by their reasons."""
        return self._incomplete(self._as_read(spec), self._select(ids, span), needing)[1]

    def values(
        self, expression: Expression, moment: Moment, ids: Ints, span: Span | None
    ) -> Floats:
        """Return units' values of an expression as numbers; NaN where they have none."""
        found, units = self._evaluator.evaluate(expression), self._select(ids, span)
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
        found = self._evaluator.evaluate(expression)
        values = found.dummies.astype(float)
        for absent in found.gaps.values():
            values[absent] = np.nan
        return np.where(np.isfinite(values), values, np.nan)

    def evaluated(self, expression: Expression) -> Evaluated:
        """Return an expression's value in each row, with the rows in which it has gaps."""
        return self._evaluator.evaluate(expression)

    def reader(self, spec: Specification, rows: Ints) -> Reader:
        """Return a reader that takes every variable from these rows, whatever its period."""
        return Reader(spec, self._evaluator, in_rows(rows), (len(rows), 0))

    def levels(self, expression: Expression) -> Sequence[object]:
        """Return the labels of a category, in the order of its indicators; none for a number."""
        value = self._evaluator.evaluate(expression).by_row
        return value.levels if isinstance(value, Levels) else ()

    def rows_of(self, spec: Specification, ids: Ints, span: Span | None) -> Ints:
        """Return the rows of the data from which a sample of these units would read."""
        units = self._select(ids, span)
        found = np.concatenate([rows for moment in spec.moments for rows in units.rows(moment)])
        return found[found >= 0]

    def include(self, spec: Specification) -> Specification:
        """Evaluate a further formula now, and return it as it is read on these data."""
        self.frame.load(spec.columns)
        spec = self._as_read(spec)
        for variable in spec.variables:
            self._evaluator.evaluate(variable.expression)
        return spec

    def sample(
        self,
        spec: Specification,
        controls: Ints,
        treated: Ints,
        span: Span | None = None,
        needing: Mapping[str, Bools] | None = None,
        *,
        may_be_tiny: bool = False,
    ) -> Sample:
        """Compare these units, leaving out the incomplete ones.

        `needing` marks, by name and for every unit id, who has some other value that the fit
        needs, such as a cluster. A sample that `may_be_tiny` needs one control, and no more units
        than columns.
        """
        spec, sizes = self._as_read(spec), (len(controls), len(treated))
        units = self._select(np.concatenate([controls, treated]), span)
        drop, losses = self._incomplete(spec, units, needing)
        if losses:
            units, lost = units.only(~drop), int(drop[: sizes[0]].sum())
            sizes = sizes[0] - lost, len(units.ids) - sizes[0] + lost
        if sizes[0] < (1 if may_be_tiny else 2) or sizes[1] < 1:
            raise _empty_arm(spec.treatment, self.noun, sizes, (controls, treated), losses)
        reader = Reader(spec, self._evaluator, units, sizes).by_category()
        units = reader.units
        self._refuse_vanishing(reader)
        weights = None if self.weights is None else units.last(self.weights, BASE)
        sample = prepare(reader, weights, len(self.labels) if may_be_tiny else sum(sizes))
        notes = tuple(self._cautions(spec, units))
        return replace(sample, notes=notes, lookup=partial(self.values, span=span))

    def _gaps(
        self, spec: Specification, units: Selection, needing: Mapping[str, Bools] | None
    ) -> dict[str, Bools]:
        """Mark the units with a missing value, by the name that a message uses."""
        found = []
        for variable in spec.variables:
            for column, absent in self._evaluator.evaluate(variable.expression).gaps.items():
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

    def _incomplete(
        self, spec: Specification, units: Selection, needing: Mapping[str, Bools] | None
    ) -> tuple[Bools, list[Loss]]:
        """Mark the units that a sample must leave out, and list each under its first reason.

        A unit may lack a period, lack a value in one, or have no weight.
        """
        drop, losses = units.lacking(spec.moments), []
        if drop.any():
            losses.append(Loss(Reason.MISSING_PERIOD, units.ids[drop], "lacking a period"))
        gaps = {name: absent & ~drop for name, absent in self._gaps(spec, units, needing).items()}
        if missing := missing_values(units.ids, gaps):
            losses.append(missing)
            drop = np.logical_or.reduce([drop, *gaps.values()])
        if self.weights is not None:
            zero = (units.last(self.weights, BASE) == 0) & ~drop
            if zero.any():
                losses.append(Loss(Reason.ZERO_WEIGHT, units.ids[zero], "of zero weight"))
                drop |= zero
        return drop, losses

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

    def numbers(self, source: object) -> Floats:
        """Return each unit's one value of a numeric column; NaN if it has none."""
        name, labels = role_name(source, "the array"), self.frame.labels(source, "value")[1]
        return np.append(numbers(name, pd.Series(labels)), np.nan)[self.groups(source, "value")]

    @property
    @abstractmethod
    def unit_of_rows(self) -> Ints:
        """The id of each row's unit, or -1."""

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


def missing_values(ids: Ints, gaps: Mapping[str, Bools]) -> Loss | None:
    """Return the loss of those `ids` that `gaps` marks for any column, if there are any."""
    if not (gaps := {name: absent for name, absent in gaps.items() if absent.any()}):
        return None
    lost = ids[np.logical_or.reduce(list(gaps.values()))]
    return Loss(Reason.MISSING_VALUES, lost, columns={name: ids[g] for name, g in gaps.items()})


def _empty_arm(
    name: str, noun: str, sizes: tuple[int, int], arms: tuple[Ints, Ints], losses: Sequence[Loss]
) -> EstimationError:
    """Explain why a comparison of these `arms` has only `sizes` controls and treated left."""
    reasons = " ".join(f"Dropped {loss.text(noun, sum(map(len, arms)))}." for loss in losses)
    if losses and not any(sizes):
        return EstimationError(f"No unit is left; check those columns. {reasons}")
    counts = f"{sizes[1]:,} treated and {sizes[0]:,} control units"
    if len(arms[0]) < 2 or not len(arms[1]):
        return EstimationError(
            f"The treatment {name!r} leaves {counts}; a comparison needs at least one treated "
            "unit and two controls. Check treated= and subset=."
        )
    gaps = {column: ids for loss in losses for column, ids in loss.columns.items()}
    unseen = [loss.ids for loss in losses if loss.reason is Reason.MISSING_PERIOD]
    for who, arm in zip(("control", "treated unit"), arms):
        seen = np.setdiff1d(arm, unseen)
        blank = [column for column, ids in gaps.items() if len(seen) and np.isin(seen, ids).all()]
        if blank:
            return EstimationError(
                f"{listing(map(repr, blank))} is missing for every {who}, which leaves {counts}. "
                "Both arms need it. If it is zero without treatment, fill that in."
            )
    return EstimationError(f"Too few complete units are left: {counts}. {reasons}")
