"""The wild cluster bootstrap as a covariance. Its algebra is in ``inference/wild.py``."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ...description import Line, Resampling
from ...features import Feature
from ..influence import Linearization
from ..wild import InfluenceByArm, WildTests
from .base import Covariance
from .clustered import ONE_WAY, Clustered, Jackknife
from .fitted import FittedStudy


class Wild(Clustered):
    """Takes p-values and intervals from the bootstrap. Standard errors are the sandwich's."""

    name, title = "wild", "Wild bootstrap"
    errors_title = "Sandwich"
    note = "P-values and intervals come from the restricted wild cluster bootstrap."
    linearization, splits_arms = "sandwich", True
    lacks: ClassVar[Mapping[Feature, str]] = {
        **ONE_WAY,
        Feature.USE_T: "it uses neither t nor the normal distribution",
        Feature.PRETREND_BOUNDS: "the bounds rest on the t distribution",
    }
    fewest_reps = 19  # with fewer, no p-value reaches 0.05

    def tests(self, fit: FittedStudy) -> WildTests:
        """Return the tests of every cell's columns, which follow any combination of them."""
        from scipy.sparse import csr_array, identity

        cells, report = fit.by_arm()
        by_arm = InfluenceByArm.of(cells, report, self.reps, self.seed)
        return WildTests(by_arm, csr_array(identity(len(by_arm.is_size))), np.arange(len(cells)))

    def when_dominated(self) -> Covariance:
        """Give way to the default, since draws that one cluster rules have too light tails."""
        return Jackknife(clusters=self.clusters, workers=self.workers)

    def linearization_of(self, *, outcome_only: bool, leans_on_few: bool) -> Linearization:
        """Take the jackknife's influence where first-order values would hide some units' noise."""
        return "jackknife" if leans_on_few else "sandwich"

    def bytes_needed(self, clusters: int, cells: int, width: int) -> float:
        """Count the multipliers, the arms' influence and weights, and each estimate's draws."""
        return self.reps * clusters + 8.0 * cells * (width + 2) * (2 * clusters + 5 * self.reps)

    @classmethod
    def summary_lines(cls, options: Mapping[str, Any], draws: Resampling | None) -> list[Line]:
        """Say what comes from the draws, and what does not."""
        assert draws is not None
        what = "P-values and intervals by the restricted wild cluster bootstrap"
        seed = "" if draws.seed is None else f", seed {draws.seed}"
        return [("Bootstrap", f"{what}: {draws.reps:,} draws{seed}. Sandwich standard errors")]
