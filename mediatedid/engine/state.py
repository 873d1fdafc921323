"""Everything that a results object shows, as plain data that can be saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Ints
from ..columns.values import plain
from ..description import Counts, Description, Role
from ..designs.base import BRANCHES, Average
from ..findings import Finding
from ..inference.estimates import Estimates

#: The set of columns that holds the size by which averages weight each row.
SIZE = "size"


@dataclass(frozen=True)
class RowFacts:
    """The cells behind a row: their number, and how many lacked a propensity or were rebalanced.

    `weight` is what the row's `control_mean` counts for in that of the whole result.
    """

    control_mean: float = np.nan
    weight: float = 0.0
    cells: int = 1
    outcome_only: int = 0
    rebalanced: int = 0
    #: In a row of an event study, its treated, and those that it lacks since cells were skipped.
    treated: int = 0
    treated_skipped: int = 0
    #: The event time of the cells' base period: NaN if they differ in it, and None if unknown.
    base_time: float | None = None


@dataclass(frozen=True)
class CellRecord:
    """A cell of a design with averages. Those of one `cohort` have the same treated units."""

    cohort: int
    event_time: float | None
    role: Role
    treated: int
    controls: int
    estimated: bool
    notes: str = ""
    outcome_model_only: bool = False
    balancing_weights: bool = False


class CellTable(NamedTuple):
    """Every cell, estimated or not, and the averages that the design offers."""

    labels: pd.Index
    records: Sequence[CellRecord]
    averages: Mapping[str, Average]
    order: pd.Index | None = None

    @property
    def estimated(self) -> list[CellRecord]:
        """The records of the cells that have a row of estimates."""
        return [record for record in self.records if record.estimated]


@dataclass(frozen=True)
class Aggregation:
    """The average that gave a state's rows. An event study's placebos end at `placebo_until`."""

    average: Average
    placebo_until: float | None = None


@dataclass(frozen=True)
class PartCounts:
    """The counts of a part of the study, which `places` locate among each level's labels."""

    places: dict[str, int]
    counts: Counts


class Units(NamedTuple):
    """The units to which influence values belong: ``labels[ids]``."""

    labels: pd.Index
    ids: Ints


@dataclass(frozen=True)
class State:
    """A table of estimates, stored row by row, with its description.

    The design labels the `rows`; a plain two-period fit has a single one, and None. The analysis
    labels the `columns`, in named sets of which "params" is the first. A state has `cells` if
    its rows are cells that can be averaged, and an `aggregation` if they have been.
    """

    estimates: Estimates
    description: Description
    rows: pd.Index | None
    columns: Mapping[str, pd.Index]
    row_facts: Sequence[RowFacts]
    findings: Sequence[Finding] = ()
    units: Units | None = None
    cells: CellTable | None = None
    aggregation: Aggregation | None = None
    #: The labels at each level that splits the study, and the counts of its parts.
    branches: Mapping[str, pd.Index] = field(default_factory=dict)
    parts: Sequence[PartCounts] = ()
    #: The sets of columns that are bounds, which differences add up.
    bounds: tuple[str, ...] = ()
    #: Those of them that are vectors, whose length is the bound.
    vectors: tuple[str, ...] = ()
    #: The usual averages by name, if they were taken before a shared file lost what they rest on.
    saved_averages: Mapping[str, "State"] = field(default_factory=dict)
    #: Whether the leave-out estimates or the draws are gone that other averages' errors rest on.
    lacks_replicates: bool = False
    #: In a saved result, the placebos' mean that the test for a trend would need a refit for.
    trend: "State | None" = None
    #: The range of the outcome in each of the fit's cells. It is never saved.
    outcome_ranges: Sequence[float] = ()
    #: Nor is the weight of the treated rows in each, which is zero before adoption.
    row_weights: Sequence[float] = ()

    @property
    def levels(self) -> list[Any]:
        """The names of the rows' levels."""
        return [] if self.rows is None else list(self.rows.names)

    @property
    def branch_levels(self) -> list[str]:
        """The levels that split the study, or that label differences between its parts."""
        return [level for level in self.levels if level in (*BRANCHES, "comparison")]

    @property
    def grid(self) -> Ints:
        """Each entry's place among the estimates."""
        width = sum(map(len, self.columns.values()))
        return np.arange(len(self.estimates.values)).reshape(-1, width)

    @property
    def control_mean(self) -> float:
        """The controls' mean outcome."""
        means, weights = np.array([(row.control_mean, row.weight) for row in self.row_facts]).T
        return float(np.average(means, weights=weights)) if weights.any() else np.nan

    @property
    def cell_numbers(self) -> list[int]:
        """For a fit's own state, the number of the study's cell in each row."""
        if self.cells is None:
            return list(range(len(self.grid)))
        return [number for number, record in enumerate(self.cells.records) if record.estimated]

    def row_labels(self) -> list[tuple[Any, ...]]:
        """Return each row's label as a tuple."""
        if self.rows is None:
            return [()]
        return list(self.rows) if self.rows.nlevels > 1 else [(label,) for label in self.rows]

    def places(self, name: str) -> Ints:
        """Return the part of `grid` that holds one set of columns."""
        names = list(self.columns)
        start = sum(len(self.columns[other]) for other in names[: names.index(name)])
        return self.grid[:, start : start + len(self.columns[name])]

    def view(self, name: str) -> tuple[Estimates, pd.Index]:
        """Return one set of columns in every row, with its labels."""
        places = self.places(name).ravel()
        whole = len(places) == len(self.estimates.values)
        estimates = self.estimates if whole else self.estimates.take(places)
        return estimates, crossed(self.rows, self.columns[name])


def label_name(label: Any) -> str:
    """Write a label for a message."""
    return str(plain(label)).removesuffix(" 00:00:00")


def crossed(rows: pd.Index | None, columns: pd.Index) -> pd.Index:
    """Label every column of every row."""
    if rows is None:
        return columns.rename(None) if columns.names == ["effect"] else columns
    sides = (
        (rows, np.arange(len(rows)).repeat(len(columns))),
        (columns, np.tile(np.arange(len(columns)), len(rows))),
    )
    levels, codes = [], []
    for index, places in sides:
        for level in range(index.nlevels):
            # Levels in order of appearance keep the index sorted, so that .loc needs no search.
            numbers, labels = pd.factorize(index.get_level_values(level))
            levels.append(labels)
            codes.append(numbers[places])
    return pd.MultiIndex(levels, codes, names=[*rows.names, *columns.names])


def labelled(labels: Sequence[tuple[Any, ...]], names: Sequence[str]) -> pd.Index | None:
    """Return an index of tuples: a plain one for a single level, and None for no level."""
    if not names:
        return None
    levels = [pd.Index(level, name=name) for level, name in zip(zip(*labels), names)]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
