"""A long panel, from which any two periods give one row per unit."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.frame import Frame, role_name
from ..columns.values import Values, plain, shown
from ..errors import DataWarning, InputError, MediatedDiDWarning, counted, listing
from ..formulas.expressions import Variable
from ..formulas.formula import Specification
from ..formulas.units import Units, report_missing
from .source import read_columns


class Panel:
    """Rows keyed by unit and period. A unit's id is its place among the sorted labels."""

    def __init__(
        self, table: Frame, spec: Specification, unit: Any, time: Any, weights: Any, missing: str
    ) -> None:
        self.table = table
        self.unit_name, self.time_name = role_name(unit, "unit"), role_name(time, "time")
        self.unit_of, labels = table.labels(unit, "unit")
        self.labels = labels.rename(self.unit_name)
        self.period_of, self.periods = table.labels(time, "time")
        dtype = table.column(time, "time").dtype
        self.ordered = self.periods.inferred_type != "string" or getattr(dtype, "ordered", False)
        if self.periods.inferred_type != "string" and not getattr(dtype, "ordered", True):
            recode, self.periods = pd.factorize(self.periods, sort=True)
            self.period_of = np.append(recode, -1)[self.period_of]

        self.notes: list[MediatedDiDWarning] = []
        self.keyed = (self.unit_of >= 0) & (self.period_of >= 0)
        if not self.keyed.all():
            keys = {self.unit_name: self.unit_of, self.time_name: self.period_of}
            counts = {name: int((c < 0).sum()) for name, c in keys.items() if (c < 0).any()}
            lost = int((~self.keyed).sum())
            self.notes.append(report_missing(counts, lost, len(self.keyed), "row", missing))
        self._refuse_duplicates()
        if len(self.periods) < 2:
            raise InputError(
                f"{self.time_name!r} has fewer than two periods ({shown(self.periods)}). For data "
                "with one row per unit, use from_formula."
            )
        self._columns = read_columns(table, spec)
        self.weights, self._weights_name = table.weights(weights), role_name(weights, "weights")
        self._rows: dict[int, Ints] = {}
        self._by_unit: dict[tuple[str, int], Values] = {}

    def rows(self, period: int) -> Ints:
        """Return each unit's row in this period, or -1."""
        if period not in self._rows:
            found = np.flatnonzero((self.period_of == period) & self.keyed)
            self._rows[period] = np.full(len(self.labels), -1)
            self._rows[period][self.unit_of[found]] = found
        return self._rows[period]

    def extremes(self, values: Any, known: Bools) -> tuple[Floats, Floats]:
        """Return each unit's smallest and largest known value; inf and -inf if it has none."""
        rows = np.flatnonzero(known & self.keyed)
        low, high = np.full(len(self.labels), np.inf), np.full(len(self.labels), -np.inf)
        np.minimum.at(low, self.unit_of[rows], values[rows].astype(float))
        np.maximum.at(high, self.unit_of[rows], values[rows].astype(float))
        return low, high

    def switches_off(self, treatment: Floats, until: int) -> Bools:
        """Mark the units that are untreated after being treated, up to a period."""
        first_on = self.extremes(self.period_of, treatment == 1)[0]
        last_off = self.extremes(self.period_of, (treatment == 0) & (self.period_of <= until))[1]
        return first_on < last_off

    def switch_off_error(self, name: str, off: Bools) -> InputError:
        """Explain that treatment has to last once it starts."""
        return InputError(
            f"The treatment {name!r} switches off for {counted(off.sum(), 'unit')} "
            f"({self.unit_name} {shown(self.labels[off])}). Drop them, or define treatment as "
            "ever having been treated."
        )

    def groups(self, source: Any, role: str) -> Ints:
        """Return a code for each unit's cluster or fold, or -1."""
        codes = self.table.codes(source, role)
        low, high = self.extremes(codes, codes >= 0)
        if (moved := low < high).any():
            raise InputError(
                f"{role_name(source, role)!r} puts {counted(moved.sum(), 'unit')} in two or "
                f"more {role}s ({self.unit_name} {shown(self.labels[moved])}). Give each unit "
                f"one {role}, such as its first."
            )
        return np.maximum(high, -1).astype(np.intp)

    def note_changing_weights(self, within: Bools) -> None:
        """Say so if a unit's weight differs between some rows."""
        if self.weights is not None:
            low, high = self.extremes(self.weights, within & ~np.isnan(self.weights))
            if changing := int((low < high).sum()):
                self.notes.append(
                    DataWarning(
                        f"The weights {self._weights_name!r} change over time for "
                        f"{counted(changing, 'unit')}; the pre period's are used."
                    )
                )

    def units(self, spec: Specification, ids: Ints, treated: Floats, pre: int, post: int) -> Units:
        """Take covariates and weights from the pre period and mediators from the post period."""

        def read(variable: Variable, period: int) -> Values:
            name = variable.column
            if name == spec.treatment:
                return treated
            if (name, period) not in self._by_unit:  # cells read the same periods many times
                self._by_unit[name, period] = self._columns[name][self.rows(period)]
            return self._by_unit[name, period][ids]

        def right(variable: Variable) -> Values:
            current = variable.column in spec.mediators and not variable.baseline
            return read(variable, post - variable.lag if current else pre)

        return Units(
            ids,
            {variable: right(variable) for variable in spec.variables},
            tuple({v: read(v, period) for v in spec.outcome.variables} for period in (pre, post)),
            None if self.weights is None else self.weights[self.rows(pre)[ids]],
            self._weights_name,
        )

    def _refuse_duplicates(self) -> None:
        keys = pd.Index((self.unit_of * len(self.periods) + self.period_of)[self.keyed])
        if keys.has_duplicates:
            pairs = [divmod(key, len(self.periods)) for key in keys[keys.duplicated()].unique()]
            first = [f"({plain(self.labels[u])}, {plain(self.periods[p])})" for u, p in pairs[:5]]
            raise InputError(
                f"There are duplicate rows for {len(pairs):,} ({self.unit_name}, "
                f"{self.time_name}) keys, starting with {listing(first)}. Keep one row per unit "
                "and period."
            )
