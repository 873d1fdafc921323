"""What every covariance must give, and what it may ask of the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._parallel import Workers
from ..._typing import Floats, Ints
from ...description import Line, Resampling
from ...features import Feature
from ...findings import Finding
from ..degrees import DegreesOfFreedom
from ..factor import CovarianceFactor
from ..influence import Linearization
from ..wild import WildTests
from .fitted import Borrowed, FittedCell, FittedStudy


class Spread(NamedTuple):
    """The covariance of a fit's stored values, and what came of working it out."""

    factor: CovarianceFactor
    #: The small-sample factor in it, which ``res.influence`` gets too.
    correction: float = 1.0
    #: For each unit in use, its cluster's place among the factor's replicates, or -1.
    replicates: Ints | None = None
    #: A row of stored values for each bootstrap draw.
    draws: Floats | None = None
    findings: Sequence[Finding] = ()


@dataclass(frozen=True)
class Covariance(ABC):
    """One way to measure uncertainty: its formula, its options and its words.

    A subclass must give a `name`, a `title`, a `note`, a `linearization`, `spread` and `degrees`.
    Every other default is the cautious one: it refuses what the subclass has not provided for.

    The fields are the user's options. `clusters` has a code for each unit of the study under each
    clustering variable, by name. `use_t` is None for automatic degrees of freedom. `reps` and
    `seed` concern random draws. `options` has the user's ``cov_kwds``, one for each of `keywords`.
    """

    reps: int = 999
    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    use_t: bool | None = None
    clusters: dict[str, Ints] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    #: The user's ``cov_type``.
    name: ClassVar[str]
    #: The word before "standard errors" in a table.
    title: ClassVar[str]
    #: A sentence for the notes of tables and summaries, or "". Braces in it take `options`.
    note: ClassVar[str]
    #: The influence values that the covariance starts from.
    linearization: ClassVar[Linearization]
    #: The ``cov_kwds`` that the user must give: numbers, words or the names of columns.
    keywords: ClassVar[tuple[str, ...]] = ()
    #: What it cannot do, and why.
    lacks: ClassVar[Mapping[Feature, str]] = {
        Feature.CLUSTERS: "it makes no provision for clusters",
        Feature.TWO_WAY_CLUSTERS: "it makes no provision for clusters",
        Feature.USE_T: "it sets its own degrees of freedom",
    }
    fewest_reps: ClassVar[int] = 2

    # What a covariance can ask the estimator to keep for it.
    #: Whether cells are refitted on resamples.
    resamples: ClassVar[bool] = False
    #: Whether each cluster's influence is needed apart for its treated and its controls, for
    #: `tests` that take the place of t.
    splits_arms: ClassVar[bool] = False
    #: Whether the treated are one cluster, whose noise each cell must `borrow`.
    single_treated: ClassVar[bool] = False
    #: Whether degrees of freedom may take credit for large clusters being less noisy.
    credits_size: ClassVar[bool] = False

    @abstractmethod
    def spread(self, fit: FittedStudy) -> Spread:
        """Return the covariance of the fit's stored values."""

    @abstractmethod
    def degrees(self, fit: FittedStudy) -> DegreesOfFreedom:
        """Return the rule for the estimates' degrees of freedom.

        ``DegreesOfFreedom(n)`` gives every estimate n, and ``by_design(fit.carriers(), ...)`` gives
        each as many as there are units or clusters behind it.
        """

    def tests(self, fit: FittedStudy) -> WildTests | None:
        """Return tests that take the place of t, if this covariance has any."""
        return None

    def borrow(self, cell: FittedCell) -> Borrowed | None:
        """Return the noise of a cell's single treated cluster, if this covariance can tell it."""
        return None

    def for_checks(self) -> "Covariance":
        """Return the covariance with which the diagnostic checks are tested: by default this."""
        return replace(self, use_t=None, workers=Workers(1, False))

    def linearization_of(self, *, outcome_only: bool, leans_on_few: bool) -> Linearization:
        """Return the influence values to take in one comparison.

        It may have been estimated by its outcome model alone, or have weights that follow a few
        units so closely as to hide their noise.
        """
        return self.linearization

    def bytes_needed(self, clusters: int, cells: int, width: int) -> float:
        """Return the memory needed beyond the influence values, for cells of `width` estimates."""
        return 0.0

    @classmethod
    def needs(cls) -> list[Feature]:
        """List what an estimator must be able to do for this covariance."""
        asks = {
            Feature.KNOWN_MODELS: cls.linearization == "eif",
            Feature.FITTED_MODELS: cls.linearization != "eif",
            Feature.RESAMPLING: cls.resamples,
            Feature.BORROWED_NOISE: cls.single_treated,
        }
        return [feature for feature, asked in asks.items() if asked]

    @classmethod
    def summary_lines(cls, options: Mapping[str, Any], draws: Resampling | None) -> list[Line]:
        """Return what a summary says of this covariance, beside its name."""
        return [("Errors", cls.note.format(**options))] if cls.note else []

    @property
    def noun(self) -> str:
        """What is independent, for messages."""
        return "cluster" if self.clusters else "unit"

    def ways(self) -> list[Ints | None]:
        """Return the units' clusters: one way, or two and their intersection. None means units."""
        codes = list(self.clusters.values())
        if len(codes) < 2:
            return [codes[0] if codes else None]
        first, second = codes
        pairs = (first + 1) * (second.max() + 2) + second + 1
        return [first, second, np.unique(pairs, return_inverse=True)[1]]
