"""What the engine hands to a covariance: the fitted study, and cells that it may refit."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

from ..._typing import Floats, Ints
from ..clusters import Clusters
from ..degrees import Carriers
from ..stacking import ClusterInfluence, StackedInfluence
from ..wild import CellByArm


class FittedStudy(Protocol):
    """A fit's *stored values*: those of each cell in turn, and then each cohort's size.

    A covariance is that of the stored values. The engine maps it to the estimates that users see.
    """

    #: The ids of the units in use.
    ids: Ints
    #: The clusters of those units, under each way of clustering.
    ways: Sequence[Clusters]

    def influence(self, way: int = 0) -> StackedInfluence:
        """Return how far each cluster moves the stored values, with no small-sample factor.

        Calling the result gives a matrix ψ with a row for each value and a column for each cluster.
        Without clusters, its columns are the units of `ids`. Were all columns independent, the
        covariance would be ψ ψ'.
        """

    def column(self, source: object) -> Floats:
        """Return a number for each unit of `ids`, from a column of the user's data.

        Under ``cluster=``, `influence` has a column for each cluster, and not for each of these.
        """

    def sizes(self, way: int) -> list[ClusterInfluence]:
        """Return each cluster's part in each cohort's size. There are none without averages."""

    def carriers(self) -> Carriers:
        """Return which clusters carry each cell's variance, for degrees of freedom."""

    @property
    def lacks_propensity(self) -> bool:
        """Whether some cell was estimated by its outcome model alone."""

    @property
    def leaves_out_exactly(self) -> bool:
        """Whether jackknife influence is exactly a refit's, as a linear regression's is."""

    def resampler(self) -> "Resampler":
        """Return what refits the study, for a covariance that `resamples`."""

    def borrowed(self) -> list[tuple[Hashable, "Borrowed"]]:
        """Return each cell's cohort and what it borrowed, for a covariance of `single_treated`."""

    def by_arm(self) -> tuple[list[CellByArm], Floats]:
        """Return the cells' influence by arm, for a covariance that `splits_arms`.

        The matrix that comes with them maps a cell's stored values to its reported ones.
        """


class Resampler(Protocol):
    """Refits a study on resamples. It holds no more than that takes, since workers are sent it."""

    #: The units in use, and their clusters.
    ids: Ints
    clusters: Clusters

    def resample(self, draws: Sequence[Ints]) -> list[Floats | str]:
        """Refit for each draw, which says how often each unit came up. A failure is its cause."""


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
