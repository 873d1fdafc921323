"""A model's data before any fit: the groups' means over time, and who is treated when."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ..designs.base import Population
from ..engine.state import label_name
from ..errors import InputError, counted, listing
from ..panels.calendar import Span
from ..panels.panel import Panel
from ..report import plots
from ..report.plots.raw import MOST_ROWS, Status, Trend, TrendPanel
from ..report.words import Labels, Words
from ..study.study import Study


class RawData:
    """The rows of a study by group and period, whether or not a fit compares those periods."""

    def __init__(self, study: Study, labels: Labels, purpose: str) -> None:
        data = study.data
        if data.calendar is None:
            raise InputError(
                f"{purpose} needs data over time, and from_formula has one row for each unit. "
                "Build the model from the long data, with from_panel or from_cross_sections."
            )
        self._study, self._data, self._words = study, data, Words(labels)
        self._period_of = data.calendar.period_of
        self._periods = [data.calendar.label(place) for place in range(len(data.calendar))]
        self._time = self._words(data.calendar.name)
        self._unit_of = (
            data.histories.owner if isinstance(data, Panel) else np.arange(len(data.labels))
        )
        self._groups = [group for group in study.design.populations() if len(group.ids)]
        if not self._groups:
            raise InputError(
                f"{purpose} draws a design's groups, and this one lists none. Give it a "
                "populations() method."
            )
        #: The periods that a two-period model compares.
        self._span: Span | None = None if study.averaged else study.cells[0].span

    def plot_trends(self, ax: Any, by: object, variables: str | Sequence[str] | None) -> Any:
        """Draw a panel for each variable and subgroup, with a line for each group."""
        subgroups = {
            subgroup: [(group, self._rows(group.ids)) for group in groups]
            for subgroup, groups in self._subgroups(by).items()
        }
        panels = []
        for variable, values in self._variables(variables):
            for subgroup, groups in subgroups.items():
                trends = [
                    Trend(self._words(group.name), self._means(values, rows), group.treated_from)
                    for group, rows in groups
                ]
                panels.append(TrendPanel(variable, subgroup, trends))
        last_pre = None if self._span is None else max(self._span.pre)
        return plots.trends(ax, panels, self._periods, self._time, last_pre)

    def plot_timing(self, ax: Any, by: object) -> Any:
        """Draw a row for each unit or value of `by` or, if they are too many, for each group."""
        rows, title = self._named_rows(by)
        if not rows:
            rows = [
                Population(
                    f"{self._words(group.name)} ({counted(len(group.ids), self._data.noun)})",
                    group.ids,
                    group.treated_from,
                )
                for group in self._groups
            ]
            title = "Cohort" if self._span is None else ""
        status = np.array([self._status(row) for row in rows])
        names = [row.name for row in rows]
        axes = plots.timing(ax, status, names, self._periods, self._time, title)
        shown = len(np.unique(np.concatenate([row.ids for row in rows])))
        if hidden := len(self._data.labels) - shown:
            count = counted(hidden, self._data.noun)
            axes.set_title(f"Not shown: {count} in none of these groups", fontsize="small")
        return axes

    def _rows(self, ids: Ints) -> Ints:
        """Return the rows of some units that have a period."""
        chosen = np.zeros(len(self._data.labels) + 1, dtype=bool)
        chosen[ids] = True
        return np.flatnonzero(chosen[self._unit_of] & (self._period_of >= 0))

    def _means(self, values: Floats, rows: Ints) -> Floats:
        """Return the weighted mean of some rows in each period; NaN where none has a value."""
        known = self._data.weights
        rows = rows[~np.isnan(values[rows])]
        weights = np.ones(len(rows)) if known is None else np.nan_to_num(known[rows])
        periods, count = self._period_of[rows], len(self._periods)
        totals = np.bincount(periods, weights, count)
        sums = np.bincount(periods, weights * values[rows], count)
        return np.asarray(sums / np.where(totals > 0, totals, np.nan))

    def _variables(self, wanted: str | Sequence[str] | None) -> Iterator[tuple[str, Floats]]:
        """Yield the display name and the values of outcomes and mediators, in levels."""
        specs = self._study.specs
        known = {spec.outcome.name: spec.outcome.variables[0].expression for spec in specs}
        for role in specs[0].roles.values():
            known[role.name] = role.measure.expression
        names = [wanted] if isinstance(wanted, str) else list(known if wanted is None else wanted)
        if not names or not set(names) <= set(known):
            raise InputError(
                f"variables= takes the model's outcomes and mediators, which are "
                f"{listing(map(repr, known), 12)}; not {wanted!r}."
            )
        for name in names:
            expression = known[name]
            values = self._data.by_row(expression)
            title = self._words(expression.text if name in specs[0].roles else name)
            if values.ndim == 1:
                yield title, values
                continue
            levels = self._data.levels(expression)[1:] or range(1, values.shape[1] + 1)
            for level, column in zip(levels, values.T):
                yield f"{title}: {self._words(level)}", column

    def _subgroups(self, by: object) -> dict[str, list[Population]]:
        """Return the groups within each subgroup, by its display name."""
        if by is None:
            return {"": self._groups}
        codes, labels = self._data.grouping(by, self._span)
        return {
            self._words(label, f"{self._words(labels.name)} = {label_name(label)}"): [
                Population(group.name, group.ids[codes[group.ids] == code], group.treated_from)
                for group in self._groups
            ]
            for code, label in enumerate(labels)
        }

    def _named_rows(self, by: object) -> tuple[list[Population], str]:
        """Return the timing plot's rows and their title; none if the units are too many to name."""
        data, source = self._data, by
        if by is None and self._study.setting.group in data.frame.names:
            source = self._study.setting.group
        if source is not None:
            codes, labels = data.grouping(source, self._span)
        elif isinstance(data, Panel):
            codes, labels = np.arange(len(data.labels)), data.labels
        else:
            return [], ""
        present = [np.setdiff1d(codes[group.ids], [-1]) for group in self._groups]
        if (count := sum(map(len, present))) > MOST_ROWS:
            if by is None:
                return [], ""
            raise InputError(
                f"by={labels.name!r} makes {count:,} rows, and the plot can name {MOST_ROWS}. "
                "Leave it out, for a row for each cohort."
            )
        # A state may hold several groups, such as the eligible and the others.
        shared = np.bincount(np.concatenate(present)) > 1
        several_arms, rows = "arm" in self._study.design.levels, []
        for group, its_codes in zip(self._groups, present):
            for code in its_codes:
                name = self._words(labels[code], label_name(labels[code]))
                if shared[code] or (several_arms and group.treated_from is not None):
                    name += f" ({self._words(group.name)})"
                ids = group.ids[codes[group.ids] == code]
                rows.append(Population(name, ids, group.treated_from))
        return rows, self._words(labels.name)

    def _status(self, group: Population) -> Ints:
        """Return what the model takes some units to be in each period."""
        status = np.full(len(self._periods), Status.UNTREATED.value)
        if group.treated_from is not None:
            status[group.treated_from :] = Status.TREATED
        places = np.arange(len(status))
        if self._span is not None:
            status[~np.isin(places, self._span.pre + self._span.post)] = Status.NOT_COMPARED
        seen = np.bincount(self._period_of[self._rows(group.ids)], minlength=len(status))
        status[seen == 0] = Status.NO_DATA
        return status
