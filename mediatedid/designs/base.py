"""What the engine asks of a study design: its cells, their comparisons, and how cells average."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..description import Role
from ..findings import Finding
from ..panels.calendar import Span
from ..panels.losses import Loss
from ..working.sample import Sample
from .places import Places

#: The levels that split a study into branches, which averages keep apart. They come first.
BRANCHES = ("outcome", "mediator", "group", "arm")

#: Changes who takes part: (controls, treated) -> (controls, treated), as ids of units.
Choice = Callable[[Ints, Ints], tuple[Ints, Ints]]
#: Marks which of some units have every value that a comparison over a span needs.
Completeness = Callable[[Ints, Span | None], Bools]


def everyone(controls: Ints, treated: Ints) -> tuple[Ints, Ints]:
    """Keep both arms as they are."""
    return controls, treated


@dataclass(frozen=True)
class Cell:
    """One row of results: a signed sum of comparisons that share their treated units."""

    #: A value for each of the design's `levels`.
    label: tuple[Any, ...] = ()
    #: The pre and post periods, if time is known.
    span: Span | None = None
    role: Role = "effect"
    event_time: float | None = None
    #: Equal in cells that have the same treated units, and so one size. By default none do.
    cohort: Hashable = None
    #: Equal in cells that draw on the same controls. By default none do.
    control_pool: Hashable = None
    #: Which of the study's formulas the cell fits.
    formula: int = 0
    #: Whatever else the design needs in order to give the cell's comparisons.
    key: Any = None
    #: -1 if the cell's treatment falls. Its effects then have their sign turned, so that all read
    #: as effects of more treatment. Means and slopes keep theirs.
    direction: Literal[1, -1] = 1
    #: The event time of the base period, if the cell has an event time.
    base_time: float | None = None

    def __post_init__(self) -> None:
        for name in ("cohort", "control_pool"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, self.label)


@dataclass(frozen=True)
class ComparisonGroup:
    """The part that a comparison's controls play. `title` heads their block in ``describe()``.

    They `count_as_treated` if they are the treated group at another time. They `share_clusters`
    if they lie in the treated's clusters, so that one such cluster is no fault of theirs.
    """

    title: str = "controls"
    count_as_treated: bool = False
    share_clusters: bool = False
    #: Who they are at any time, where a design has more than two groups to count.
    population: str = "controls"


@dataclass(frozen=True)
class Comparison:
    """Two arms of unit ids, and the periods between which they change.

    The signs of a cell's comparisons add up to one. `lags` earlier values of the mediators are
    adjusted for and, with `lead_in`, their change into the pre period. `name` tells a cell's
    comparisons apart in messages. `losses` are the units that the design itself left out, and
    `notes` whatever else it has to say. It `may_be_tiny`, with one control and fewer units than
    columns, if the design then leaves its controls nothing to model.
    """

    controls: Ints
    treated: Ints
    span: Span | None = None
    lags: int = 0
    sign: float = 1.0
    group: ComparisonGroup = ComparisonGroup()
    name: str = ""
    lead_in: bool = False
    notes: tuple[Finding, ...] = ()
    losses: tuple[Loss, ...] = ()
    may_be_tiny: bool = False


@dataclass(frozen=True, eq=False)
class Schedule:
    """Who is treated when, as a regression over all periods needs to know it for one cell.

    Cells of a branch whose schedules differ only in `cohort` and `fixed_controls` share one
    regression.
    """

    #: The periods in order of time, as places in the calendar.
    periods: tuple[int, ...]
    #: A number for each unit, which rises with its time of adoption. It is inf for those never
    #: treated, and NaN for those who take no part.
    cohorts: Floats
    #: For each unit, in how many periods from the first it neither has nor expects treatment.
    untreated: Ints
    #: The cell's own treated, by their number in `cohorts`.
    cohort: float
    #: If controls must not change over time, the number from which cohorts serve as such.
    fixed_controls: float | None = None
    #: Marks the units of the cell's subgroup, if it has one.
    among: Bools | None = None

    @classmethod
    def of(cls, comparison: Comparison, units: int) -> "Schedule":
        """Return the schedule of one comparison in a study of so many `units`.

        Its treated have treatment in all of its post periods, and nobody else ever does.
        """
        span = comparison.span
        assert span is not None
        periods, cohorts = (*span.pre, *span.post), np.full(units, np.nan)
        cohorts[comparison.controls], cohorts[comparison.treated] = np.inf, 0.0
        return cls(periods, cohorts, np.where(cohorts == 0, len(span.pre), len(periods)), 0.0)


@dataclass(frozen=True)
class Population:
    """A group of units, and the place in the calendar from which it is treated, if it is."""

    name: str
    ids: Ints
    treated_from: int | None = None


@dataclass(frozen=True)
class Average:
    """One way to average cells by their cohorts' sizes: within a `level`, or over them all.

    The level is one of the design's, or "event_time". Only cells whose role is "effect" count,
    unless the average is `with_placebos`. Its own rows are summed up equally, or `by_size`.
    """

    title: str
    level: str | None = None
    with_placebos: bool = False
    by_size: bool = False


OVERALL = Average("Overall Effects")


class Design(ABC):
    """Yields labelled comparisons."""

    #: The names of the parts of a cell's label.
    levels: tuple[str, ...] = ()
    #: What ``aggregate`` offers, by name; "overall" must be among them. With any, a cell that
    #: cannot be estimated is skipped. With none, each cell is reported as it is.
    averages: Mapping[str, Average] = MappingProxyType({})
    #: The labels of an average's rows in order, unless they are to come as the cells do.
    order: pd.Index | None = None
    #: A word before the analysis's title.
    title = ""
    #: In a triple difference, the places whose shocks it takes out, if those are known.
    places: Places | None = None

    @abstractmethod
    def cells(self) -> list[Cell]:
        """List the cells."""

    @abstractmethod
    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Return a cell's comparisons, among the units that `choose` leaves in each group."""

    def schedule(self, cell: Cell) -> Schedule | None:
        """Return who is treated when. The regressions refuse a design that gives None."""
        return None

    def cohort_weights(self, cell: Cell, complete: Completeness) -> Floats | None:
        """Return each unit's part in the size of a cell's cohort; None for its treated's weight."""
        return None

    def adjust(self, cell: Cell, samples: list[Sample]) -> list[Sample]:
        """Change the samples of a cell's comparisons in ways that need them all."""
        return samples

    def findings(self, cell: Cell, samples: Sequence[Sample]) -> list[Finding]:
        """Return what the samples of a cell's comparisons, taken together, say against it."""
        return []

    def changed(self, change: Callable[["Design"], "Design"]) -> "Design":
        """Apply a change to this design and, first, to those that it is built on."""
        return change(self)

    def populations(self) -> list[Population]:
        """List the groups of units that plots of the raw data tell apart; none refuses those."""
        return []


class Wrapper(Design):
    """A design that builds on another, and has its cells and averages.

    It does not inherit the schedule, since a regression would then ignore what it adds.
    """

    def __init__(self, inner: Design) -> None:
        self.inner, self.levels, self.averages = inner, inner.levels, dict(inner.averages)
        self.order, self.title = inner.order, inner.title

    def cells(self) -> list[Cell]:
        """List the cells of the inner design."""
        return self.inner.cells()

    def changed(self, change: Callable[[Design], Design]) -> Design:
        """Change the inner design, and then this one."""
        wrapper = copy(self)
        wrapper.inner = self.inner.changed(change)
        return change(wrapper)

    def populations(self) -> list[Population]:
        """List those of the inner design."""
        return self.inner.populations()
