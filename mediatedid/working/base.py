"""What the estimators ask of working models, however those are fitted."""

from abc import ABC, abstractmethod
from collections.abc import Collection

from ..errors import MediatedDiDWarning
from ..matrices.sample import Sample
from .quantity import Quantity


class WorkingModels(ABC):
    """Odds of treatment and predicted outcome changes, at each *stage*.

    Stage k conditions on the covariates and the first k mediators. Stage 0 thus gives the paper's
    π and ν, and the last stage its ϖ and δ. `notes` collects what fitting had to report.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.last = len(sample.mediators)
        self.notes: list[MediatedDiDWarning] = []

    def at_stage(self, stage: int) -> Sample:
        """Return the sample without the mediators that come after this stage."""
        return self.sample.without(self.sample.mediators[stage:]) if stage else self.sample

    def outcome(self, arm: int) -> Quantity:
        """Return the observed outcome change, ΔY."""
        return Quantity(arm, self.sample.arms[arm].outcome)

    @abstractmethod
    def odds(self, stage: int, arm: int) -> Quantity:
        """Return the odds of being treated."""

    @abstractmethod
    def untreated(self, stage: int, arm: int) -> Quantity:
        """Return the outcome change predicted without treatment."""

    @abstractmethod
    def treated(self) -> Quantity:
        """Return the change predicted for the treated as they are, δ(1, M, X)."""

    @abstractmethod
    def without(self, covariates: Collection[str]) -> "WorkingModels":
        """Return the same models, refitted without some covariates."""


def propensity_side(stage: int) -> str:
    """Name the model that gives a stage's odds."""
    return "pseudo_propensity" if stage else "propensity"


def title(side: str) -> str:
    """Name a working model in a sentence."""
    return f"{side.replace('_', '-')} model"
