"""Reading an array with an entry per row of the data for some units, in some period."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._typing import Bools, Floats, Ints
from .expressions import Moment

Value = TypeVar("Value", bound=np.generic)


class Periods(Protocol):
    """Where each unit's values are, by period."""

    def rows_of(self, ids: Ints, place: int) -> Ints:
        """Return the units' rows, or -1."""

    def take(self, values: NDArray[Value], ids: Ints, place: int) -> NDArray[Value]:
        """Return a new array of the units' values; that of a unit with no row means nothing."""

    def is_full(self, place: int) -> bool:
        """Tell whether every unit has a row."""


class Selection:
    """The units of one comparison, and the periods (`places`) that each moment stands for."""

    def __init__(
        self, periods: Periods, ids: Ints, places: Callable[[Moment], tuple[int, ...]]
    ) -> None:
        self._periods, self.ids, self.places = periods, ids, places

    def only(self, keep: Bools | Ints) -> "Selection":
        """Return some of the units, or the units in another order."""
        return Selection(self._periods, self.ids[keep], self.places)

    def lacking(self, moments: set[Moment]) -> Bools:
        """Mark the units that have no row in one of the periods."""
        lacking = np.zeros(len(self.ids), dtype=bool)
        for place in {place for moment in moments for place in self.places(moment)}:
            if not self._periods.is_full(place):
                lacking |= self._periods.rows_of(self.ids, place) < 0
        return lacking

    def rows(self, moment: Moment) -> list[Ints]:
        """Return the units' rows in each period."""
        return [self._periods.rows_of(self.ids, place) for place in self.places(moment)]

    def each(self, values: NDArray[Value], moment: Moment) -> list[NDArray[Value]]:
        """Return the units' values in each period."""
        return [self._periods.take(values, self.ids, place) for place in self.places(moment)]

    def last(self, values: NDArray[Value], moment: Moment) -> NDArray[Value]:
        """Return the units' values in the last period."""
        return self._periods.take(values, self.ids, self.places(moment)[-1])

    def mean(self, values: Floats, moment: Moment) -> Floats:
        """Return each unit's mean over the periods."""
        first, *others = self.each(values, moment)
        total: Floats = first.astype(float, copy=False)
        for more in others:
            total += more
        return total / (1 + len(others)) if others else total


def in_rows(rows: Ints) -> Selection:
    """Return a selection whose units are these rows, so that every moment reads the row itself."""
    return Selection(_OnePeriod(), rows, lambda moment: (0,))


class _OnePeriod:
    """A unit's id is its row."""

    def rows_of(self, ids: Ints, place: int) -> Ints:
        return ids

    def take(self, values: NDArray[Value], ids: Ints, place: int) -> NDArray[Value]:
        return values.take(ids, axis=0) if values.flags.c_contiguous else values[ids]

    def is_full(self, place: int) -> bool:
        return True
