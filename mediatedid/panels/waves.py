"""A long panel's values one period at a time, in the order of its units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Ints
from ..formulas.selection import Value
from .histories import Histories

_KEPT_BYTES = 2**27


class Waves:
    """Finds units' rows by period.

    A period's values lie scattered through a long column, and many comparisons read them. From
    the second reading on they are kept side by side, within a fixed budget of memory.
    """

    def __init__(self, units: Histories) -> None:
        self._units = units
        self._rows: dict[int, Ints] = {}
        self._full: dict[int, bool] = {}
        self._kept: dict[tuple[int, int], tuple[object, NDArray[Any] | None]] = {}
        self._bytes = 0

    def __reduce__(self) -> tuple[object, ...]:
        return Waves, (self._units,)

    def rows(self, place: int) -> Ints:
        """Return each unit's row in a period, or -1."""
        if place not in self._rows:
            found = np.flatnonzero(self._units.period_of == place)
            rows = np.full(len(self._units.labels), -1, dtype=np.int32)
            rows[self._units.owner[found]] = found
            self._full[place], self._rows[place] = bool(rows.min() >= 0), rows
        return self._rows[place]

    def rows_of(self, ids: Ints, place: int) -> Ints:
        """Return some units' rows in a period, or -1."""
        return self.rows(place).take(ids)

    def is_full(self, place: int) -> bool:
        """Tell whether every unit has a row in a period."""
        self.rows(place)
        return self._full[place]

    def take(self, values: NDArray[Value], ids: Ints, place: int) -> NDArray[Value]:
        """Return some units' values in a period."""
        key = id(values), place  # the entry keeps `values` alive, so its id stays its own
        wave = self._kept.get(key, (None, None))[1]
        size = len(self._units.labels) * values[:1].nbytes
        if wave is None and key in self._kept and self._bytes + size <= _KEPT_BYTES:
            wave = values[self.rows(place)]
            self._bytes += size
        self._kept[key] = values, wave
        return values[self.rows_of(ids, place)] if wave is None else wave.take(ids, axis=0)
