"""Designs made of designs: outcomes, mediators tried one by one, subgroups and treatment arms."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from ..findings import Finding
from ..working.sample import Sample
from .base import Cell, Choice, Comparison, Completeness, Design, Population, Schedule, everyone


class Subdesign(NamedTuple):
    """The design of one branch, with its label.

    `among` confines it in each cell to some units, and also returns what that choice depends on,
    such as a base period. `formula` is added to the number of each cell's formula.
    """

    label: Any
    design: Design
    among: Callable[[Cell], tuple[Hashable, Bools]] | None = None
    formula: int = 0


class _Inner(NamedTuple):
    """A cell as its branch's design knows it, and the branch's units there."""

    design: Design
    cell: Cell
    among: Bools | None


class Nested(Design):
    """The cells of each branch in turn, under one more level of labels."""

    def __init__(self, level: str, branches: Sequence[Subdesign]) -> None:
        first = branches[0].design
        self.branches, self.levels = branches, (level, *first.levels)
        self.averages, self.order, self.title = dict(first.averages), first.order, first.title

    def cells(self) -> list[Cell]:
        """List every branch's cells, except those of cohorts that have no unit in it."""
        found = []
        for place, branch in enumerate(self.branches):
            cells, empty = [], {}
            for inner in branch.design.cells():
                when, among = branch.among(inner) if branch.among else (None, None)
                cell = replace(
                    inner,
                    label=(branch.label, *inner.label),
                    cohort=(place, when, inner.cohort),
                    control_pool=(place, when, inner.control_pool),
                    formula=branch.formula + inner.formula,
                    key=_Inner(branch.design, inner, among),
                )
                if among is not None and cell.cohort not in empty:
                    weights = self.cohort_weights(cell, lambda ids, _: np.ones(len(ids), bool))
                    empty[cell.cohort] = weights is not None and not weights.any()
                cells.append(cell)
            kept = [cell for cell in cells if not empty.get(cell.cohort)]
            # A branch with no effect at all keeps its cells, so that the fit refuses it.
            found += kept if any(cell.role == "effect" for cell in kept) else cells
        return found

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Return the branch's comparisons among its units."""
        inner: _Inner = cell.key
        if (among := inner.among) is None:
            return inner.design.comparisons(inner.cell, choose)

        def within(controls: Ints, treated: Ints) -> tuple[Ints, Ints]:
            return choose(controls[among[controls]], treated[among[treated]])

        return inner.design.comparisons(inner.cell, within)

    def schedule(self, cell: Cell) -> Schedule | None:
        """Return the branch's schedule, confined to its units."""
        inner: _Inner = cell.key
        schedule = inner.design.schedule(inner.cell)
        if schedule is None or inner.among is None:
            return schedule
        among = inner.among if schedule.among is None else inner.among & schedule.among
        return replace(schedule, among=among)

    def cohort_weights(self, cell: Cell, complete: Completeness) -> Floats | None:
        """Count the branch's units alone."""
        inner: _Inner = cell.key
        weights = inner.design.cohort_weights(inner.cell, complete)
        return weights if weights is None or inner.among is None else weights * inner.among

    def adjust(self, cell: Cell, samples: list[Sample]) -> list[Sample]:
        """Leave it to the branch."""
        inner: _Inner = cell.key
        return inner.design.adjust(inner.cell, samples)

    def findings(self, cell: Cell, samples: Sequence[Sample]) -> list[Finding]:
        """Ask the branch."""
        inner: _Inner = cell.key
        return inner.design.findings(inner.cell, samples)

    def changed(self, change: Callable[[Design], Design]) -> Design:
        """Change every branch's design, and then this one."""
        branches = [b._replace(design=b.design.changed(change)) for b in self.branches]
        return change(Nested(self.levels[0], branches))

    def populations(self) -> list[Population]:
        """List each treatment arm's treated, and the controls once. Other branches are alike."""
        if self.levels[0] != "arm":
            return self.branches[0].design.populations()
        treated, controls = [], {}
        for branch in self.branches:
            for group in branch.design.populations():
                if group.treated_from is None:
                    controls[group.name, group.ids.tobytes()] = group
                else:
                    treated.append(replace(group, name=f"{branch.label}: {group.name}"))
        return [*treated, *controls.values()]
