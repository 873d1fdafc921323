"""Which of a fit's cells an average holds, and which it would have held had none been skipped."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats
from ..description import Narrowed, Role, Skipped
from ..designs.base import Average
from ..errors import InputError
from .state import CellRecord, CellTable, State, label_name


@dataclass(frozen=True)
class Scope:
    """The cells between two event times, of the cohorts that are seen until `balance_e`."""

    cells: CellTable
    average: Average
    min_e: float | None = None
    max_e: float | None = None
    balance_e: float | None = None

    @property
    def role(self) -> Role | None:
        """The one role that is averaged. Event times that all precede adoption ask for placebos."""
        if self.average.with_placebos:
            return None
        return "placebo" if self.max_e is not None and self.max_e < 0 else "effect"

    @cached_property
    def events(self) -> Floats:
        """The event time of each estimated cell."""
        return np.array([record.event_time for record in self.cells.estimated])

    @cached_property
    def kept(self) -> Bools:
        """Marks the estimated cells that the average holds."""
        kept = np.array([self._wants(record) for record in self.cells.estimated])
        if not kept.any():
            raise InputError(
                f"No cell is left by min_e={self.min_e}, max_e={self.max_e} and balance_e="
                f"{self.balance_e}. Event times run from {self.events.min()} to "
                f"{self.events.max()}."
            )
        return kept

    @property
    def is_narrowed(self) -> bool:
        """Whether the limits make any difference."""
        return bool((self.kept != Scope(self.cells, self.average).kept).any())

    @property
    def last_placebo(self) -> float | None:
        """The event time of the last placebo that is kept."""
        placebos = self.kept & [record.role == "placebo" for record in self.cells.estimated]
        return float(self.events[placebos].max()) if placebos.any() else None

    def narrowed(self, state: State) -> Narrowed | None:
        """Say what is left of the cells that are a state's rows, if not all."""
        assert state.rows is not None
        if not self.is_narrowed:
            return None
        cohorts, events = (
            state.rows.get_level_values(len(state.branch_levels)),
            self.events[self.kept],
        )
        used = tuple(map(label_name, cohorts[self.kept].unique()))
        return Narrowed(used, cohorts.nunique(), float(events.min()), float(events.max()))

    def skipped(self) -> Skipped:
        """Count the skipped cells that the average would have held."""
        wanted = list(filter(self._wants, self.cells.records))
        lost = [record.treated for record in wanted if not record.estimated]
        return Skipped(len(lost), sum(lost) / max(sum(record.treated for record in wanted), 1))

    def with_treated(self, study: State) -> State:
        """Count the treated in each row of an event study, and those of its skipped cells."""
        depth, counts = len(study.branch_levels), Counter[tuple[Any, ...]]()
        for label, record in zip(self.cells.labels, self.cells.records):
            if self._wants(record):
                branch = label[:depth] if depth else ()
                counts[(*branch, record.event_time, record.estimated)] += record.treated
        facts = [
            replace(row, treated=counts[(*label, True)], treated_skipped=counts[(*label, False)])
            for label, row in zip(study.row_labels(), study.row_facts)
        ]
        return replace(study, row_facts=facts)

    def _wants(self, record: CellRecord) -> bool:
        is_balanced = self.balance_e is None or record.cohort in self._balanced_cohorts
        return self.role in (None, record.role) and self._in_range(record) and is_balanced

    def _in_range(self, record: CellRecord) -> bool:
        if (self.min_e, self.max_e, self.balance_e) == (None, None, None):
            return True
        if (time := record.event_time) is None:
            raise InputError("This design has no event times. Drop min_e, max_e and balance_e.")
        lasts = (last for last in (self.max_e, self.balance_e) if last is not None)
        return (self.min_e is None or time >= self.min_e) and all(time <= last for last in lasts)

    @cached_property
    def _balanced_cohorts(self) -> set[int]:
        """The cohorts that reach `balance_e`, and lack no effect on the way."""
        in_range = list(filter(self._in_range, self.cells.records))
        cohorts = [record.cohort for record in self.cells.estimated]
        longest = pd.Series(self.events).groupby(cohorts).max()
        with_gaps = {r.cohort for r in in_range if r.role == "effect" and not r.estimated}
        return set(longest.index[longest >= self.balance_e]) - with_gaps
