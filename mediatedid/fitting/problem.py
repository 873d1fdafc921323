"""A two-period model, ready to be fitted."""

from dataclasses import dataclass

import numpy as np

from ..data.prepare import Prepared
from ..data.sample import Sample
from .context import Context, Members


@dataclass(frozen=True)
class Problem:
    """A two-period model with its clusters attached."""

    context: Context
    prepared: Prepared
    sample: Sample
    cluster: str | None

    @property
    def members(self) -> Members:
        """The units, controls first."""
        is_treated = np.repeat([False, True], [len(arm) for arm in self.sample.arms])
        return Members(self.sample.ids, is_treated, self.sample.clusters, self.cluster)
