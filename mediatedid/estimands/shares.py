"""Mediators' shares of the indirect effect, averaged over every order (Shapley values)."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import comb
from typing import TypeVar

import numpy as np
import pandas as pd

from .._typing import Floats
from ..errors import InputError
from ..working.base import WorkingModels
from ..working.means import Score
from .base import Columns, Log
from .natural import NaturalAnalysis, NaturalEffects

T = TypeVar("T")

MOST_MEDIATORS = 6


def subsets(mediators: Sequence[T]) -> list[tuple[T, ...]]:
    """Return every set of mediators, from none to all."""
    count = len(mediators)
    if count > MOST_MEDIATORS:
        raise InputError(
            f"Averaging over the orders of {count} mediators needs {2**count:,} sets of working "
            f"models; the limit is {MOST_MEDIATORS} mediators. Use order='given', or combine "
            "mediators into indices."
        )
    return [subset for size in range(count + 1) for subset in combinations(mediators, size)]


class AverageShares(NaturalAnalysis):
    """Each mediator's share of the indirect effect, averaged over every order."""

    title = "Indirect Effect by Mediator, Averaged over Orders"

    def __init__(self, estimator: NaturalEffects, mediators: Sequence[str]) -> None:
        super().__init__(estimator)
        self._shares = average_shares(mediators)

    def columns(self) -> Mapping[str, Columns]:
        """Return the shares."""
        return {"params": self._shares}

    def scores(self, models: WorkingModels, log: Log | None) -> Iterator[Score]:
        """Yield τ(0,1) given each of the `subsets` of the mediators."""
        for stage in subsets(models.sample.mediators):
            yield self.estimator.untreated_mean(models, stage)


def average_shares(mediators: Sequence[str]) -> Columns:
    """Return the shares, from τ(0,1) given each of the `subsets` of the mediators."""
    return Columns(pd.Index(mediators, name="mediator"), _averaging(len(mediators)))


def _averaging(count: int) -> Floats:
    """Return the map from the scores to each mediator's average share."""
    places = {stage: place for place, stage in enumerate(subsets(range(count)))}
    contrast = np.zeros((count, len(places)))
    for stage, place in places.items():
        for mediator in stage:
            before = tuple(other for other in stage if other != mediator)
            share_of_orders = 1 / (count * comb(count - 1, len(before)))
            contrast[mediator, [places[before], place]] = -share_of_orders, share_of_orders
    return contrast
