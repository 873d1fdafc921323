"""A fit's comparisons after adoption, visited one by one with what each counts for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..analyses.natural import Natural
from ..designs.base import BRANCHES, Comparison
from ..engine.comparisons import too_few_treated
from ..engine.origin import Origin
from ..errors import EstimationError
from ..inference.covariance import LONE_CLUSTER
from ..matrices.sample import CONTROL
from ..working.base import WorkingModels

#: The labels of a subgroup and a treatment arm, as far as the study has them.
Branch = tuple[Any, ...]


class Visit(NamedTuple):
    """One comparison of the cell `number`, which has `weight` in its branch's overall effect.

    After repeated cross-fitting, the models are the first split's.
    """

    branch: Branch
    number: int
    weight: float
    comparison: Comparison
    models: WorkingModels


class Cells:
    """The estimated cells after adoption, or up to `most` of a staggered design's.

    `sizes` has the cells of each branch, by number, with the sizes by which averages weight them.
    """

    def __init__(self, origin: Origin, purpose: str, most: int | None = None) -> None:
        self.study, self.analysis = origin.study(purpose), origin.analysis
        assert origin.fitted is not None
        self.fitted = origin.fitted
        self.levels = [level for level in self.study.design.levels if level in BRANCHES]
        self.sizes: dict[Branch, dict[int, float]] = {}
        for number, size in self._sizes().items():
            if (cell := self.study.cells[number]).is_effect:
                self.sizes.setdefault(cell.label[: len(self.levels)], {})[number] = size
        self.total = len(self.numbers)
        if most is not None:
            each = max(most // len(self.sizes), 2)
            self.sizes = {branch: _spread(own, each) for branch, own in self.sizes.items()}

    def _sizes(self) -> dict[int, float]:
        study, state = self.study, self.fitted
        if study.staggered:
            numbers = [n for n, cell in enumerate(state.details["cells"]) if cell["estimated"]]
            return dict(zip(numbers, state.estimates.values[state.grid[:, -1]]))
        weights = study.data.unit_weights
        treated = (study.comparisons(number)[0].treated for number in range(len(study.cells)))
        return dict(enumerate(len(i) if weights is None else weights[i].sum() for i in treated))

    @property
    def numbers(self) -> list[int]:
        """The cells, in the study's order."""
        return sorted(number for own in self.sizes.values() for number in own)

    @property
    def stages(self) -> tuple[int, ...]:
        """The stages whose propensities belong to the analysis. Curves have no later one."""
        return (0, len(self.study.spec.mediators)) if isinstance(self.analysis, Natural) else (0,)

    @property
    def trim(self) -> float | None:
        """The probability from which the fit gave controls no weight."""
        analysis: Any = self.analysis
        return analysis.estimator.trim if isinstance(analysis, Natural) else analysis._trim

    def visits(self, stages: Sequence[int] = ()) -> Iterator[Visit]:
        """Yield each comparison, with models whose odds at these stages can be had."""
        for branch, sizes in self.sizes.items():
            mass = sum(sizes.values())
            for number, size in sizes.items():
                for place, comparison in enumerate(self.study.comparisons(number)):
                    models = self._models(comparison, (number, place), stages)
                    yield Visit(branch, number, size / mass, comparison, models)

    def _models(
        self, comparison: Comparison, key: tuple[int, int], stages: Sequence[int]
    ) -> WorkingModels:
        study = self.study
        sample = study.sample(comparison, key)
        if study.covariance.kind != LONE_CLUSTER and not too_few_treated(sample):
            with suppress(EstimationError):  # the fit then used the outcome model alone too
                models = study.models(sample, False, key)[0]
                for stage in stages:
                    models.odds(stage, CONTROL)
                return models
        return study.models(sample, True, None)[0]


def _spread(sizes: dict[int, float], most: int) -> dict[int, float]:
    """Pick cells at even steps of their total size, which favours the large cohorts."""
    if len(sizes) <= most:
        return sizes
    numbers, ends = list(sizes), np.cumsum(list(sizes.values()))
    places = np.searchsorted(ends, ends[-1] * (np.arange(most) + 0.5) / most)
    return {numbers[place]: sizes[numbers[place]] for place in places}
