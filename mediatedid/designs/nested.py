"""Designs made of designs: subgroups, and several treatment arms."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._typing import Bools, Floats, Ints
from .base import Cell, Choice, Comparison, Design, everyone


class Branch(NamedTuple):
    """A labelled design, confined in each cell to the units that `among` marks, if it is given.

    `among` also returns what the marks depend on, such as a base period.
    """

    label: Any
    design: Design
    among: Callable[[Cell], tuple[Hashable, Bools]] | None = None


class Nested(Design):
    """The cells of each branch in turn, under one more level of labels."""

    def __init__(self, level: str, branches: Sequence[Branch]) -> None:
        self._branches, self.levels = branches, (level, *branches[0].design.levels)

    def cells(self) -> list[Cell]:
        """List every branch's cells."""
        return [
            replace(
                cell,
                label=(branch.label, *cell.label),
                cohort=(place, when, *cell.cohort),
                pool=(place, when, *cell.pool),
                key=(branch.design, among, cell),
            )
            for place, branch in enumerate(self._branches)
            for cell in branch.design.cells()
            for when, among in [branch.among(cell) if branch.among else (None, None)]
        ]

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Return the branch's comparisons among its units."""
        design, among, inner = cell.key

        def within(controls: Ints, treated: Ints) -> tuple[Ints, Ints]:
            return choose(controls[among[controls]], treated[among[treated]])

        return design.comparisons(inner, choose if among is None else within)

    def cohort_weights(self, cell: Cell, used: Bools) -> Floats | None:
        """Count the branch's units alone."""
        design, among, inner = cell.key
        weights = design.cohort_weights(inner, used)
        return weights if weights is None or among is None else weights * among
