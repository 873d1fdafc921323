"""Raw values with one entry per unit, and the one place where incomplete units are dropped."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._typing import Bools, Floats, Ints
from ..columns.values import Values, is_missing
from ..errors import DataWarning, EstimationError, InputError, MediatedDiDWarning, counted, listing
from .expressions import Variable


@dataclass(frozen=True)
class Units:
    """The values that a fit needs.

    `outcomes` has the left side's variables: one set for wide data, or the pre and the post
    period's. `others` are values that only have to be present, by the name used in messages.
    """

    ids: Ints
    variables: Mapping[Variable, Values]
    outcomes: tuple[Mapping[Variable, Values], ...]
    weights: Floats | None
    weights_name: str
    others: Mapping[str, Values] = field(default_factory=dict)

    def take(self, keep: Bools) -> "Units":
        """Return some of the units."""
        rows = np.flatnonzero(keep)
        return Units(
            self.ids[rows],
            {name: values[rows] for name, values in self.variables.items()},
            tuple({name: v[rows] for name, v in period.items()} for period in self.outcomes),
            None if self.weights is None else self.weights[rows],
            self.weights_name,
        )

    def complete(self, missing: str) -> tuple["Units", list[MediatedDiDWarning]]:
        """Drop units with a missing value or no weight, before any expression sees them."""
        named = [item for group in (*self.outcomes, self.variables) for item in group.items()]
        columns = [(str(name), values) for name, values in named] + list(self.others.items())
        if self.weights is not None:
            columns.append((self.weights_name, self.weights))
        gaps: dict[str, Bools] = {}
        for name, values in columns:
            absent = is_missing(values)
            if absent.any():
                gaps[name] = absent | gaps.get(name, False)
        drop = np.zeros(len(self.ids), dtype=bool)
        notes = []
        if gaps:
            drop = np.logical_or.reduce(list(gaps.values()))
            counts = {name: int(absent.sum()) for name, absent in gaps.items()}
            notes.append(report_missing(counts, int(drop.sum()), len(drop), "unit", missing))
        if self.weights is not None and (weightless := (self.weights == 0) & ~drop).any():
            notes.append(
                DataWarning(f"Dropped {counted(weightless.sum(), 'unit')} of zero weight.")
            )
            drop = drop | weightless
        if notes and drop.all():
            raise EstimationError(f"No unit is left; check those columns. {listing(notes)}")
        return (self.take(~drop) if notes else self), notes


def report_missing(
    counts: Mapping[str, int], dropped: int, total: int, noun: str, missing: str
) -> MediatedDiDWarning:
    """Describe what missing values cost, or refuse them if the user asked for that."""
    detail = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    text = f"{dropped:,} of {counted(total, noun)} with missing values ({detail})"
    if missing == "raise":
        raise InputError(f"There are {text}. Fill or drop them, or pass missing='drop'.")
    return DataWarning(f"Dropped {text}.")
