"""What every covariance must give, and what it may ask of the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._parallel import Workers
from ..._typing import Floats, Ints
from ...description import Line, Resampling
from ...errors import EstimationError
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
    #: The small-sample factor that `factor` has in it already, for ``res.influence`` to get too.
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
    #: That word, if the covariance has its own `tests` and takes its standard errors from another.
    errors_title: ClassVar[str | None] = None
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
    #: Whether it takes its clusters, or else its units, as independent of each other. Only then can
    #: degrees of freedom count them, and do tables say "Clustered by: Unit".
    assumes_independence: ClassVar[bool] = False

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

        ``DegreesOfFreedom(n)`` gives every estimate n. If the covariance `assumes_independence`,
        ``by_design(fit.carriers(), ...)`` counts the units or clusters behind each.
        """

    def checked_spread(self, fit: FittedStudy, values: int) -> Spread:
        """Return the `spread` of so many stored values, provided that it is one."""
        spread, name = self.spread(fit), type(self).__name__
        if not isinstance(spread, Spread) or not isinstance(spread.factor, CovarianceFactor):
            raise TypeError(f"{name}.spread must return Spread(CovarianceFactor).")
        root = spread.factor.root
        is_matrix = root.shape == (values, values) and np.triu(root, 1).any()
        if len(root) != values or (is_matrix and np.allclose(root, root.T, atol=0)):
            raise TypeError(
                f"{name}.spread must give a factor with {values} rows, as fit.influence() has. For "
                "the covariance matrix itself, use CovarianceFactor.of_matrix."
            )
        if not np.isfinite(root).all():
            raise EstimationError(
                f"cov_type={self.name!r} gave no finite covariance for these estimates. Rescale "
                "the outcome, or use trim=."
            )
        return spread

    def checked_degrees(self, fit: FittedStudy) -> DegreesOfFreedom:
        """Return the rule from `degrees`, provided that it is one."""
        rule = self.degrees(fit)
        if not isinstance(rule, DegreesOfFreedom):
            raise TypeError(f"{type(self).__name__}.degrees must return DegreesOfFreedom.")
        if not rule.usual > 0:
            raise EstimationError(
                f"cov_type={self.name!r} leaves {rule.usual:g} degrees of freedom, so no test is "
                "valid. The data need more parts that are independent."
            )
        return rule

    def tests(self, fit: FittedStudy) -> WildTests | None:
        """Return tests that take the place of t, if this covariance has any."""
        return None

    def borrow(self, cell: FittedCell) -> Borrowed | None:
        """Return the noise of a cell's single treated cluster, if this covariance can tell it."""
        return None

    def for_checks(self) -> "Covariance":
        """Return the covariance with which the diagnostic checks are tested: by default this."""
        return replace(self, use_t=None, workers=Workers(1, False))

    def when_dominated(self) -> "Covariance | None":
        """Return what takes this one's place if one cluster dominates a variance, or None."""
        return None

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
