"""The cells that checks look at, whatever the estimator. They count as in the overall effect."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from .._typing import Bools, Ints
from ..engine.estimation import Estimation
from ..findings import Finding, located
from ..formulas.formula import Specification
from ..panels.calendar import Span
from ..study.study import Branch, evenly_picked


class Test(NamedTuple):
    """A statistic over a branch's cells, with its t and its p-value; NaN if they cannot be had."""

    value: float
    t: float
    pvalue: float


class Followed(NamedTuple):
    """The units of a panel that one cell sets out to compare, and which of them it still has after.

    `label` is the cell's, `arms` are the controls and the treated, and `stay` marks all units.
    """

    label: tuple[object, ...]
    span: Span
    arms: tuple[Ints, Ints]
    stay: Bools


class Examination:
    """A fit's estimated cells after adoption, or up to `most` of them if they are averaged.

    `sizes` has the cells of each branch, by number, with the sizes by which averages weight them.
    Each family of estimators has a subclass, which adds what can be measured in its fits.
    """

    def __init__(self, estimation: Estimation, purpose: str, most: int | None = None) -> None:
        self.study, self.fitted = estimation.study(purpose), estimation.fitted
        self.sizes: dict[Branch, dict[int, float]] = defaultdict(dict)
        for number, size in self._sizes().items():
            if self.study.cells[number].role == "effect":
                self.sizes[self.study.branch(number)][number] = size
        if most is not None:
            each = max(most // len(self.sizes), 2)
            for branch, sizes in self.sizes.items():
                self.sizes[branch] = {n: sizes[n] for n in evenly_picked(sizes, each)}

    def _sizes(self) -> dict[int, float]:
        state = self.fitted
        if state.cells is not None:
            return dict(zip(state.cell_numbers, state.estimates.values[state.grid[:, -1]]))
        return {number: row.weight for number, row in enumerate(state.row_facts)}

    @property
    def numbers(self) -> list[int]:
        """The cells, in the study's order."""
        return sorted(number for sizes in self.sizes.values() for number in sizes)

    def spec(self, branch: Branch) -> Specification:
        """Return the formula of a branch."""
        return self.study.specs[self.study.cells[next(iter(self.sizes[branch]))].formula]

    def followed(self, branch: Branch) -> Iterator[Followed]:
        """Yield who stays in a branch's cells, by the estimator's own rule."""
        return iter(())

    def most_outlying(self, number: int) -> int | None:
        """Return the unit with the most extreme mediator or covariate behind a cell, if known."""
        return None

    def in_sample(self, finding: Finding, branch: Branch) -> Finding:
        """Return a finding on a branch's sample, which all of an outcome's mediators share."""
        return located(finding, self.study.where_sampled(branch))

    def located(self, finding: Finding, branch: Branch) -> Finding:
        """Return a finding with the name of its branch."""
        return located(finding, self.study.where(branch))
