"""The choice of covariance, and the clusters it respects."""

from dataclasses import dataclass, field

import numpy as np

from .._parallel import Workers
from .._typing import Ints

LONE_CLUSTER = "conley-taber"
COV_TYPES = ("jackknife", "sandwich", "eif", "bootstrap", LONE_CLUSTER)


@dataclass(frozen=True)
class Covariance:
    """How to measure uncertainty. `reps`, `seed` and `workers` concern the bootstrap.

    `clusters` has a code for each unit of the study under each way of clustering, by name.
    `use_t` is None for automatic degrees of freedom.
    """

    kind: str = "jackknife"
    reps: int = 999
    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    use_t: bool | None = None
    clusters: dict[str, Ints] = field(default_factory=dict)

    @property
    def analytic(self) -> str:
        """The kind of influence values; the bootstrap reports the sandwich's."""
        return {"bootstrap": "sandwich", LONE_CLUSTER: "jackknife"}.get(self.kind, self.kind)

    def correction(self, blocks: int, *, clustered: bool) -> float:
        """Return the factor on the blocks' influence values."""
        if self.analytic == "jackknife":
            return float(np.sqrt((blocks - 1) / blocks))
        return float(np.sqrt(blocks / (blocks - 1))) if clustered else 1.0

    def ways(self) -> list[Ints | None]:
        """Return the units' blocks: one way, or two and their intersection. None means units."""
        codes = list(self.clusters.values())
        if len(codes) < 2:
            return [codes[0] if codes else None]
        first, second = codes
        pairs = (first + 1) * (second.max() + 2) + second + 1
        return [first, second, np.unique(pairs, return_inverse=True)[1]]
