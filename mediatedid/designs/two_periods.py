"""Two groups, before and after: the paper's design."""

import numpy as np

from .._typing import Floats
from ..panels.calendar import Span
from .base import Cell, Choice, Comparison, Design, Population, Schedule, everyone


class TwoPeriods(Design):
    """One comparison. `arms` is 1 for each treated unit and 0 for each control."""

    def __init__(self, arms: Floats, span: Span | None) -> None:
        self._controls, self._treated = np.flatnonzero(arms == 0), np.flatnonzero(arms == 1)
        self._span, self._units = span, len(arms)

    def cells(self) -> list[Cell]:
        """List the one cell."""
        return [Cell(span=self._span)]

    def populations(self) -> list[Population]:
        """List the treated and the controls."""
        start = None if self._span is None else self._span.post[0]
        return [Population("Treated", self._treated, start), Population("Controls", self._controls)]

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Compare the groups."""
        return [Comparison(*choose(self._controls, self._treated), self._span)]

    def schedule(self, cell: Cell) -> Schedule | None:
        """Treat one group in the post periods. Data with no periods have no schedule."""
        return None if self._span is None else Schedule.of(self.comparisons(cell)[0], self._units)
