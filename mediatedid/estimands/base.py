"""What the engine asks of an analysis."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from .._typing import Floats
from ..description import CurveFacts, Description
from ..findings import Finding
from ..working.base import WorkingModels
from ..working.means import Score
from ..working.sample import Sample


class Columns(NamedTuple):
    """Labelled estimates, each a row of `contrast` times an analysis's scores.

    `bounds` add up in a difference between subgroups, where other estimates are subtracted. If
    they are a `vector`, the bound is its length, which is taken only after cells are averaged.
    Effects are `directed`: their sign is turned in a cell whose treatment falls.
    """

    labels: pd.Index
    contrast: Floats
    bounds: bool = False
    vector: bool = False
    directed: bool = True


@dataclass
class Log:
    """What an analysis has to say about one comparison, beside its estimates."""

    findings: list[Finding] = field(default_factory=list)
    learner_fit: pd.DataFrame | None = None
    curve: CurveFacts | None = None


class Estimand(ABC):
    """The estimates that a run of the engine reports for each cell."""

    title: str
    #: Whether they are the indirect, direct and total effects, which a title need not say.
    gives_effects = False

    @abstractmethod
    def columns(self) -> Mapping[str, Columns]:
        """Return "params", and any further sets of estimates that results offer."""

    def describe(self, description: Description, logs: Sequence[Log]) -> Description:
        """Add what the estimand knows to the description of its fit."""
        return description


class Analysis(Estimand):
    """An estimand with its scores for one comparison."""

    #: The working models in use.
    sides: tuple[str, ...] = ()
    #: Whether the outcome model's interactions are left out.
    additive = False
    #: Whether the scores can be had for a stack of samples at once.
    stackable = False
    #: Whether each score weighs the treated by where their mediator lies.
    local = False
    #: Whether the weights are checked for overlap and balance, as a fit's own are.
    checks_weights = False
    #: The places of scores that are bounds, and add up whatever the sign of a comparison.
    unsigned: tuple[int, ...] = ()

    @abstractmethod
    def scores(self, models: WorkingModels, log: Log | None) -> Iterable[Score]:
        """Yield the scores. There is no `log` in a resample, where only values count."""

    def stages(self, sample: Sample) -> tuple[int, ...]:
        """Return how many mediators each of the analysis's propensities conditions on."""
        return (0,)

    def bind(self, sample: Sample) -> tuple[Sample, "Analysis"]:
        """Adapt to a sample before its models are fitted. Resamples keep what is chosen here."""
        return sample, self

    def prepare(self, splits: Sequence[WorkingModels]) -> None:
        """Fit ahead whatever is quicker to fit for all sample splits at once."""
