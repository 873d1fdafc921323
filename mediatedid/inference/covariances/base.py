"""What the engine asks of a covariance, and the three that have a closed form."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import numpy as np

from ..._parallel import Workers
from ..._typing import Floats, Ints
from ...errors import EstimationError
from ...findings import Finding
from ...thresholds import JACKKNIFE_LOST_DEGREES
from ..clusters import Clusters
from ..degrees import DegreesOfFreedom
from ..estimates import Estimates
from ..influence import Linearization
from ..stacking import ClusterInfluence

if TYPE_CHECKING:
    from ..wild import WildTests


class ClusterFit(NamedTuple):
    """A cell's `values` with one cluster as the treated, and the influence of its `units`.

    `shares` are those units' weights in each mean of the treated; cross-sections have two.
    """

    values: Floats
    units: ClusterInfluence
    shares: list[Floats]


class Borrowed(NamedTuple):
    """Roots of the noise that a cell borrows: a column for each control cluster, and each unit."""

    clusters: ClusterInfluence
    units: ClusterInfluence


class CellSides(NamedTuple):
    """A cell's influence, the part of it from the treated's side, and the two sides' `weights`.

    The treated's side is every arm that lies in their clusters by design, such as their own earlier
    cross-section. If cells are averaged, `size` has each cluster's part in the cell's cohort.
    """

    influence: ClusterInfluence
    from_treated: ClusterInfluence
    weights: Sequence[ClusterInfluence]
    size: ClusterInfluence | None


class FittedCell(Protocol):
    """One cell whose treated are all in one cluster, as the engine can refit it."""

    #: The cluster of the treated.
    treated_cluster: int
    #: Whether estimates depend on where the treated's mediator lies, as placebos cannot show.
    local: bool

    @property
    def sizes(self) -> Floats:
        """The weight of each cluster in the cell."""

    @property
    def shares_its_cluster(self) -> bool:
        """Whether other cohorts or arms lie in the treated cluster too."""

    def actual(self) -> ClusterFit:
        """Fit the cell as it is."""

    def placebo(self, cluster: int) -> ClusterFit:
        """Fit the cell with a control cluster in the place of the treated."""


class FittedStudy(Protocol):
    """All the cells of a fit, and after them the sizes that weight them."""

    #: The units in use, and their clusters.
    ids: Ints
    clusters: Clusters
    #: What each cell has borrowed, with the name of its treated group.
    borrowed: Sequence[tuple[Hashable, Borrowed]]

    def resample(self, draws: Sequence[Ints]) -> list[Floats | str]:
        """Refit for each draw, which says how often each unit came up. A failure is its cause."""


@dataclass(frozen=True)
class Covariance:
    """How to measure uncertainty. Subclasses state their rules, and may add noise of their own.

    `clusters` has a code for each unit of the study under each way of clustering, by name.
    `use_t` is None for automatic degrees of freedom. `reps` and `seed` concern random draws.
    """

    reps: int = 999
    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    use_t: bool | None = None
    clusters: dict[str, Ints] = field(default_factory=dict)

    #: The user's ``cov_type``.
    name: ClassVar[str]
    #: The influence values that the covariance starts from.
    linearization: ClassVar[Linearization]
    #: The degrees of freedom that estimating the means costs.
    lost_degrees: ClassVar[float] = 1.0
    #: Whether degrees of freedom may take credit for large clusters being less noisy.
    credits_size: ClassVar[bool] = False
    allows_two_ways: ClassVar[bool] = True
    #: Whether cells are refitted on resamples, so that their samples must be kept.
    resamples: ClassVar[bool] = False
    #: Whether a cluster's influence is needed apart for its treated units and its controls.
    splits_arms: ClassVar[bool] = False
    #: Whether jackknife influence takes over in comparisons whose leverage is high by their nature.
    corrects_leverage: ClassVar[bool] = False
    #: Whether the treated are one cluster, for which no propensity can be fitted.
    single_treated: ClassVar[bool] = False
    #: Whether tests refer to t or the normal distribution, between which ``use_t`` chooses.
    uses_t: ClassVar[bool] = True
    fewest_reps: ClassVar[int] = 2

    def ways(self) -> list[Ints | None]:
        """Return the units' clusters: one way, or two and their intersection. None means units."""
        codes = list(self.clusters.values())
        if len(codes) < 2:
            return [codes[0] if codes else None]
        first, second = codes
        pairs = (first + 1) * (second.max() + 2) + second + 1
        return [first, second, np.unique(pairs, return_inverse=True)[1]]

    @property
    def noun(self) -> str:
        """What is independent, for messages."""
        return "cluster" if self.clusters else "unit"

    def linearization_of(self, *, outcome_only: bool) -> Linearization:
        """Return the influence values of a comparison, which may lack a propensity."""
        return self.linearization

    def leaves_out(self, *, outcome_only: bool) -> bool:
        """Whether averages follow a large cluster's removal exactly, as some cell does."""
        return self.linearization_of(outcome_only=outcome_only) == "jackknife"

    def correction(self, clusters: Clusters) -> float:
        """Return the small-sample factor on the influence values."""
        count = clusters.count
        if self.linearization == "jackknife":
            return float(np.sqrt((count - 1) / count))
        return 1.0 if clusters.codes is None else float(np.sqrt(count / (count - 1)))

    def bytes_needed(self, clusters: int, cells: int, width: int) -> float:
        """Return the memory needed beyond the influence values, for cells of `width` estimates."""
        return 0.0

    def check_treated(self, *, single: bool) -> None:
        """Refuse a fit whose treated are in a `single` cluster, unless that is provided for."""
        if single:
            raise EstimationError(
                f"The treated are all in a single {self.noun}, whose own noise the data cannot "
                "show. fit(cov_type='conley-taber') borrows it from the controls, if you can "
                f"assume that the treated {self.noun} is as noisy as a control {self.noun} of its "
                "size."
            )

    def for_checks(self) -> "Covariance":
        """Return the covariance with which the diagnostic checks are tested."""
        return Jackknife(clusters=self.clusters, workers=Workers(1, False))

    def borrow(self, cell: FittedCell) -> Borrowed | None:
        """Return the noise of a cell's single treated cluster, if this covariance can tell it."""
        return None

    def complete(self, estimates: Estimates, study: FittedStudy) -> tuple[Estimates, list[Finding]]:
        """Turn the estimates from influence values into this covariance's."""
        return estimates, []

    def tests(self, cells: Sequence[CellSides], report: Floats) -> "WildTests | None":
        """Return tests to replace t, of the columns that `report` makes of each cell's values."""
        return None

    def fixed_degrees(self, study: FittedStudy) -> DegreesOfFreedom | None:
        """Return degrees of freedom for all estimates, unless the design is to decide them."""
        return None


class Jackknife(Covariance):
    """Leaves out each cluster, in closed form. Its errors are on the wide side."""

    name, linearization = "jackknife", "jackknife"
    lost_degrees, credits_size = JACKKNIFE_LOST_DEGREES, True


class Sandwich(Covariance):
    """The stacked estimating equations, so that each working model's error counts."""

    name, linearization = "sandwich", "sandwich"


class Eif(Covariance):
    """The paper's: the variance of the efficient influence function, given the working models."""

    name, linearization = "eif", "eif"

    def linearization_of(self, *, outcome_only: bool) -> Linearization:
        """Count the outcome model's error where no weights make up for it."""
        return "jackknife" if outcome_only else "eif"
