"""A two-period model, ready to be fitted."""

from dataclasses import dataclass

from ..matrices.sample import Sample
from .context import Context, Members


@dataclass(frozen=True)
class Problem:
    """A two-period model with its clusters attached."""

    context: Context
    sample: Sample
    cluster: str | None

    @property
    def members(self) -> Members:
        """The units, controls first."""
        return Members(self.sample.ids, self.sample.is_treated, self.sample.clusters, self.cluster)
