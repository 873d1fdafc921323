"""What the engine, the checks and the results ask of every estimator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from .._arguments import choice, fraction
from ..description import Description
from ..estimands.base import Estimand
from ..features import Feature
from ..study.study import Study
from .cells import CellFit, Fitter
from .usage import Usage

WeightingOption = Literal["likelihood", "balancing"]


@dataclass(frozen=True)
class WeightOptions:
    """What the user asked of the controls' weights. An estimator without any lacks all three."""

    weighting: WeightingOption | None = None
    trim: float | None = None
    normalize: bool = False

    def __post_init__(self) -> None:
        choice("weighting", self.weighting, (None, "likelihood", "balancing"))
        choice("normalize", self.normalize, (False, True))
        if self.trim:
            fraction("trim", self.trim)

    @property
    def features(self) -> list[Feature]:
        """The options that were given."""
        asked = {
            Feature.NORMALIZE: self.normalize,
            Feature.TRIM: self.trim,
            Feature.WEIGHTING: self.weighting,
        }
        return [feature for feature, value in asked.items() if value]


def without_weights(why: str) -> dict[Feature, str]:
    """Declare that an estimator has no weights for the user's options to act on."""
    return dict.fromkeys((Feature.WEIGHTING, Feature.TRIM, Feature.NORMALIZE), why)


class Estimator(ABC):
    """One way to estimate. An instance serves one fit, and the analyses and refits that follow it.

    `earlier` is the estimator with which the model checked its data, whose work may be reused.
    """

    #: The user's ``method``.
    name: ClassVar[str]
    #: Its name in a table.
    title: ClassVar[str] = ""
    #: What it cannot give, and why. Refusals, their advice and the manual's table follow from it.
    lacks: ClassVar[Mapping[Feature, str]] = {}

    # Words for summaries and tables.
    #: Under staggered adoption, its controls and its base period, if they are not the model's.
    controls: ClassVar[str | None] = None
    base_period: ClassVar[str | None] = None
    #: A note for the table of a staggered fit.
    staggered_note: ClassVar[str | None] = None
    #: How the outcome model is fitted where it is used alone, if not as elsewhere.
    fallback: ClassVar[str | None] = None
    #: Whether groups' levels go into fixed effects, so that nothing is subtracted beforehand.
    has_fixed_effects: ClassVar[bool] = False
    #: What a hidden confounder's share ``cf_d`` is a share of: in a word, and in full.
    confounded: ClassVar[tuple[str, str]] = ("weights", "the weights' variance")

    def __init__(
        self, weights: WeightOptions | None = None, earlier: "Estimator | None" = None
    ) -> None:
        self.weights = weights or WeightOptions()

    # Fitting

    @abstractmethod
    def prepare(self, study: Study) -> Study:
        """Return the study as this estimator reads it, with notes on where that departs from it.

        What is declared in `lacks` has been refused by now. This refuses anything else.
        """

    @abstractmethod
    def fitter(self, study: Study, estimand: Estimand, keep_units: bool) -> Fitter:
        """Return what fits the study's cells, for one of this estimator's own estimands."""

    @abstractmethod
    def usage(self, study: Study, cells: Sequence[int], skipped: Sequence[int] = ()) -> Usage:
        """Say which rows take part in some estimated cells, and why the others do not.

        The `skipped` cells could not be estimated. They use no row, but may explain a lost one.
        """

    @abstractmethod
    def describe(
        self, about: Description, study: Study, estimand: Estimand, fits: Sequence[CellFit]
    ) -> Description:
        """Add the models that were fitted to a fit's description."""

    def by_split(self) -> list["Estimator"]:
        """Return an estimator for each sample split with which the fit's models were trained."""
        return [self]

    # The estimands, each with this estimator's own formula

    @abstractmethod
    def effects(self, study: Study, *, with_means: bool = False) -> Estimand:
        """Return the indirect, direct and total effects; if asked, with their ``components``."""

    @abstractmethod
    def without_noise(self, study: Study, variance: float, *, with_means: bool = False) -> Estimand:
        """Return the `effects`, corrected for noise of this variance in one measured mediator."""

    @abstractmethod
    def first_stage(self, study: Study) -> Estimand:
        """Return the effect of treatment on each mediator."""

    @abstractmethod
    def slopes(self, study: Study) -> Estimand:
        """Return the outcome's slope in each mediator."""

    @abstractmethod
    def average_shares(self, study: Study) -> Estimand:
        """Return the mediators' shares of the indirect effect, averaged over their orders."""

    @abstractmethod
    def with_base(self, shown: Estimand) -> Estimand:
        """Return an estimand, and beside it the treated's mean outcome without treatment."""

    @abstractmethod
    def confounding(self, study: Study) -> Estimand:
        """Return τ(0,0), τ(0,1) and τ(1,1), and the "scale" of a hidden confounder's bias."""

    @abstractmethod
    def benchmarks(self, study: Study, groups: Sequence[Sequence[str]]) -> Estimand:
        """Return the strength of each group of covariates, as if it were such a confounder."""

    # How it reads the formula

    @abstractmethod
    def covariates(self, study: Study) -> list[str]:
        """Name the columns that are adjusted for."""

    @abstractmethod
    def is_linear_in(self, study: Study, mediator: str) -> bool:
        """Whether a mediator enters as one numeric column, with more than two values."""
